"""Arithmetic on posterior curves, draw by draw."""

import operator
from typing import Any

import numpy as np

from ..errors import InputError
from .stream import DrawStream, Source
from .value import PosteriorValue

_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}


def elementwise(stream: DrawStream, function: np.ufunc, operands: list[Any]) -> DrawStream:
    """Return a function of the ``operands``, among which is the ``stream``. They are as in `combined`."""
    sources, labels = zip(*(_operand(stream, one) for one in operands), strict=True)
    return DrawStream(
        lambda chain, rows: function(*(source(chain, rows) for source in sources)),
        stream.shape,
        stream.domain,
        f"{function.__name__}({', '.join(labels)})",
        min(one.freedom for one in operands if isinstance(one, DrawStream)),
    )


def combined(stream: DrawStream, other: Any, symbol: str, flipped: bool) -> DrawStream:
    """``other`` is a stream, a posterior value, a number or an array on the grid."""
    sides = [(stream.batch, stream.label), _operand(stream, other)]
    (left, left_label), (right, right_label) = reversed(sides) if flipped else sides
    return DrawStream(
        lambda chain, rows: _OPERATORS[symbol](left(chain, rows), right(chain, rows)),
        stream.shape,
        stream.domain,
        f"{_bracketed(left_label)} {symbol} {_bracketed(right_label)}",
        min(stream.freedom, other.freedom if isinstance(other, DrawStream) else np.inf),
        quantity=stream.quantity if symbol in "+-" else "",
    )


def _operand(stream: DrawStream, other: Any) -> tuple[Source, str]:
    shape = stream.domain.shape
    if isinstance(other, DrawStream):
        if other.shape != stream.shape or not other.domain.matches(stream.domain):
            raise InputError("These curves differ in their grid or number of draws. Use curves of one fit.")
        return other.batch, other.label
    if isinstance(other, PosteriorValue):
        if other.draws.shape != stream.shape:
            raise InputError("This value and curve differ in their number of draws. Take both from one fit.")
        return (lambda chain, rows: other.draws[chain, rows].reshape(-1, *[1] * len(shape))), other.label
    fixed = np.array(other, dtype=float)
    if fixed.shape not in ((), shape):
        raise InputError(f"An array of shape {fixed.shape} does not fit the grid, {shape}.")
    return (lambda chain, rows: fixed), "array" if fixed.ndim else f"{fixed:g}"


def _bracketed(label: str) -> str:
    return f"({label})" if any(f" {symbol} " in label for symbol in _OPERATORS) else label
