"""The tables and labelled arrays of other packages: polars, Arrow, xarray, MNE and nibabel."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion, warn
from ..support.limits import crowds_memory
from .domain import Domain, make_domain
from .labels import Axis, axis_of_matrix, names_an_axis
from .nifti import is_volume, read_volumes
from .optional import comes_from
from .recordings import channels_of, is_recording, recorded_covariates, signals_of


@dataclass(frozen=True, eq=False)
class Labelled:
    """(curves, *shape) values that came with their own grid, which need not be in order."""

    values: Any
    domain: Domain

    def __len__(self) -> int:
        return len(self.values)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self.values, dtype)


def as_pandas(data: Any) -> Any:
    """Convert a table or column of polars or Arrow, and return anything else as it is."""
    if comes_from(data, "polars"):
        data = data.collect() if hasattr(data, "collect") else data
        if not hasattr(data, "columns"):
            return as_pandas(data.to_frame()).iloc[:, 0]
        # Only an Enum has an order of levels; a Categorical's is that in which they were met.
        unordered = {name: str for name, kind in data.schema.items() if str(kind).startswith("Categorical")}
        data = data.cast(unordered).to_arrow()
    if not (comes_from(data, "pyarrow") and hasattr(data, "column_names")):
        return data
    table = data.to_pandas(integer_object_nulls=True)
    for name in table.select_dtypes(exclude="number"):  # whole numbers with gaps, which floats would round
        if table[name].dtype == object and pd.api.types.infer_dtype(table[name]) == "integer":
            table[name] = pd.array(table[name].tolist())
    return table


def as_data(data: Any, response: str, curve: Any = None) -> tuple[Any, Any]:
    """Return a DataFrame or a mapping, and what is left of ``curve``, which may name a dimension."""
    data = as_pandas(data)
    if comes_from(data, "xarray"):
        return _from_xarray(data, response, curve), None
    if is_recording(data):
        return {response: _from_recording(data)} | recorded_covariates(data), curve
    if isinstance(data, pd.DataFrame) and data.columns.nlevels > 1:  # as pivot() returns
        names = ["_".join(str(part) for part in name if part != "") for name in data.columns]
        return data.set_axis(names, axis=1), curve
    if isinstance(data, Mapping) and curve is None and response in data:
        response_values = labelled(given := data[response])
        if response_values is not given:
            return _carried_covariates(given) | dict(data) | {response: response_values}, curve
    return data, curve


def labelled(values: Any) -> Any:
    """Return a response as `Labelled` if it has a grid of its own, and otherwise as it is."""
    values = as_pandas(values)
    if isinstance(values, pd.DataFrame) and (axis := axis_of_matrix(values.columns)):
        return Labelled(values, Domain((axis.positions,), ("position",), units=(axis.unit,)))
    if comes_from(values, "xarray") and hasattr(values, "coords") and values.ndim > 1:
        return _from_array(values)
    if is_recording(values):
        return _from_recording(values)
    listed = isinstance(values, list | tuple) or getattr(values, "ndim", 0) == 1
    if is_volume(values) or (listed and len(values) and all(map(is_volume, values))):
        volumes, space = read_volumes(values)
        return Labelled(volumes, Domain(make_domain(volumes.shape[1:]).axes, ("i", "j", "k"), space=space))
    return values


def covariates_of(data: Any) -> Any:
    """Return the covariates of Epochs or a DataArray, and anything else as it is."""
    return _carried_covariates(data) or data


def _carried_covariates(values: Any) -> dict[str, Any]:
    if is_recording(values):
        return recorded_covariates(values)
    if comes_from(values, "xarray") and getattr(values, "ndim", 0) > 1 and hasattr(values, "coords"):
        return _along(values.coords, values.dims[0])
    return {}


def _from_recording(recording: Any) -> Labelled:
    names = channels_of(recording)
    values, grid = signals_of(recording, names)  # which drops bad epochs, and their metadata
    if len(names) == 1:
        return Labelled(values[:, 0], grid)
    warn(
        f"The channels {listing(names, 4)} are fitted as the rows of an image, counted from 0. "
        "To fit each as a curve, with its own name and scale, pass channels=True; or choose one with "
        "epochs.pick(name)."
    )
    return with_channel_axis(values, grid)


def with_channel_axis(values: np.ndarray, grid: Domain) -> Labelled:
    """Return (curves, channels, *grid) values, with the channels counted from 0."""
    counts = np.arange(values.shape[1], dtype=float)
    return Labelled(values, Domain((counts, *grid.axes), ("channel", *grid.names), units=("", *grid.units)))


def _from_xarray(data: Any, response: str, curve: Any) -> dict[str, Any]:
    if not hasattr(data, "data_vars"):
        data = data.to_dataset(name=response)
    if response not in data:
        raise InputError(f"The data have no variable {response!r}. {suggestion(response, data)}")
    array = data[response]
    if array.ndim < 2:
        raise InputError(f"{response!r} needs two dimensions. For long data, pass data.to_dataframe().")
    if curve is not None:
        if curve not in array.dims:
            raise InputError(f"curve= names the dimension of the curves. {suggestion(curve, array.dims)}")
        array = array.transpose(curve, ...)
    elif names_an_axis(array.dims[0]) and not any(map(names_an_axis, array.dims[1:])):
        raise InputError(
            f"The first dimension of {response!r} is {array.dims[0]!r}, which looks like its grid. Name the "
            f"dimension of the curves, as in curve={array.dims[-1]!r}."
        )
    return _along(data.variables, array.dims[0]) | {response: _from_array(array)}


def _along(variables: Any, dimension: Any) -> dict[str, Any]:
    """A Series keeps a categorical's order of levels."""
    return {
        str(n): pd.Series(variable.data) for n, variable in variables.items() if variable.dims == (dimension,)
    }


def _from_array(array: Any) -> Labelled:
    axes = [_coordinate(array[name]) for name in array.dims[1:]]
    names = tuple(map(str, array.dims[1:]))
    if all(name.startswith("dim_") for name in names):  # xarray's own, for want of any
        names = make_domain(array.shape[1:]).names
    values = array if array.chunks or crowds_memory(3 * array.nbytes) else array.to_numpy()
    return Labelled(
        values, Domain(tuple(a.positions for a in axes), names, units=tuple(a.unit for a in axes))
    )


def _coordinate(coordinate: Any) -> Axis:
    values = coordinate.to_numpy()
    if values.dtype.kind == "m":
        return Axis(values / np.timedelta64(1, "s"), "s")
    if values.dtype.kind == "M":
        return Axis((values - values.min()) / np.timedelta64(1, "D"), "days")
    if values.dtype.kind in "fiu":
        return Axis(values.astype(float), str(coordinate.attrs.get("units", "")))
    return axis_of_matrix(values) or Axis(np.arange(len(values), dtype=float))
