"""Known weights of the curves, which the sampler sees as a diagonal correlation matrix."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from ..data.curves import numeric_array
from ..errors import InputError
from .correlation import Correlation
from .whitening import Constant, Whitening


@dataclass(frozen=True)
class Weights(Correlation):
    """Each curve's residual variance is divided by its value in ``column``."""

    column: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.column,)

    def values(self, table: pd.DataFrame) -> np.ndarray:
        values = numeric_array(table[self.column], "weights=").astype(float)
        if not (positive := values > 0).all():
            raise InputError(
                f"A weight must be above zero, but is {values[~positive][0]:g} in row "
                f"{table.index[~positive][0]}. Correct it, or leave that curve out."
            )
        return values

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        roots = np.sqrt(self.values(table))
        rows = np.arange(len(table))
        return Constant(rows, rows, (-1.0, 1.0), roots, float(np.log(roots).sum()))
