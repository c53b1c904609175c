"""Which of NumPy's functions of a whole array apply to each draw of a posterior curve."""

from collections.abc import Callable
from functools import wraps
from typing import Any

import numpy as np

from ..errors import InputError

#: Each has one meaning for a curve. np.std and np.quantile are absent: they might be meant over the draws.
_BY_DRAW = {
    *("max", "amax", "min", "amin", "nanmax", "nanmin", "argmax", "argmin", "nanargmax", "nanargmin", "ptp"),
    *("sum", "nansum", "mean", "nanmean", "trapezoid", "trapz", "cumsum", "gradient", "diff", "clip", "flip"),
}
#: These leave out the points that a mask does.
_OVER_THE_MASK = {
    np.max: np.nanmax,
    np.amax: np.nanmax,
    np.min: np.nanmin,
    np.amin: np.nanmin,
    np.argmax: np.nanargmax,
    np.argmin: np.nanargmin,
    np.sum: np.nansum,
    np.mean: np.nanmean,
}
#: Other packages call these on any object, to learn that it is no array.
_INSPECTING = {"ndim", "shape", "size", "iscomplexobj", "isrealobj"}


def array_function(curve: Any, function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Any:
    """Return the posterior of ``function(curve, ...)``, or raise an error that says what to use instead."""
    name = function.__name__
    if name in _INSPECTING:
        return function(object(), *arguments[1:], **options)
    others = [*arguments[1:], *options.values()]
    takes_one_curve = arguments and arguments[0] is curve and not any(hasattr(one, "draws") for one in others)
    # An axis would be that of one draw, where the caller may well mean that of the draws.
    reduces = name not in ("trapezoid", "trapz", "gradient", "diff", "clip")
    has_options = options.get("axis") is not None or "out" in options or (reduces and len(arguments) > 1)
    if name not in _BY_DRAW or not takes_one_curve or has_options:
        raise InputError(
            f"np.{name} does not work on a posterior curve like this. For a function of each draw, use "
            "apply(); for the estimate as an array, mean(); and for the draws themselves, draws."
        )
    return curve.apply(_of_one_draw(_OVER_THE_MASK.get(function, function), arguments[1:], options))


def _of_one_draw(function: Any, arguments: tuple[Any, ...], options: dict[str, Any]) -> Callable[..., Any]:
    return wraps(function)(lambda draw: function(draw, *arguments, **options))
