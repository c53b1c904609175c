"""The conformance check of a likelihood block."""

import numpy as np

from ..likelihoods.base import Likelihood, WeightStep
from ._common import LIMIT, require, require_exchangeable, require_fits, require_resumable

_SETTLING = 300
_ITERATIONS = 30
_ROWS = 12
_PRIOR_DRAWS = 200_000


def check_likelihood(likelihood: Likelihood, replicates: int = 3000) -> None:
    """Check that a block's density, prior draws, variance and step all describe one distribution.

    It is checked for rows of one value, and of two, as a random slope has. Any parameters are drawn from
    the prior that the step implies, so that prior must be proper, but is not itself checked.

    Args:
        likelihood: The block to check. Its ``by`` and ``correlation`` play no part.
        replicates: The number of independent groups, each of two coefficients.
    """
    for dimension in (1, 2):
        _check_density(likelihood, dimension)
        _check_contract(likelihood, dimension)
        _check_step(likelihood, dimension, replicates)
    require_fits(likelihood=likelihood.family())


def _check_density(likelihood: Likelihood, dimension: int) -> None:
    parameters = likelihood.start(dimension, np.arange(2)).parameters
    weights = likelihood.draw_weights(np.random.default_rng(0), (_PRIOR_DRAWS, 1), dimension, parameters)
    require(weights.shape == (_PRIOR_DRAWS, 1), "draw_weights() must return the shape that it is asked for.")
    require((weights > 0).all(), "draw_weights() gave a weight that is not positive.")
    require(likelihood.heavy_tailed or (weights == 1).all(), "heavy_tailed is False, but a weight is not 1.")
    distances = np.array([[0.1], [0.5], [2.0], [6.0], [15.0]])
    normals = (weights.T / (2 * np.pi)) ** (dimension / 2) * np.exp(-distances * weights.T / 2)
    densities = np.exp(likelihood.log_density(distances, dimension, parameters)).ravel()
    for distance, density, values in zip(distances.ravel(), densities, normals, strict=True):
        require(
            abs(density - values.mean()) <= LIMIT * values.std() / np.sqrt(len(values)) + 1e-9 * density,
            f"In dimension {dimension}, log_density() gives a density of {density:.4g} at squared distance "
            f"{distance:g}, but normals mixed over draw_weights() give {values.mean():.4g}.",
        )
    scales = np.sort(1 / weights.ravel())
    tail = scales[-len(scales) // 50 :]
    if np.log(tail / tail[0]).mean() < 0.5:  # Hill's estimate: with heavier tails, a mean shows nothing
        expected = np.minimum(scales, np.quantile(scales, 0.9995)).mean()
        factor = float(np.mean(likelihood.variance_factor(parameters)))
        require(
            abs(factor / expected - 1) < 0.1,
            f"variance_factor() is {factor:.3g}, but the mean of 1 / weight is about {expected:.3g}.",
        )


def _check_contract(likelihood: Likelihood, dimension: int) -> None:
    distances = np.random.default_rng(0).chisquare(dimension, (_ROWS, 5))

    def run(step: WeightStep, seed: int) -> np.ndarray:
        given = distances.copy()
        weights = np.ones(distances.shape)
        rng = np.random.default_rng(seed)
        for _ in range(5):
            step.update(given, weights, rng, 0.1)
        require(np.array_equal(given, distances), "update() changed the distances that it was given.")
        for name, values in step.parameters.items():
            require(values.shape == (2,), f"parameters[{name!r}] must have one value for each group.")
            shared = any(np.shares_memory(values, array) for array in step.state.values())
            require(shared, f"parameters[{name!r}] must also be in state, as the same array.")
        return weights

    require_resumable(lambda: likelihood.start(dimension, np.array([0, 2, 5])), run)


def _check_step(likelihood: Likelihood, dimension: int, groups: int) -> None:
    rng = np.random.default_rng(1)
    step = likelihood.start(dimension, np.arange(0, 2 * groups + 1, 2))

    def parameters() -> dict[str, np.ndarray]:
        return {name: values.repeat(2) for name, values in step.parameters.items()}

    def simulate(rows: int) -> tuple[np.ndarray, np.ndarray]:
        weights = np.array(
            likelihood.draw_weights(rng, (rows, 2 * groups), dimension, parameters()), order="C"
        )
        return rng.chisquare(dimension, weights.shape) / weights, weights

    def features(distances: np.ndarray, weights: np.ndarray) -> dict[str, np.ndarray]:
        found = {
            "a weight": weights[0],
            "the sum of the log weights": np.log(weights).sum(axis=0),
            "the weighted distance": (weights * distances).sum(axis=0),
            "the weight of the farthest row": weights[distances.argmax(axis=0), np.arange(2 * groups)],
            "the log density": likelihood.log_density(distances, dimension, parameters()).sum(axis=0),
        }
        return {name: values[::2] for name, values in (found | parameters()).items()}

    for _ in range(_SETTLING if step.parameters else 0):  # new data at each step leave the parameters' prior
        step.update(*simulate(1), rng, 0.0)
    distances, weights = simulate(_ROWS)
    truth = features(distances, weights)
    weights = np.ones(weights.shape)
    for _ in range(_ITERATIONS):
        step.update(distances, weights, rng, 0.0)
    require((np.isfinite(weights) & (weights > 0)).all(), "update() gave a weight that is not positive.")
    require_exchangeable(truth, features(distances, weights))
