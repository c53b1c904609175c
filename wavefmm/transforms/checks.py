"""Refuse a map that is not a linear transform with an inverse. Every model checks its own."""

import numbers
from collections.abc import Callable

import numpy as np

from ..errors import InputError
from .base import BoundTransform

_TOLERANCE = 1e-6


def close(found: np.ndarray, expected: np.ndarray) -> bool:
    return bool(np.abs(found - expected).max() <= _TOLERANCE * np.abs(expected).max())


def require_valid(transform: BoundTransform, shape: tuple[int, ...]) -> None:
    """Raise InputError unless this is a linear map of curves of ``shape``, which `inverse` undoes."""
    if not isinstance(transform, BoundTransform):
        raise InputError(
            f"A transform's bind() must return a BoundTransform, not {type(transform).__name__}."
        )
    name = transform.description
    counts = list(transform.groups.values())
    if tuple(transform.shape) != shape:
        raise InputError(f"{name} is for curves of shape {transform.shape}, but these have shape {shape}.")
    if not counts or not all(isinstance(count, numbers.Integral) and count > 0 for count in counts):
        raise InputError(f"Each group of {name} needs a whole, positive number of coefficients.")
    _require_linear(transform.forward, shape, (transform.size,), f"The forward map of {name}")
    _require_linear(transform.inverse, (transform.size,), shape, f"The inverse map of {name}")
    if transform.lossless or transform._cut_from_redundant:
        return
    probe = np.random.default_rng(0).standard_normal((2, transform.size))
    if not close(transform.forward(transform.inverse(probe)), probe):
        raise InputError(
            f"The inverse map of {name} does not undo its forward map. It must give back every curve or, "
            "if information is lost, a curve with the same coefficients. Check its scaling and order."
        )


def _require_linear(
    function: Callable[[np.ndarray], np.ndarray], given: tuple[int, ...], made: tuple[int, ...], name: str
) -> None:
    # The weights span many magnitudes, to reach any threshold or clipping.
    weights = np.array([[1, 0], [0, 1], [0.7, -1.3], [1e6, 2e6], [-2e-6, 1e-6]])
    inputs = np.tensordot(weights, np.random.default_rng(0).standard_normal((2, *given)), 1)
    with np.errstate(all="ignore"):
        outputs = np.asarray(function(inputs))
    if outputs.shape != (len(inputs), *made):
        raise InputError(f"{name} gives shape {outputs.shape[1:]} for each curve, where {made} is needed.")
    if outputs.dtype.kind == "c":
        raise InputError(f"{name} gives complex numbers. Return the real and imaginary parts side by side.")
    if not (np.isfinite(outputs).all() and all(map(close, outputs, np.tensordot(weights, outputs[:2], 1)))):
        raise InputError(
            f"{name} is not linear, so effects on the coefficients would not be effects on the curves. "
            "Apply a step such as a logarithm to the data beforehand."
        )
