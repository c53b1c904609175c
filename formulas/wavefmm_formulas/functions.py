"""The functions that a formula may call."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import patsy

from . import idioms
from .columns import as_factor
from .contrasts import R_CONTRASTS, Given
from .splines import MAX_BASIS, b_spline, natural_spline

Function = Callable[..., Any]


@dataclass(frozen=True)
class Coded:
    """A factor together with the patsy contrast that codes it."""

    factor: pd.Categorical
    contrast: Any = None


def _factor(values: Any, contrast: Any = None, levels: Sequence[Any] | None = None, **options: Any) -> Coded:
    if options and contrast not in R_CONTRASTS.values():
        raise TypeError(f"it takes no {next(iter(options))}=")
    if contrast in R_CONTRASTS.values():  # as in C(dose, contr.treatment, base=2)
        contrast = contrast(**options)
    factor = as_factor(values.factor if isinstance(values, Coded) else values)
    if isinstance(contrast, list) and levels is None:  # R's second argument is the levels
        contrast, levels = None, contrast
    if levels is not None:
        unlisted = [level for level in factor.categories if level not in levels]
        if unlisted:
            raise ValueError(f"level {unlisted[0]!r} is in the data but not in levels")
        factor = factor.set_categories(list(levels)).remove_unused_categories()
    return Coded(factor, contrast)


def _with_contrasts(values: Any, weights: Any, names: Any = None) -> Coded:
    coded = values if isinstance(values, Coded) else _factor(values)
    factor = coded.factor
    if isinstance(coded.contrast, _Reference):  # R's relevel() moves that level to the front
        reference = str(coded.contrast.reference)
        factor = factor.reorder_categories(
            sorted(factor.categories, key=lambda level: str(level) != reference)
        )
    return Coded(factor, Given(weights, names))


def _relevel(values: Any, ref: Any) -> Coded:
    return Coded(_factor(values).factor, _Reference(ref))


class _Reference(patsy.Treatment):
    """Treatment coding whose reference is always a level, never a position."""

    def code_without_intercept(self, levels: Sequence[Any]) -> Any:
        names = [str(level) for level in levels]
        if str(self.reference) not in names:
            raise patsy.PatsyError(f"the reference {self.reference!r} is not one of {', '.join(names)}")
        return patsy.Treatment(levels[names.index(str(self.reference))]).code_without_intercept(levels)

    def code_with_intercept(self, levels: Sequence[Any]) -> Any:
        return patsy.Treatment().code_with_intercept(levels)


def _log(x: Any, base: float = math.e) -> Any:
    return np.log(x) / np.log(base)


def _scale(x: np.ndarray, center: bool | float = True, scale: bool | float = True) -> Function:
    middle = x.mean(axis=0) if center is True else float(center)
    spread = np.sqrt(((x - middle) ** 2).sum(axis=0) / (len(x) - 1)) if scale is True else float(scale or 1)
    return lambda new: (new - middle) / spread


def _poly(x: np.ndarray, degree: int = 1, raw: bool = False) -> Function:
    """R's orthonormal polynomials, by the three-term recurrence so that new values reuse it."""
    if not 1 <= degree < min(len(np.unique(x)), MAX_BASIS):
        raise ValueError("the degree must be at least 1, and less than the number of distinct values")
    if raw:
        return lambda new: new[:, None] ** np.arange(1, degree + 1)
    shifts: list[float] = []
    norms = [0.0]

    def evaluate(points: np.ndarray) -> np.ndarray:
        columns = [np.zeros(len(points)), np.full(len(points), len(x) ** -0.5)]
        for order in range(degree):
            if order == len(shifts):
                shifts.append(points @ columns[-1] ** 2)
            column = (points - shifts[order]) * columns[-1] - norms[order] * columns[-2]
            if order + 1 == len(norms):
                norms.append(float(np.linalg.norm(column)))
            columns.append(column / norms[order + 1])
        return np.column_stack(columns[2:])

    evaluate(x)
    return evaluate


def _from_patsy(stateful: Any) -> Function:
    def learn(x: np.ndarray, *arguments: Any, **keywords: Any) -> Function:
        sizes = (*arguments[:1], keywords.get("df") or 0, keywords.get("degree") or 0, *arguments[2:3])
        if max(sizes) > MAX_BASIS:
            raise ValueError(f"a basis has at most {MAX_BASIS} columns")
        transform = stateful.__patsy_stateful_transform__()
        transform.memorize_chunk(x, *arguments, **keywords)
        transform.memorize_finish()
        return lambda new: np.asarray(transform.transform(new, *arguments, **keywords))

    return learn


def _elementwise(name: str) -> Function:
    # A bare ufunc would take a second argument as the place to write its result.
    return lambda x: getattr(np, name)(x)


_ELEMENTWISE = ["log2", "log10", "log1p", "exp", "sqrt", "abs", "sin", "cos", "tan", "floor"]
#: Those that may be applied to the response.
POINTWISE = ["I", "log", *_ELEMENTWISE]

CONTRASTS = {
    **{name: getattr(patsy, name) for name in ("Treatment", "Sum", "Helmert", "Diff", "Poly")},
    **R_CONTRASTS,
}

#: Functions of their arguments alone.
PLAIN: dict[str, Function] = {
    **{prefix + name: _elementwise(name) for name in _ELEMENTWISE for prefix in ("", "np.")},
    **dict.fromkeys(["log", "np.log"], _log),
    **dict.fromkeys(["C", "factor", "as.factor"], _factor),
    **dict.fromkeys(["c", "["], lambda *items: list(items)),
    "relevel": _relevel,
    "with.contrasts": _with_contrasts,
    "ifelse": idioms.ifelse,
    "interaction": idioms.interaction,
    "as.character": idioms.as_character,
    "as.Date": idioms.as_date,
    **dict.fromkeys(["I", "offset"], lambda x: x),
    **CONTRASTS,
}

#: Functions that learn from the training data, and return what to apply to any data.
LEARNED: dict[str, Function] = {
    "scale": _scale,
    "poly": _poly,
    **{name: _from_patsy(getattr(patsy, name)) for name in ("center", "standardize", "cr", "cc")},
    "bs": b_spline,
    "ns": natural_spline,
    "cut": idioms.cut,
    "as.numeric": idioms.as_numeric,
    **idioms.STATISTICS,
}
