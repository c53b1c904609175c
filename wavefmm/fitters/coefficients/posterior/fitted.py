"""Posterior means of the effects, the random effects and the residuals, as coefficients."""

from dataclasses import dataclass

import numpy as np

from .draws import JOINT_EFFECTS
from .random_effects import conditional
from .states import Run

#: A conditional mean hardly moves with the variances, so few of their draws are needed.
_VARIANCE_DRAWS = 200


@dataclass(frozen=True, eq=False)
class PosteriorMeans:
    """In the sampler's units, with every coefficient along the last axis.

    ``random`` has a (levels, columns, coefficients) array for each term: entry 0 is block 1.
    ``fitted`` and ``residuals`` are (curves, coefficients), with missing points at their mean.
    """

    effects: np.ndarray
    random: list[np.ndarray]
    fitted: np.ndarray
    residuals: np.ndarray


def posterior_means(run: Run) -> PosteriorMeans:
    run.require_room(6, "Fitting each curve")
    graph = run.graph
    effects = mean_effects(run)
    if "mean random effects" not in run.remembered:
        run.remembered["mean random effects"] = _mean_random_effects(run, effects)
    random = run.remembered["mean random effects"]
    fitted = run.fitted(effects, random)
    residuals = np.asarray(graph.response.coefficients) - fitted
    if gaps := graph.sampled_gaps:
        batches = run.batches(run.whole_spans(), len(gaps.curve))
        shifts = sum(run.draws.shared("imputed", chain, (rows,)).sum(axis=0) for chain, rows in batches)
        residuals += run.imputation(np.asarray(shifts) / run.count(run.whole_spans())).toarray()
    return PosteriorMeans(effects, random, fitted, residuals)


def mean_effects(run: Run) -> np.ndarray:
    if run.draws.mean is not None:
        return run.draws.mean.copy()
    if "mean effects" not in run.remembered:
        run.remembered["mean effects"] = run.draws.origin + run.mean(JOINT_EFFECTS, len(run.draws.origin))
    return np.array(run.remembered["mean effects"])


def _mean_random_effects(run: Run, effects: np.ndarray) -> list[np.ndarray]:
    terms = run.graph.blocks[1:]
    if run.graph.stores_random_effects or not terms:
        return [run.mean(f"random.{n}", b.rows * b.dimension) for n, b in enumerate(terms, 1)]
    spans = run.spans(_VARIANCE_DRAWS)
    equations = conditional(run)
    # Centre these few draws of the effects on the mean of all, so that their Monte Carlo error cancels.
    shift = effects[:, run.draws.live] - sum(state.effects for state in run.states(spans)) / run.count(spans)
    totals = [np.zeros((b.rows, b.dimension, len(run.draws.live))) for b in terms]
    for state in run.states(spans):
        equations.given(state.covariances, state.correlations)
        for total, mean in zip(totals, equations.random_effects(state.effects + shift), strict=True):
            total += mean
    return [run.draws.widen(total / run.count(spans)) for total in totals]


def fitted_curves(run: Run, random: bool) -> np.ndarray:
    """Return the posterior mean of each curve, in the data's units."""
    run.require_room(5, "Fitting each curve")
    graph = run.graph
    fitted = posterior_means(run).fitted if random else graph.design.matrix @ mean_effects(run)
    return graph.response.to_curves(fitted, run.constant_share(graph.fixed.matrix[0]))


def lost_parts(run: Run, rows: np.ndarray | slice) -> np.ndarray:
    """Return what a lossy transform leaves out of these curves, beyond their mean."""
    response = run.graph.response
    share = run.constant_share(run.graph.fixed.matrix[0])
    return np.asarray(response.values[rows] - response.to_curves(response.coefficients[rows], share))
