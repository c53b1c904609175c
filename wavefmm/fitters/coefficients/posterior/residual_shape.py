"""Whether the residuals are skewed or have heavy tails, which call for different remedies."""

from collections.abc import Callable

import numpy as np
from scipy import sparse

from ....dependence.strata import remover, residual_freedom
from ....support.algebra import reciprocal
from ....support.audience import by_route, option
from ....transforms.linear import batches
from ..sampler.equations import level_whitener
from .states import Run

_MOST_VALUES = 1_000_000
_HEAVY_KURTOSIS = 1.5
#: Of the deciles about the median. It is 0.3 for a log-normal with a log sd of 0.5, and 0 for outliers.
_LEAST_SKEW = 0.2
_FEWEST_CURVES = 12


def shape_note(run: Run) -> str | None:
    """Return advice on the shape of the residuals, if they are far from what the model takes them to be."""
    graph = run.graph
    block = graph.blocks[0]
    if block.rows < _FEWEST_CURVES:
        return None
    within = _residual_maker(run)
    points = np.flatnonzero(graph.response.domain.inside.ravel() & ~graph.response.pinned)
    points = points[:: -(-len(points) * block.rows // _MOST_VALUES)]
    parts = batches(block.rows, graph.response.domain.size)
    values = np.concatenate(
        [graph.response.values[rows].reshape(-1, graph.response.domain.size)[:, points] for rows in parts]
    )
    values = values[:, ~np.isnan(values).any(axis=0)].astype(float)
    if values.size and (note := _skew_note(within(values), positive=bool(values.min() > 0))):
        return note
    if block.likelihood.heavy_tailed:
        return None
    lanes = run.draws.live[: max(16, _MOST_VALUES // block.rows)]
    coefficients = graph.response.coefficients[:, lanes[0] : lanes[-1] + 1][:, lanes - lanes[0]]
    return _tail_note(within(np.asarray(coefficients)))


def _residual_maker(run: Run) -> Callable[[np.ndarray], np.ndarray]:
    """Return what gives standardised residuals within the levels, for the curves that have any."""
    block = run.graph.blocks[0]
    whitener = level_whitener(block, 0.0) if not block.estimates_correlation else sparse.eye_array(block.rows)
    fixed = whitener @ run.graph.design.matrix
    within = remover(sparse.csr_array(whitener @ run.random_design))
    vectors, sizes, _ = np.linalg.svd(within(fixed), full_matrices=False)
    vectors = vectors[:, sizes > 1e-6 * np.linalg.norm(fixed, axis=0).max()]
    shares = residual_freedom(within, fixed)
    judged = shares > 0.5 * shares.mean()

    def residuals(values: np.ndarray) -> np.ndarray:
        left = within(
            whitener @ (values - np.median(values, axis=0) * (run.graph.design.constant is not None))
        )
        left = (left - vectors @ (vectors.T @ left))[judged]
        for stratum in np.unique(block.strata[judged]):
            members = block.strata[judged] == stratum
            left[members] *= reciprocal(np.sqrt((left[members] ** 2).mean(axis=0)))
        return np.asarray(left)

    return residuals


def _skew_note(residuals: np.ndarray, positive: bool) -> str | None:
    """Deciles tell skew from a few outliers on one side, which a third moment does not."""
    lower, median, upper = np.quantile(residuals, [0.1, 0.5, 0.9], axis=0)
    skew = float(np.mean((upper + lower - 2 * median) * reciprocal(upper - lower)))
    if abs(skew) < max(_LEAST_SKEW, 2 / np.sqrt(len(residuals))):
        return None
    remedy = "Consider a transformation of the response that makes it more symmetric."
    if skew > 0 and positive:
        remedy = "Consider the logarithm of the response, as in log(y) ~."
    return (
        f"The residuals are skewed to the {'right' if skew > 0 else 'left'}. {remedy} A heavy-tailed "
        "likelihood is no remedy for skew: it then estimates a typical curve, and not the mean."
    )


def _tail_note(residuals: np.ndarray) -> str | None:
    squares = residuals**2
    excess = np.mean(squares**2) / max(squares.mean(), 1e-100) ** 2 - 3
    if excess < max(_HEAVY_KURTOSIS, 5 * np.sqrt(24 / squares.size)):
        return None
    where = by_route("outliers()", "outliers(fit)", "the outliers in the report")
    return (
        f"The residuals have heavy tails (excess kurtosis {excess:.1f}). Look at {where}, "
        f"and consider {option('likelihood', 'student')}."
    )
