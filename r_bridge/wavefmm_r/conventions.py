"""What an R user expects of a fit, where a Python user expects otherwise."""

from typing import Any

import numpy as np
import pandas as pd

from wavefmm.data.channel_names import axis_of_channels, checked_names, names_in
from wavefmm.data.labels import axis_of_matrix
from wavefmm.errors import InputError
from wavefmm.readers.files import is_path, read
from wavefmm_formulas import Formula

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


def channel_options(data: Any, formula: Formula, options: dict[str, Any]) -> dict[str, Any]:
    """R counts axes and unnamed channels from 1. The axis of an array is settled here, for `default_grid`."""
    channels = options.get("channels")
    axis = options.get("channel_axis")
    if axis == 0:
        raise InputError("channel_axis counts the axes of one observation from 1, and -1 is the last.")
    axis = axis - 1 if type(axis) is int and axis > 0 else axis
    shape = () if formula.channels else _shape(data, formula.response)
    if len(shape) < 2 or channels is False or (channels is None and axis is None):
        return {"channel_axis": axis}
    channels = names_in(data, channels) if isinstance(channels, str) else channels
    names = None if channels is None or channels is True else checked_names(channels)
    if type(axis) is int and axis >= len(shape):
        raise InputError(f"One observation has {len(shape)} axes, so channel_axis cannot be {axis + 1}.")
    axis = axis_of_channels(axis, shape, names)
    return {"channels": names or range(1, shape[axis] + 1), "channel_axis": axis}


def default_grid(data: Any, response: str, channel_axis: int | None = None) -> Any:
    """The points of an array with no labels are counted from 1. Otherwise, return None."""
    grid = [np.arange(1, size + 1) for n, size in enumerate(_shape(data, response)) if n != channel_axis]
    return grid if len(grid) > 1 else next(iter(grid), None)


def _shape(data: Any, response: str) -> tuple[int, ...]:
    """That of one observation, if the response is an array with no labels."""
    values = data.get(response) if isinstance(data, pd.DataFrame | dict) else None
    if isinstance(values, pd.DataFrame) and axis_of_matrix(values.columns):
        return ()
    if isinstance(values, pd.Series):  # the cells of an array column
        shapes = set(map(np.shape, values)) - {()} if values.dtype == object else set()
        shape = shapes.pop() if len(shapes) == 1 else ()
    else:
        shape = getattr(values, "shape", ())[1:]
    return tuple(shape)
