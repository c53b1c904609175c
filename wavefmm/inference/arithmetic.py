"""Arithmetic on posterior curves, draw by draw."""

import numbers
import operator
from typing import Any, Self

import numpy as np
import pandas as pd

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


class Arithmetic(DrawStream):
    __array_ufunc__ = None  # so that array + curve comes here

    def _derived(self, source: Source, label: str, freedom: float = np.inf) -> Self:
        return type(self)(source, self._shape, self._domain, label, min(self._freedom, freedom))

    def _operand(self, other: Any) -> tuple[Source, str]:
        shape = self._domain.shape
        if isinstance(other, DrawStream):
            if other._shape != self._shape or not other._domain.matches(self._domain):
                raise InputError(
                    "These curves differ in their grid or number of draws. Use curves of one fit."
                )
            return other._batch, other.label
        if isinstance(other, PosteriorValue):
            if other.draws.shape != self._shape:
                raise InputError(
                    "This value and curve differ in their number of draws. Take both from one fit."
                )
            return (lambda chain, rows: other.draws[chain, rows].reshape(-1, *[1] * len(shape))), other.label
        fixed = np.array(other, dtype=float)
        if fixed.shape not in ((), shape):
            raise InputError(f"An array of shape {fixed.shape} does not fit the grid, {shape}.")
        return (lambda chain, rows: fixed), "array" if fixed.ndim else f"{fixed:g}"

    def _combine(self, other: Any, symbol: str, flipped: bool = False) -> Self:
        if not isinstance(other, DrawStream | PosteriorValue | numbers.Real | np.ndarray | list | pd.Series):
            return NotImplemented
        sides = [(self._batch, self.label), self._operand(other)]
        (left, left_label), (right, right_label) = reversed(sides) if flipped else sides
        return self._derived(
            lambda chain, rows: _OPERATORS[symbol](left(chain, rows), right(chain, rows)),
            f"{_bracketed(left_label)} {symbol} {_bracketed(right_label)}",
            other._freedom if isinstance(other, DrawStream) else np.inf,
        )

    def __add__(self, other: Any) -> Self:
        return self._combine(other, "+")

    def __radd__(self, other: Any) -> Self:
        return self._combine(other, "+", flipped=True)

    def __sub__(self, other: Any) -> Self:
        return self._combine(other, "-")

    def __rsub__(self, other: Any) -> Self:
        return self._combine(other, "-", flipped=True)

    def __mul__(self, other: Any) -> Self:
        return self._combine(other, "*")

    def __rmul__(self, other: Any) -> Self:
        return self._combine(other, "*", flipped=True)

    def __truediv__(self, other: Any) -> Self:
        return self._combine(other, "/")

    def __rtruediv__(self, other: Any) -> Self:
        return self._combine(other, "/", flipped=True)

    def __pow__(self, other: Any) -> Self:
        return self._combine(other, "**")

    def __rpow__(self, other: Any) -> Self:
        return self._combine(other, "**", flipped=True)

    def __neg__(self) -> Self:
        return self._combine(-1, "*", flipped=True)

    def __abs__(self) -> Self:
        return self._derived(lambda chain, rows: abs(self._batch(chain, rows)), f"|{self.label}|")


def _bracketed(label: str) -> str:
    return f"({label})" if any(f" {symbol} " in label for symbol in _OPERATORS) else label
