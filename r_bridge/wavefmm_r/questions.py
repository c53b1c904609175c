"""The steps behind R's peaks, alignment, reliability and norms."""

import re
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

import wavefmm as wf
from wavefmm.answers.curve_collections import prediction_panels
from wavefmm.answers.fit import fitter_of
from wavefmm.answers.marginal import compared_levels
from wavefmm.answers.reliability import reliability_panels
from wavefmm.data.domain import make_domain
from wavefmm.errors import InputError
from wavefmm.posterior.curve import curve_from_draws, stream_of


def _part(whole: Any, name: str) -> Any:
    """Return one posterior of a peak or of a reliability."""
    if not isinstance(whole, wf.Peak | wf.Reliability) or name not in vars(whole):
        raise InputError(f"There is no part {name!r}. The object is damaged, or needs a newer wavefmm.")
    return vars(whole)[name]


def _applied(curve: wf.PosteriorCurve, values: Any, label: str) -> Any:
    """Return the posterior of what an R function gave for each draw: (draw, chain), and any further axes."""
    stream = stream_of(curve)
    draws = np.asarray(values, dtype=float).swapaxes(0, 1)
    shape = draws.shape[2:]
    if not shape:
        return wf.PosteriorValue(draws, label)
    counted = [np.arange(1, size + 1) for size in shape]
    domain = stream.domain
    if shape != domain.shape:
        domain = make_domain(shape, counted if len(shape) > 1 else counted[0], "index")
    return curve_from_draws(draws, domain, label, stream.freedom)


def _timing(fit: wf.Fit) -> wf.Fit:
    if fit.timing is None:
        raise InputError("These curves were not aligned, so they have no timing. Fit them with align = TRUE.")
    return fit.timing


def _prediction_panels(fit: wf.Fit, new: Any, observed: Any, level: float) -> Any:
    rows = prediction_panels(fit.predict(new), observed, level)
    return [[replace(panel, title=_counted_from_one(panel.title)) for panel in row] for row in rows]


def _counted_from_one(title: str) -> str:
    return re.sub(r"^prediction (\d+)", lambda found: f"prediction {int(found[1]) + 1}", title)


def _end_level(fit: wf.Fit, factor: Any, by: Any, at: Any, last: bool) -> str:
    """Return the first or the last of the levels that are compared."""
    return compared_levels(fitter_of(fit), factor, by, at)[-1 if last else 0]


QUESTION_STEPS: dict[str, Callable[..., Any]] = {
    "part": _part,
    "applied": _applied,
    "end_level": _end_level,
    "text": repr,
    "timing": _timing,
    "register": wf.register,
    "outside": lambda fit, new, observed, level: fit.predict(new).outside(observed, level),
    "prediction_panels": _prediction_panels,
    "reliability_panels": reliability_panels,
}
