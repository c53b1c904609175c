"""Everything that R may ask to have computed. No step writes a file, or runs text as code.

R holds a posterior curve as the steps that make it from a fit, so these names are kept in later releases.
"""

import inspect
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

import wavefmm as wf
from wavefmm.answers.fit import fitter_of
from wavefmm.components import as_transform
from wavefmm.errors import InputError, suggestion
from wavefmm.posterior.curve import stream_of
from wavefmm.readers.r import data_of_r_object, from_serialised

from . import meaning
from .conventions import read_file
from .fits import axes
from .generics import GENERIC_STEPS
from .plotting import PLOT_STEPS
from .questions import QUESTION_STEPS
from .to_r import label

COMPONENTS = (
    *("Wavelet", "Fourier", "Cosine", "Spline", "PCA", "Identity", "Basis"),
    *("Gaussian", "NEG", "StudentT", "AR1", "Exponential", "CompoundSymmetry", "SpikeSlab", "Flat"),
)
#: Each is called on the step's first argument: a fit, a curve or a value.
METHODS = (
    *("mean_curve", "variance", "variance_share", "covariance", "correlation"),
    *("summary", "diagnostics", "test", "regions", "to_frame", "correlation_parameters", "inclusion"),
    *("fitted", "residuals", "predict_points", "log_density", "classify", "loo", "predictive_check"),
    *("outliers", "outlier_regions", "breakpoints", "on_grid", "dispersion"),
    *("means", "pairs", "anova", "unshrunken", "imputed"),
    *("mean", "sd", "interval", "band", "probability", "simbas", "at", "average"),
    *("channel", "standardised", "covariance_curve"),
    *("peak", "window", "derivative", "reliability", "power"),
)
_OPERATORS = {"+": "add", "-": "sub", "*": "mul", "/": "truediv", "^": "pow"}
_FUNCTIONS = {name: getattr(np, name) for name in ("exp", "log", "log2", "log10", "sqrt", "abs")}
_FUNCTIONS |= {name: getattr(np, name) for name in ("expm1", "log1p", "sin", "cos", "tan", "tanh")}
_FUNCTIONS |= {"asin": np.arcsin, "acos": np.arccos, "atan": np.arctan, "atanh": np.arctanh}
_EXTREMES = {"max": np.nanmax, "min": np.nanmin}


def _method(name: str) -> Callable[..., Any]:
    def call(target: Any, /, *arguments: Any, **options: Any) -> Any:
        if not isinstance(target, wf.Fit | wf.PosteriorCurve | wf.PosteriorValue | wf.CurveFamily):
            raise InputError(f"{name}() needs a fit or a posterior curve.")
        if not hasattr(target, name):
            raise InputError(f"{name}() does not apply to a {type(target).__name__}.")
        return checked_call(getattr(target, name), *arguments, **options)

    return call


def checked_call(function: Callable[..., Any], /, *arguments: Any, **options: Any) -> Any:
    """What R's dots let through is the user's mistake, and not a TypeError."""
    signature = inspect.signature(function)
    try:
        signature.bind(*arguments, **options)
    except TypeError as error:
        unknown = [name for name in options if name not in signature.parameters]
        hint = suggestion(unknown[0], list(signature.parameters)) if unknown else ""
        raise InputError(f"{function.__name__}(): {error}. {hint}".strip()) from error
    return function(*arguments, **options)


def _checked_fit(fit: Any) -> Any:
    if not isinstance(fit, wf.Fit):
        raise InputError("An effect or a contrast needs a fit. Give the result of wfmm().")
    return fit


def _data(serialised: bytes, encoding: str) -> Any:
    return data_of_r_object(from_serialised(serialised, encoding))


def _known(matrix: Any, labels: Any = None) -> Any:
    return wf.Known(matrix if labels is None else pd.DataFrame(matrix, index=labels, columns=labels))


def _arithmetic(symbol: str, *sides: Any) -> Any:
    left, right = (np.array(side, dtype=float) if isinstance(side, tuple) else side for side in sides)
    return getattr(operator, _OPERATORS[symbol])(left, right)


def _function(name: str, target: Any) -> Any:
    if isinstance(target, wf.PosteriorValue) or name == "exp":  # whose bands are those of its argument
        return _FUNCTIONS[name](target)
    return target.apply((_FUNCTIONS | _EXTREMES)[name])


def _describe(target: Any) -> dict[str, Any]:
    return {
        "label": target.label,
        "axes": axes(stream_of(target).domain) if hasattr(target, "grid") else None,
    }


def _draws(target: Any) -> np.ndarray:
    """Return (draw, chain, *grid), as R's posterior package has them."""
    return np.asarray(target.draws).swapaxes(0, 1)


def _value_summary(value: Any, level: float) -> dict[str, float]:
    lower, upper = value.interval(level)
    return {"mean": value.mean(), "sd": value.sd(), "lower": lower, "upper": upper}


def _coefficients(fit: Any) -> np.ndarray:
    return np.array([fit.effect(name).mean() for name in fitter_of(fit).fixed.names])


def _random_means(fit: Any) -> dict[str, Any]:
    found = {}
    for term in fitter_of(fit).terms:
        for column in term.columns:
            curves = fit.random_effects(term.group, column)
            found[term.group if column == "Intercept" else f"{term.group}[{column}]"] = {
                "levels": [label(level) for level in curves],
                "means": np.array([curve.mean() for curve in curves.values()]),
            }
    return found


def _level(curves: Any, level: Any) -> Any:
    return curves[{label(curve): curve for curve in curves}.get(label(level), level)]


def _random_effect(fit: Any, term: str, level: Any, column: str | None = None) -> Any:
    return _level(fit.random_effects(term, column), level)


def _subject_curve(fit: Any, level: Any) -> Any:
    return _level(_method("subject_curves")(fit), level)


def _principal_component(fit: Any, number: int, part: str, term: str | None = None) -> Any:
    found = _method("principal_components")(fit, number, term)[-1]
    return {"curve": found.curve, "variance": found.variance, "share": found.share}[part]


def _predict(fit: Any, new: Any, interval: str, level: float, simultaneous: bool, **options: Any) -> Any:
    means = []
    limits = []
    for curve in checked_call(fit.predict, new, interval == "prediction", **options):
        means.append(curve.mean())
        if interval != "none":
            limits.append(curve.band(level) if simultaneous else curve.interval(level))
    sides = dict(zip(("lower", "upper"), np.stack(limits, axis=1), strict=True)) if limits else {}
    return {"fit": np.array(means), **sides}


STEPS: dict[str, Callable[..., Any]] = {
    **{name: getattr(wf, name) for name in COMPONENTS},
    **{name: _method(name) for name in METHODS},
    "Chain": lambda *parts: as_transform(parts),
    "Known": _known,
    "effect": lambda fit, name: meaning.effect(_checked_fit(fit), name),
    "contrast": lambda fit, weights: meaning.contrast(_checked_fit(fit), weights),
    "gives_value": meaning.gives_value,
    "data": _data,
    "file": read_file,
    "arithmetic": _arithmetic,
    "function": _function,
    "describe": _describe,
    "draws": _draws,
    "value_summary": _value_summary,
    **PLOT_STEPS,
    **GENERIC_STEPS,
    **QUESTION_STEPS,
    "coefficients": _coefficients,
    "random_means": _random_means,
    "random_effect": _random_effect,
    "subject_curve": _subject_curve,
    "principal_component": _principal_component,
    "predict": _predict,
    "compare": wf.compare,
    "simulate_crypts": wf.datasets.simulate_crypts,
}
