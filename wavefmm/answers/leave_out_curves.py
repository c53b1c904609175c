"""Leave out one curve at a time."""

import hashlib

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, InputError, require_count, warn
from ..fitters.coefficients.direct.left_out import closed_form_densities, has_closed_form
from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.coefficients.posterior.left_out import LeftOut
from ..fitters.coefficients.posterior.states import Run, Span
from ..posterior.psis import add_ratios, largest_good_k, psis_loo
from ..support.limits import slab_bytes
from .density import log_constant
from .loo import LEAST_DRAWS, Loo, in_closed_form, tabulate, trust

#: By coefficient, use as many draws as give this many densities, but not too few.
_COEFFICIENT_VALUES = 100_000_000
_COEFFICIENT_DRAWS = 500
_HELD_VALUES = 25_000_000
_CACHED_VALUES = 200_000
#: Past so many densities, those whose logarithm has a smaller sd than this are averaged unsmoothed. Each
#: curve's least steady one is always smoothed, and gives its Pareto k.
_SMOOTHED_VALUES = 5_000_000
_STEADY_SD = 0.3
_PILOT_DRAWS = 24
#: A few of thousands of estimates of k are high by chance.
_TOLERATED_SHARE = 0.05
#: Two terms this large are too slow to solve for at every draw, and their variances are well known.
_MANY_LEVELS = 50


def complete_curves(run: Run) -> np.ndarray:
    """Mark the curves with no missing point. The density of the others' observed points is not at hand."""
    complete = np.ones(run.graph.blocks[0].rows, dtype=bool)
    if gaps := run.graph.response.gaps:
        complete[gaps.curve] = False
        warn(
            f"{(~complete).sum()} of {len(complete)} curves have missing points. They inform the fit, "
            "but are not themselves left out and scored."
        )
    return complete


def _scored_curves(run: Run) -> np.ndarray:
    if not (scored := complete_curves(run)).any():
        raise InputError("No curve is complete. Hold some out of the fit, and compare their log_density().")
    return scored


def curve_log_likelihood(run: Run, spans: list[Span]) -> np.ndarray:
    """Return the (draws, curves) log density of each whole curve given the others."""
    left_out = LeftOut(run)
    curves = run.graph.blocks[0].rows
    total = np.full((run.count(spans), curves), log_constant(run))
    for part in _parts(run, max(64, _CACHED_VALUES // curves)):
        for row, density in zip(total, left_out.densities(spans, part), strict=True):
            row += density.sum(axis=1)
    return total


def _parts(run: Run, width: int) -> list[slice]:
    return [slice(start, start + width) for start in range(0, len(run.draws.live), width)]


def _by_coefficient(run: Run, spans: list[Span], scored: np.ndarray, good_k: float) -> np.ndarray:
    left_out = LeftOut(run)
    count = run.count(spans)
    curves = len(scored)
    lanes = len(run.draws.live)
    totals = np.tile([[log_constant(run)], [log_constant(run)], [-np.inf], [0.0]], curves)
    most = min(_HELD_VALUES, slab_bytes(np.inf) // 8)
    screened = count * curves * lanes > _SMOOTHED_VALUES
    for part in _parts(run, max(64, _CACHED_VALUES // curves) if screened else lanes):
        pilot = np.array(list(left_out.densities(run.whole_spans(_PILOT_DRAWS), part)), np.float32)
        sd = pilot.std(axis=0)
        centre = pilot.mean(axis=0, dtype=float)
        least = np.minimum(_STEADY_SD, sd.max(axis=1, keepdims=True)) if screened else 0
        places = np.flatnonzero(~(sd < least) & scored[:, None])
        found = np.tile([[0.0], [0.0], [-np.inf]], centre.size)
        for number, held_places in enumerate(np.array_split(places, -(-len(places) * count // most))):
            held = np.empty((count, len(held_places)))
            sums = np.zeros((2, centre.size))
            for row, density in zip(held, left_out.densities(spans, part), strict=True):
                density.take(held_places, out=row)
                if screened and not number:
                    add_ratios(density.ravel(), centre.ravel(), sums)
            if screened and not number:
                found[:2] = centre.ravel() + [[-1], [1]] * np.log(sums / count)
            for few in np.array_split(np.arange(len(held_places)), -(-held.size // _CACHED_VALUES)):
                found[:, held_places[few]] = psis_loo(np.ascontiguousarray(held[:, few].T))
        left, fitted, k = found.reshape(3, *centre.shape)
        totals[[0, 1, 3]] += left.sum(axis=1), fitted.sum(axis=1), (k > good_k).sum(axis=1) / lanes
        totals[2] = np.maximum(totals[2], k.max(axis=1))
    return np.asarray(totals[:, scored])


def leave_one_out(fitter: CoefficientFitter, by: str, draws: int | None) -> Loo:
    run = fitter.run
    rows = fitter.rows
    crossed = sum(block.rows >= _MANY_LEVELS for block in fitter.blocks[1:]) > 1
    if by == "coefficient" and draws is None and (crossed or not fitter.has_chains) and has_closed_form(run):
        scored = _scored_curves(run)
        densities = closed_form_densities(run, fitter.posterior_covariances())[:, scored] + log_constant(run)
        return in_closed_form(densities, pd.Index(rows[scored], name="curve"), by, fingerprints(run, scored))
    affordable = _COEFFICIENT_VALUES // (len(rows) * len(run.draws.live))
    usual = max(_COEFFICIENT_DRAWS, affordable) if by == "coefficient" else None
    spans = run.whole_spans(usual if draws is None else require_count("draws", draws, LEAST_DRAWS))
    if run.count(spans) < LEAST_DRAWS - run.settings.chains:
        raise InputError(f"loo() has only {run.count(spans)} draws to weight. Give it some hundreds.")
    scored = _scored_curves(run)
    good_k = largest_good_k(run.count(spans))
    if by == "curve":
        left, fitted, k = psis_loo(np.ascontiguousarray(curve_log_likelihood(run, spans).T[scored]))
        high = (k > good_k).astype(float)
    else:
        left, fitted, k, high = _by_coefficient(run, spans, scored, good_k)
    reliable = bool(high.mean() <= (_TOLERATED_SHARE if by == "coefficient" else 0))
    index = pd.Index(rows[scored], name="curve")
    result = tabulate((left, fitted, k, high), index, by, good_k, reliable, fingerprints(run, scored))
    if not reliable:
        remedy = (
            "Use by='coefficient'."
            if by == "curve"
            else "Try more draws, or log_density() on held-out curves."
        )
        warn(f"{trust(result)} {remedy}", ConvergenceWarning)
    return result


def fingerprints(run: Run, scored: np.ndarray) -> tuple[str, str]:
    """Identify the curves, and the space in which their density is taken."""
    response = run.graph.response
    digest = hashlib.sha256()
    for row in np.flatnonzero(scored):
        digest.update(np.asarray(response.values[row][response.domain.inside], dtype=float).tobytes())
    transform = response.transform
    square = transform.lossless and transform.size <= response.domain.inside.sum()
    return digest.hexdigest(), f"{len(run.draws.live)} {'' if square else transform.description}"
