"""Regions against a null other than zero, on one side of it, or within a margin of it.

Each is read from a simultaneous band, so that the chance of any false claim is at most one less its level.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..errors import InputError, require_choice, require_fraction, require_number
from ..plots.sketch import Sketch
from .joint import AT_EACH_POINT, band_scores
from .regions import region_table
from .scales import Scale
from .stream import DrawStream

_SIDES = {"two-sided": 0, "greater": 1, "less": -1}


@dataclass(frozen=True)
class Hypothesis:
    """``side`` is 1 for above the ``null``, -1 for below it and 0 for either. A ``margin`` is equivalence."""

    null: float = 0.0
    side: int = 0
    margin: float | None = None

    @property
    def is_usual(self) -> bool:
        return self == Hypothesis()

    @property
    def words(self) -> str:
        """What a region claims, such as "above 1"."""
        null = f"{self.null:g}" if self.null else "zero"
        if self.margin:
            return f"within {self.margin:g} of {null}"
        return f"{('differs from', 'above', 'below')[self.side]} {null}"


class Verdict(NamedTuple):
    """The sign of the difference where a claim holds, else 0; and the least error rate at which it would."""

    signs: np.ndarray
    simbas: np.ndarray
    band: tuple[np.ndarray, np.ndarray]
    claims: np.ndarray


def checked_hypothesis(null: float, alternative: str, within: float | None, by_rate: bool) -> Hypothesis:
    """Return what the arguments of ``regions`` ask. ``by_rate`` says that ``delta`` or ``fdr`` was given."""
    require_choice("alternative", alternative, list(_SIDES))
    if within is not None and require_number("within", within) <= 0:
        raise InputError(
            f"within= is the largest difference that does not matter, so it must be above zero, not "
            f"{within!r}. No data can show that a curve is exactly its null."
        )
    if within is not None and alternative != "two-sided":
        raise InputError(
            "within= has two sides. For non-inferiority, give alternative= with the margin as null=."
        )
    hypothesis = Hypothesis(require_number("null", null), _SIDES[alternative], within)
    if by_rate and not hypothesis.is_usual:
        raise InputError(
            f'delta= and fdr= find sizes far from zero, and not where a curve is "{hypothesis.words}". Leave '
            "them out; or use them on a difference, such as the curve less its null, or a ratio's logarithm."
        )
    return hypothesis


def one_sided_deviations(stream: DrawStream, side: int) -> np.ndarray:
    """Return each draw's largest standardised distance below the mean, or for ``side`` -1 above it."""
    if stream.family:
        return np.max([_one_sided_alone(member, side) for member in stream.family], axis=0)
    return _one_sided_alone(stream, side)


def _one_sided_alone(stream: DrawStream, side: int) -> np.ndarray:
    def find() -> np.ndarray:
        varies = stream.varies
        if not varies.any():
            return np.zeros(stream.count)
        mean = stream.moments[0][varies]
        scale = stream.scale[varies]
        scores = (side * (mean - batch[:, varies]) / scale for batch in stream.each_batch())
        extremes = [(batch.max(axis=1), np.abs(batch).max(axis=1)) for batch in scores]
        one_sided, two_sided = np.concatenate(extremes, axis=1)
        # The two-sided maxima are widened where there are few curves, and a one-sided one is widened alike.
        widening = np.sort(stream.largest_alone) / np.sort(two_sided)
        if stream.family:
            stream.release()
        return np.asarray(one_sided * np.interp(one_sided, np.sort(two_sided), widening))

    return stream.once(("one side", side), find)


def judged(stream: DrawStream, scale: Scale, hypothesis: Hypothesis, level: float) -> Verdict:
    """Return where a claim holds, for draws that are on the model's ``scale``."""
    largest = one_sided_deviations(stream, hypothesis.side) if hypothesis.side else stream.largest_deviations
    multiple = np.quantile(largest, require_fraction("level", level))
    mean = stream.moments[0]

    def scores_above(value: float) -> np.ndarray:
        distance = mean - scale.to_model(value)
        return np.asarray(np.divide(distance, stream.scale, out=np.zeros_like(mean), where=stream.varies))

    from_null = scores_above(hypothesis.null)
    scores = hypothesis.side * from_null if hypothesis.side else np.abs(from_null)
    if margin := hypothesis.margin:
        scores = np.minimum(scores_above(hypothesis.null - margin), -scores_above(hypothesis.null + margin))
    signs = np.where(from_null < 0, -1, 1) * ((scores > multiple) & stream.varies)
    simbas = np.where(stream.varies, band_scores(scores, largest), 1.0)
    ends = np.clip([mean - multiple * stream.scale, mean + multiple * stream.scale], *stream.limits)
    lower, upper = scale.from_model(ends)
    if margin:  # a point that never varies is surely inside, or surely not; and one stretch has one sign
        signs = ((lower > hypothesis.null - margin) & (upper < hypothesis.null + margin)).astype(int)
        simbas = np.where(stream.varies | (signs == 0), simbas, 0.0)
    claims = np.full(mean.shape, AT_EACH_POINT, object)
    return Verdict(signs, np.where(np.isnan(mean), np.nan, simbas), (lower, upper), claims)


def verdict_table(stream: DrawStream, verdict: Verdict, hypothesis: Hypothesis, level: float) -> pd.DataFrame:
    """Return the regions of a verdict, each read where the curve is furthest from its null."""
    mean = stream.moments[0]
    at_peak = {"estimate": mean, "simbas": verdict.simbas, "claim": verdict.claims}
    table = region_table(stream.domain, verdict.signs, np.abs(mean - hypothesis.null), at_peak)
    table.attrs.update(level=level, hypothesis=hypothesis.words, error_rate=round(1 - level, 12))
    return table


def with_verdict(sketch: Sketch, verdict: Verdict, hypothesis: Hypothesis, shade: bool) -> Sketch:
    """Return the sketch with its null, its margin and its regions. A one-sided band has only that side."""
    lower, upper = verdict.band
    band = (sketch.mean if hypothesis.side < 0 else lower, sketch.mean if hypothesis.side > 0 else upper)
    return replace(
        sketch,
        band=band if sketch.band else None,
        flagged=verdict.signs != 0 if shade else None,
        finding=f"{hypothesis.words} ({100 * (1 - sketch.level):.3g}% error rate)",
        null=hypothesis.null,
        delta=hypothesis.margin,
        role="effect" if sketch.band or not hypothesis.null else "height",  # a map's colours turn at zero
    )
