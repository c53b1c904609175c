"""R's ways of coding a factor. Their first argument counts the levels, where patsy's picks one."""

import warnings
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import patsy

from .errors import DataWarning, listing


@dataclass(frozen=True)
class Counted:
    """A coding that is made once the levels are known, and checks that there are ``count`` of them."""

    make: Callable[[Sequence[Any]], Any]
    count: int | None

    def code_without_intercept(self, levels: Sequence[Any]) -> Any:
        return self._coding(levels).code_without_intercept(levels)

    def code_with_intercept(self, levels: Sequence[Any]) -> Any:
        return self._coding(levels).code_with_intercept(levels)

    def _coding(self, levels: Sequence[Any]) -> Any:
        if self.count not in (None, len(levels)):
            raise patsy.PatsyError(
                f"the contrast is for {self.count} levels, and the factor has {len(levels)}. As in R, the "
                "number counts the levels, and base= picks the reference"
            )
        return self.make(levels)


def _count(n: Any) -> int | None:
    if isinstance(n, list):
        return len(n)
    if n is not None and (isinstance(n, str) or n != int(n)):
        raise ValueError(f"its first argument is the number of levels, not {n!r}")
    return None if n is None else int(n)


def _treatment(n: Any = None, base: Any = 1, reference: Any = None) -> Any:
    """``base`` counts from 1. A level given by name is taken as the reference, as patsy takes it."""
    for level in (n, base):
        reference = level if isinstance(level, str) else reference
    if reference is not None:
        return patsy.Treatment(reference)

    def make(levels: Sequence[Any]) -> Any:
        if base not in range(1, len(levels) + 1):
            raise patsy.PatsyError(f"base= is the number of a level, from 1 to {len(levels)}, not {base}")
        return patsy.Treatment(levels[int(base) - 1])

    return Counted(make, _count(n))


def _sum(n: Any = None, omit: Any = None) -> Any:
    if isinstance(n, str) or omit is not None:
        return patsy.Sum(n if omit is None else omit)
    return Counted(lambda levels: patsy.Sum(), _count(n))


def _poly(n: Any = None, scores: Any = None) -> Counted:
    """As in R, several numbers in the place of the count are the scores."""
    scores = n if isinstance(n, list) and scores is None else scores
    return Counted(lambda levels: patsy.Poly(scores), _count(n))


@dataclass(frozen=True)
class Given:
    """The coding that R's ``contrasts<-`` sets: a named one, or ``weights`` by column, and ``names``."""

    weights: Any
    names: Any

    def code_without_intercept(self, levels: Sequence[Any]) -> Any:
        if callable(self.weights):
            matrix = self.weights().code_without_intercept(levels).matrix
            names = [str(number) for number in range(1, len(levels))]
            if self.weights is _poly:
                names = [".L", ".Q", ".C", *(f"^{degree}" for degree in range(4, len(levels)))][: len(names)]
        else:
            names = list(map(str, np.atleast_1d(self.names)))
            matrix = np.array(self.weights, dtype=float).reshape(len(names), -1).T
        if len(matrix) == len(levels):
            return patsy.ContrastMatrix(matrix, [f"[{name}]" for name in names])
        message = (
            f"Contrasts for {len(matrix)} levels were dropped, since the fitted rows have only "
            f"{listing(levels)}. Those are compared with the first. Set the contrasts after droplevels()."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
        return patsy.Treatment().code_without_intercept(levels)

    def code_with_intercept(self, levels: Sequence[Any]) -> Any:
        return patsy.Treatment().code_with_intercept(levels)


R_CONTRASTS: dict[str, Callable[..., Any]] = {
    "contr.treatment": _treatment,
    "contr.SAS": lambda n=None: Counted(lambda levels: patsy.Treatment(levels[-1]), _count(n)),
    "contr.sum": _sum,
    "contr.helmert": lambda n=None: Counted(lambda levels: patsy.Helmert(), _count(n)),
    "contr.poly": _poly,
}
