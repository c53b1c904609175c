"""What a summary says of timing: where aligned curves differ in it, or that unaligned ones are blurred."""

import numpy as np

from ..data.warping import shift_warps, warped
from ..fitters.seam import Fitter
from ..posterior.regions import in_words
from ..support.audience import by_route
from ..support.words import joined
from .hypotheses import term_test

_HOW = {
    "elastic": "by elastic warps of their square-root slopes (Srivastava and others, 2011)",
    "shift": "by shifting each to its greatest correlation with the mean",
    "given": "by warps that were found beforehand",
}
_FEWEST_CURVES = 8
_MOST_CURVES = 60
_FEWEST_POINTS = 16
#: Larger data are not read again for this check.
_MOST_VALUES = 5_000_000
#: Jitter is pointed out if shifts leave under this share of the variance, and widen the mean's range so.
_VARIANCE_LEFT = 0.5
_SHARPENING = 1.1


def alignment_sentence(method: str) -> str:
    """Return the sentence for a paper's methods."""
    return (
        f"The curves were first aligned {_HOW[method]}. The aligned curves and the displacements were then "
        "fitted separately, with the same design (Pataky and others, 2022)."
    )


def timing_notes(fitter: Fitter, level: float) -> list[str]:
    """Return the tests of an aligned fit's timing; or else a note on jitter, if there is much."""
    if not fitter.alignment:
        return _jitter_notes(fitter)
    timing = fitter.alignment.timing
    where = by_route("fit.timing.summary()", "summary(timing(fit))", "wavefmm summary --timing")
    notes = [f"The curves were aligned, so these effects are of height alone. For their timing, see {where}."]
    tests = [term_test(timing, term, level) for term in timing.fixed.terms if term != "Intercept"]
    for test in tests:
        if test.nonzero:
            notes.append(f"Timing by {test.term}: differs at {in_words(timing.domain, test.regions)}.")
    if unclear := [test.term for test in tests if not test.nonzero]:
        notes.append(f"Timing by {joined(unclear)}: no clear difference.")
    return notes


def _jitter_notes(fitter: Fitter) -> list[str]:
    domain = fitter.domain
    plain_curves = fitter.rows_are_curves and not fitter.linked and domain.mask is None
    if not plain_curves or len(domain.of_channel().shape) > 1 or len(domain.grid) < _FEWEST_POINTS:
        return []
    if len(fitter.rows) < _FEWEST_CURVES or len(fitter.rows) * domain.size > _MOST_VALUES:
        return []
    curves = fitter.observed()[_comparable_rows(fitter)]
    curves = np.moveaxis(curves, domain.channels.axis + 1, 1) if domain.channels else curves[:, None]
    curves = curves[~np.isnan(curves).any(axis=(1, 2))]
    if len(curves) < _FEWEST_CURVES:
        return []
    aligned = warped(curves, domain.grid, shift_warps(curves, domain.grid))
    blurred_range, sharp_range = (np.ptp(values.mean(axis=0), axis=1) for values in (curves, aligned))
    before, after = (values.var(axis=0).sum(axis=1) for values in (curves, aligned))
    blurred = (after < _VARIANCE_LEFT * before) & (sharp_range > _SHARPENING * blurred_range)
    if blurred.mean() < 0.5:
        return []
    loss = np.median(1 - blurred_range[blurred] / sharp_range[blurred])
    remedy = by_route("align=True", "align = TRUE", "--align")
    return [
        f"The curves differ in timing, which blurs their mean: its range is about {loss:.0%} less than if "
        f"they were lined up. To test height and timing apart, fit with {remedy}."
    ]


def _comparable_rows(fitter: Fitter) -> np.ndarray:
    """Return some curves of the largest cell of the design, since a delay between groups is not jitter."""
    matrix = fitter.fixed.matrix[fitter.design_rows()]
    cell = np.unique(matrix, axis=0, return_inverse=True)[1].ravel()
    rows = np.flatnonzero(cell == np.bincount(cell).argmax())
    if len(rows) < _FEWEST_CURVES:
        rows = np.arange(len(matrix))
    return rows[:: -(-len(rows) // _MOST_CURVES)]
