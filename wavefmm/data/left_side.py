"""What a formula asks of the curves, before they are transformed."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wavefmm_formulas import Formula
from wavefmm_formulas.dot import without_dot
from wavefmm_formulas.response import calculated

from .curves import Curves
from .lazy import LazyRows, Rows


def covariates_written_out(formula: Formula, curves: Curves, curve: Any) -> Formula:
    """A ``.`` stands for each covariate. A column that alone identifies the curves is none."""
    identifier = list(np.ravel(curve)) if curve is not None and np.size(curve) == 1 else []
    return without_dot(formula, [name for name in curves.table.columns if name not in identifier])


def modelled_curves(values: Rows, formula: Formula, offsets: np.ndarray | None) -> Rows:
    """Return the left of the formula, less any ``offsets``. Curves on disk stay there."""
    if formula.left is None and offsets is None:
        return values

    def part(rows: slice) -> np.ndarray:
        modelled = calculated(formula.left, values[rows], formula.text) if formula.left else values[rows]
        return with_offsets(modelled, None if offsets is None else -offsets[rows])

    return part(slice(None)) if isinstance(values, np.ndarray) else _Modelled(values, part)


def with_offsets(curves: np.ndarray, offsets: np.ndarray | None) -> np.ndarray:
    """Add a number to each curve."""
    return curves if offsets is None else curves + offsets.reshape(-1, *[1] * (curves.ndim - 1))


class _Modelled(LazyRows):
    def __init__(self, values: LazyRows, part: Callable[[slice], np.ndarray]) -> None:
        super().__init__(values.shape, float, values.block)
        self._part = part

    def _make(self, rows: slice) -> np.ndarray:
        return self._part(rows)
