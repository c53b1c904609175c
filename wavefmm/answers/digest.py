"""One pass over a fit's draws, which serves its summary and its report."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..errors import MissingCodeError
from ..fitters.seam import Fitter
from ..plots.sketch import Limits, Sketch
from ..posterior.curve import sketch_of, stream_of
from ..posterior.joint import Evidence, TermTest, joint_test
from ..run.threads import answering_bar
from ..support.audience import audience
from .diagnostics import at_spaced_points, convergence_row, independent_row, spaced_points
from .effects import effect_curve, effect_evidence
from .error_words import error_notes, error_warnings
from .hypotheses import evidence_of
from .timing import timing_notes
from .variation import overall_variances

CHECKED_POINTS = 48
#: With more values than this in its draws, a curve's pointwise interval takes further passes over them.
_SORTED_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class EffectDigest:
    """``chains`` are the (chain, draw) values at the flat ``point``: the clearest of those checked.

    The simultaneous ``band`` is kept even where the sketch has none, as for an image.
    """

    sketch: Sketch
    band: Limits
    test: TermTest
    convergence: dict[str, float]
    point: int
    chains: np.ndarray


@dataclass(frozen=True, eq=False)
class Digest:
    """``terms`` are those with several effects. The ``notes`` are worded for the ``route``."""

    level: float
    route: str
    effects: dict[str, EffectDigest]
    terms: list[TermTest]
    variances: pd.Series
    notes: list[str]


#: A digest holds no draws and no reference to its fit, so it goes when the fit does.
_LATEST: WeakKeyDictionary[Fitter, Digest] = WeakKeyDictionary()


def digest_of(fitter: Fitter, level: float) -> Digest:
    if fitter not in _LATEST or (_LATEST[fitter].level, _LATEST[fitter].route) != (level, audience().route):
        _LATEST[fitter] = _digest(fitter, level)
    return _LATEST[fitter]


def known_test(fitter: Fitter, effect: str, level: float) -> TermTest | None:
    """The test of one effect, if a summary or a report has made it already."""
    digest = _LATEST.get(fitter)
    return digest.effects[effect].test if digest and digest.level == level else None


def draw_values(fitter: Fitter) -> int:
    """About how many values are in the draws of all effects."""
    return len(fitter.effect_names) * fitter.domain.size * fitter.settings.chains * fitter.settings.draws


def _digest(fitter: Fitter, level: float) -> Digest:
    several = {term: span for term, span in fitter.fixed.terms.items() if len(span) > 1}
    effects = {}
    known = {}
    terms = []
    notes = []
    with answering_bar(
        "Summarising", len(fitter.effect_names) + len(several) + 1, draw_values(fitter)
    ) as bar:
        for index, name in enumerate(fitter.effect_names):
            effects[name], known[index] = _effect(fitter, index, level)
            bar.update()
        for term, span in several.items():
            terms.append(
                joint_test(
                    term,
                    evidence_of(fitter, span, known),
                    level,
                    "",
                    fitter.fixed.names[span.start : span.stop],
                )
            )
            bar.update()
        try:
            variances = overall_variances(fitter)
        except MissingCodeError as error:
            variances = pd.Series(dtype=float)
            notes.append(f"The variances are left out. {error}")
        notes += error_warnings(fitter) + error_notes(fitter)
        notes += fitter.warnings() + fitter.notes() + timing_notes(fitter, level)
        bar.update()
    return Digest(level, audience().route, effects, terms, variances, notes)


def _effect(fitter: Fitter, index: int, level: float) -> tuple[EffectDigest, Evidence]:
    curve = effect_curve(fitter, index)
    run = fitter.settings
    found = effect_evidence(fitter, index, stream_of(curve))
    sketch = sketch_of(curve, level, pointwise=run.chains * run.draws * found.mean.size <= _SORTED_VALUES)
    test = joint_test(curve.label, [found], level)
    band = curve.band(level)
    if not fitter.has_chains:
        convergence = independent_row(run.chains * run.draws)
        return EffectDigest(sketch, band, test, convergence, 0, np.empty((0, 0))), found
    draws = at_spaced_points(effect_curve(fitter, index, "sampled"), CHECKED_POINTS)
    points = spaced_points(sketch.domain, CHECKED_POINTS)
    best = int(np.abs(found.signed_scores[0].ravel()[points]).argmax())
    convergence = convergence_row(draws)
    return EffectDigest(sketch, band, test, convergence, int(points[best]), draws[best].copy()), found
