"""Columns, some of them matrices, as one wide table. R's data frames come this way."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.labels import axis_of_matrix
from ..errors import InputError


def wide_frame(columns: Mapping[str, Any], rows: int) -> pd.DataFrame:
    """Spread a matrix ``y`` over ``y_1``, ``y_2``, ..., and give each image of an array a cell.

    A matrix may be a DataFrame. If its column names are numbers, bar a shared prefix, they are the grid.
    """
    parts: list[Any] = [pd.DataFrame(index=pd.RangeIndex(rows))]
    for name, column in columns.items():
        if len(column) != rows:
            raise InputError(f"Column {name!r} has {len(column)} values for {rows} rows. Give one for each.")
        dimensions = getattr(column, "ndim", 1)
        if dimensions == 2 and column.shape[1] > 1:
            part = pd.DataFrame(column).reset_index(drop=True)
            parts.append(part.set_axis([f"{name}_{label}" for label in _labels(column)], axis=1))
        elif dimensions == 2:  # as scale() returns
            parts.append(pd.DataFrame({name: pd.DataFrame(column).iloc[:, 0].array}))
        elif dimensions == 1 and type(column) is np.ndarray:  # gathered, as a Series for each is slow
            if not isinstance(parts[-1], dict):
                parts.append({})
            parts[-1][name] = column
        else:
            parts.append(
                pd.Series(list(column) if dimensions > 2 else column).reset_index(drop=True).rename(name)
            )
    return pd.concat([pd.DataFrame(part) if isinstance(part, dict) else part for part in parts], axis=1)


def _labels(matrix: Any) -> list[str]:
    axis = axis_of_matrix(getattr(matrix, "columns", ()))
    return axis.labels() if axis else [str(number + 1) for number in range(np.shape(matrix)[1])]
