"""What an R user expects of a fit, where a Python user expects otherwise."""

from typing import Any

import numpy as np
import pandas as pd

from wavefmm.data.labels import axis_of_matrix
from wavefmm.readers.files import is_path, read

from .embedding import base
from .to_r import to_r


def as_r_reads(data: Any) -> Any:
    """Read a path, with its text as factors in R's order. The R package does this for data of its own."""
    return read_file(data) if is_path(data) else data


def read_file(path: str, **options: Any) -> Any:
    data: Any = read(path, **options)
    for name in list(data):
        column = data[name]
        plain = isinstance(column, pd.Series | np.ndarray) and column.ndim == 1 and column.dtype.kind in "OU"
        if plain and pd.api.types.infer_dtype(column) == "string":
            levels = list(pd.Series(column).dropna().unique())
            data[name] = pd.Categorical(column, [levels[n - 1] for n in base("order", to_r(levels))])
    return data


def default_grid(data: Any, response: str) -> Any:
    """The points of an array with no labels are counted from 1. Otherwise, return None."""
    values = data.get(response) if isinstance(data, pd.DataFrame | dict) else None
    if isinstance(values, pd.DataFrame) and axis_of_matrix(values.columns):
        return None
    if isinstance(values, pd.Series):  # the cells of an array column
        shapes = set(map(np.shape, values)) - {()} if values.dtype == object else set()
        shape = shapes.pop() if len(shapes) == 1 else ()
    else:
        shape = getattr(values, "shape", ())[1:]
    grid = [np.arange(1, size + 1) for size in shape]
    return grid if len(grid) > 1 else next(iter(grid), None)
