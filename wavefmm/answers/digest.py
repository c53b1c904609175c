"""One pass over a fit's draws, which serves its summary and its report."""

from dataclasses import dataclass
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd

from ..errors import MissingCodeError
from ..fitters.seam import Backend
from ..plots.sketch import Sketch
from ..posterior.curve import sketch_of
from ..posterior.joint import Evidence, TermTest, joint_test
from ..run.threads import answering_bar
from .diagnostics import at_spaced_points, convergence_row, spaced_points
from .hypotheses import evidence_for, evidence_of

CHECKED_POINTS = 48
#: With more values than this in its draws, a curve's pointwise interval takes further passes over them.
_SORTED_VALUES = 50_000_000


@dataclass(frozen=True, eq=False)
class EffectDigest:
    """``chains`` are the (chain, draw) values at the flat ``point``: the clearest of those checked."""

    sketch: Sketch
    test: TermTest
    convergence: dict[str, float]
    point: int
    chains: np.ndarray


@dataclass(frozen=True, eq=False)
class Digest:
    """``terms`` are those with several effects. The ``notes`` are worded for Python."""

    level: float
    effects: dict[str, EffectDigest]
    terms: list[TermTest]
    variances: pd.Series
    notes: list[str]


#: A digest holds no draws and no reference to its fit, so it goes when the fit does.
_LATEST: WeakKeyDictionary[Backend, Digest] = WeakKeyDictionary()


def digest_of(backend: Backend, level: float) -> Digest:
    if backend not in _LATEST or _LATEST[backend].level != level:
        _LATEST[backend] = _digest(backend, level)
    return _LATEST[backend]


def known_test(backend: Backend, effect: str, level: float) -> TermTest | None:
    """The test of one effect, if a summary or a report has made it already."""
    digest = _LATEST.get(backend)
    return digest.effects[effect].test if digest and digest.level == level else None


def draw_values(backend: Backend) -> int:
    """About how many values are in the draws of all effects."""
    return len(backend.effect_names) * backend.domain.size * backend.settings.chains * backend.settings.draws


def _digest(backend: Backend, level: float) -> Digest:
    several = {term: span for term, span in backend.fixed.terms.items() if len(span) > 1}
    effects, known, terms, notes = {}, {}, [], []
    with answering_bar(
        "Summarising", len(backend.effect_names) + len(several) + 1, draw_values(backend)
    ) as bar:
        for index, name in enumerate(backend.effect_names):
            effects[name], known[index] = _effect(backend, index, level)
            bar.update()
        for term, span in several.items():
            terms.append(joint_test(term, evidence_of(backend, span, known), level))
            bar.update()
        try:
            variances = backend.variation()
        except MissingCodeError as error:
            variances = pd.Series(dtype=float)
            notes.append(f"The variances are left out. {error}")
        notes += backend.notes()
        bar.update()
    return Digest(level, effects, terms, variances, notes)


def _effect(backend: Backend, index: int, level: float) -> tuple[EffectDigest, Evidence]:
    curve, run = backend.shown_effect(index), backend.settings
    found = evidence_for(curve, backend.unshrunken_effect(index))
    sketch = sketch_of(curve, level, pointwise=run.chains * run.draws * found.mean.size <= _SORTED_VALUES)
    draws = at_spaced_points(backend.effect(index, True), CHECKED_POINTS)
    points = spaced_points(sketch.domain, CHECKED_POINTS)
    best = int(np.abs(found.signed_scores[0].ravel()[points]).argmax())
    test = joint_test(curve.label, [found], level)
    return EffectDigest(sketch, test, convergence_row(draws), int(points[best]), draws[best].copy()), found
