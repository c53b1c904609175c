"""A fitted curve with its missing points drawn."""

import numpy as np

from ....dependence.factors import unit
from ....posterior.curve import PosteriorCurve
from ....support.settings import IMPUTATION_STREAM, NEW_STREAM
from ...seam import NewEffect, NewRow
from .fitted import posterior_means
from .random_effects import RandomEffects
from .states import Run
from .whole_curves import WholeCurve

_FEWEST_OTHERS = 10


def imputed_curve(effects: RandomEffects, row: int, label: str) -> PosteriorCurve:
    run = effects.run
    response = effects.run.graph.response
    observed = np.where(response.domain.inside, response.values[row], np.nan).astype(float).ravel()
    observed[response.pinned] = response.pinned_values
    gaps = response.gaps
    gap_slice = slice(*np.searchsorted(gaps.curve, [row, row + 1])) if gaps else slice(0, 0)
    correlated = None
    if gap_slice.stop > gap_slice.start:
        correlated = _correlated_shifts(effects, row, gap_slice)
        if correlated is None and run.graph.completion:
            correlated = _between_the_sets(run, row, run.graph.completion.sets[:, gap_slice])
    design_row = run.graph.design.matrix[row]

    def source(chain: int, rows: slice) -> np.ndarray:
        curves = np.tile(observed, (len(range(run.settings.draws)[rows]), 1))
        if gaps and gap_slice.stop > gap_slice.start:
            shifts = (
                run.draws.shared("imputed", chain, (rows, gap_slice))
                if correlated is None
                else correlated[chain, rows]
            )
            curves[:, gaps.point[gap_slice]] = (
                response.first_guess[gap_slice] + response.unit_at(gaps.point[gap_slice]) * shifts
            )
        return run.where_identified(curves.reshape(-1, *response.domain.shape), design_row)

    return run.curve(source, label)


def _correlated_shifts(effects: RandomEffects, row: int, gap_slice: slice) -> np.ndarray | None:
    """Draw a curve's missing values given the rest of it, as (chain, draw, value).

    The correlation comes from the other curves of its stratum that have those points. Returns None if they
    are too few, and the imputations of the fit itself must serve.
    """
    run = effects.run
    graph = effects.run.graph
    gaps = effects.run.graph.response.gaps
    assert gaps is not None
    strata = graph.blocks[0].strata
    live = run.draws.live
    others = strata == strata[row]
    others[gaps.curve[np.isin(gaps.point, gaps.point[gap_slice])]] = False
    heavy_tailed = any(block.likelihood.heavy_tailed for block in graph.blocks)
    if heavy_tailed or not graph.dependence or graph.blocks[0].whitening or others.sum() < _FEWEST_OTHERS:
        return None
    if "residuals" not in run.remembered:
        run.remembered["residuals"] = posterior_means(run).residuals[:, live]
    known = []
    for number, block in enumerate(graph.blocks[1:], 1):
        values = block.design[[row]].toarray().reshape(block.rows, -1)
        known += [((number, level), values[level]) for level in np.flatnonzero(values.any(axis=1)).tolist()]
    new = NewRow(graph.fixed.matrix[row], tuple(known), (NewEffect(0, strata[row], np.ones(1), 0),))
    windows = effects.windows(
        [(n, level) for n, b in enumerate(graph.blocks[1:], 1) for level in range(b.rows)]
    )
    curve = WholeCurve(effects, windows, new, unit(run.remembered["residuals"][others]))
    basis = gaps.basis[gaps.basis_row[gap_slice]][:, live].toarray()
    _, mean, root = curve.normal.free_along(graph.response.coefficients[row][live] - curve.mean, basis)
    shape = run.settings.chains, run.settings.draws, root.shape[1]
    return np.asarray(mean + run.settings.stream(NEW_STREAM, 0, row, 0).standard_normal(shape) @ root.T)


def _between_the_sets(run: Run, row: int, sets: np.ndarray) -> np.ndarray:
    """Return normal (chain, draw, value) draws with the mean and covariance of the completed sets."""
    shape = run.settings.chains, run.settings.draws, len(sets)
    normals = run.settings.stream(IMPUTATION_STREAM, 0, row).standard_normal(shape) / np.sqrt(len(sets) - 1)
    return np.asarray(sets.mean(axis=0) + normals @ (sets - sets.mean(axis=0)))
