"""Python's results as R's values."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from .embedding import base, interface

_NA_BITS = 0x7FF80000000007A2
_LARGEST_INTEGER = 2**31 - 1


def to_r(value: Any) -> Any:
    """Arrays keep their axes, NaN becomes NA, and a dataclass a list of its public fields and its text."""
    r = interface()
    if value is None:
        return r.NULL
    if isinstance(value, r.Sexp):
        return value
    if isinstance(value, pd.DataFrame):
        return _frame(value)
    if isinstance(value, pd.Categorical):
        levels = np.array([label(level) for level in value.categories], dtype=object)
        codes = base("match", _vector(value.codes.astype(int)), _vector(np.arange(len(levels))))
        return with_attributes(codes, {"levels": levels, "class": "factor"})
    if dataclasses.is_dataclass(value):
        names = [field.name for field in dataclasses.fields(value) if not field.name.startswith("_")]
        return to_r({name: getattr(value, name) for name in names} | {"text": repr(value)})
    if isinstance(value, Mapping):
        names = [label(name) for name in value]
        return with_attributes(r.ListSexpVector([to_r(part) for part in value.values()]), {"names": names})
    if isinstance(value, list | tuple):
        if all(isinstance(part, str) for part in value):
            return r.StrSexpVector(value)
        return r.ListSexpVector([to_r(part) for part in value])
    array = np.asarray(value)
    vector = _vector(array.ravel(order="F"))
    return with_attributes(vector, {"dim": np.array(array.shape)}) if array.ndim > 1 else vector


def label(level: Any) -> str:
    """Write a level as R does, in which 3.0 is 3."""
    if isinstance(level, bool | np.bool_):
        return str(level).upper()
    return str(int(level) if isinstance(level, float) and level.is_integer() else level)


def with_attributes(value: Any, attributes: Mapping[str, Any]) -> Any:
    for name, attribute in attributes.items():
        value = base("attr<-", value, name, to_r(attribute))
    return value


def _vector(values: np.ndarray) -> Any:
    r = interface()
    kind = values.dtype.kind
    if kind not in "biuf":
        return r.StrSexpVector([r.NA_Character if pd.isna(item) else label(item) for item in values])
    numbers = np.array(values, dtype=float)
    numbers.view(np.uint64)[np.isnan(numbers)] = _NA_BITS
    vector = r.FloatSexpVector.from_memoryview(numbers.data) if len(numbers) else base("double")
    if kind == "b":
        return base("as.logical", vector)
    small = kind != "f" and np.abs(numbers).max(initial=0) <= _LARGEST_INTEGER
    return base("as.integer", vector) if small else vector


def _frame(table: pd.DataFrame) -> Any:
    """A named index becomes the first column, and an index of text the row names."""
    attributes = {str(name): attribute for name, attribute in table.attrs.items()}
    rows = np.arange(1, len(table) + 1)
    if table.index.name is not None:
        table = table.reset_index(allow_duplicates=True)
    elif len(table) and all(isinstance(name, str) for name in table.index):
        rows = table.index.to_numpy(dtype=object)
    columns = [
        to_r(column.array if column.dtype == "category" else column.infer_objects().to_numpy())
        for _, column in table.items()
    ]
    attributes |= {"names": list(map(label, table.columns)), "row.names": rows, "class": "data.frame"}
    return with_attributes(interface().ListSexpVector(columns), attributes)
