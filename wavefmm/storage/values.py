"""Values that JSON lacks, as tagged JSON and arrays. Only the types listed here can come out of a file."""

import datetime
import math
from collections.abc import Callable
from decimal import Decimal
from typing import Any
from uuid import UUID

import numpy as np
import pandas as pd
from scipy import sparse

from ..errors import InputError
from ..support.packing import Packed
from .arrays import TYPES
from .damage import check

#: Values nested in dicts and lists, as a group of a saved fit holds them.
Tree = dict[str, Any]

#: Each tag's type, and the functions to and from its parts. A subclass comes before its base.
_SCALARS: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "int": (int, str, int),
    "float": (float, repr, float),
    "tuple": (tuple, list, tuple),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "decimal": (Decimal, str, Decimal),
    "uuid": (UUID, str, UUID),
    "NA": (type(pd.NA), lambda _: None, lambda _: pd.NA),
    "NaT": (type(pd.NaT), lambda _: None, lambda _: pd.NaT),
    "timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "duration": (datetime.timedelta, lambda v: pd.Timedelta(v).value, pd.Timedelta),
    "period": (pd.Period, lambda v: [v.ordinal, v.freqstr], lambda p: pd.Period(ordinal=p[0], freq=p[1])),
    "interval": (pd.Interval, lambda v: [v.left, v.right, v.closed], lambda p: pd.Interval(*p)),
}


def is_json(value: Any) -> bool:
    """Whether any reader of JSON gets this scalar back exactly."""
    if isinstance(value, int):
        return abs(value) <= 2**53
    return value is None or isinstance(value, str) or (isinstance(value, float) and math.isfinite(value))


def take_apart(value: Any) -> tuple[str, Any]:
    """Return a value's tag and its simpler parts."""
    if sparse.issparse(value):
        rows = sparse.csr_array(value)
        return "sparse", {
            "shape": list(rows.shape),
            "data": rows.data,
            "indices": rows.indices,
            "indptr": rows.indptr,
        }
    if isinstance(value, Packed):
        return "packed", {
            "codes": value.codes,
            "base": value.base,
            "step": value.step,
            "log": value.logarithmic,
        }
    if isinstance(value, pd.DataFrame):
        columns = [_column_parts(value.iloc[:, number]) for number in range(value.shape[1])]
        return "table", {"names": list(value.columns), "index": _index_parts(value.index), "columns": columns}
    for tag, (kind, parts_of, _) in _SCALARS.items():
        if isinstance(value, kind):
            return tag, parts_of(value)
    raise InputError(
        f"The value {value!r}, of type {type(value).__name__}, cannot be saved. "
        "Convert it to numbers or text before fitting."
    )


def put_together(tag: str, parts: Any) -> Any:
    if tag == "sparse":
        matrix = sparse.csr_array((parts["data"], parts["indices"], parts["indptr"]), tuple(parts["shape"]))
        matrix.check_format(full_check=True)
        return matrix
    if tag == "packed":
        base, step = (np.asarray(parts[name], np.float32) for name in ("base", "step"))
        check(parts["codes"].shape[1:] == base.shape == step.shape, "packed draws")
        return Packed(parts["codes"], base, step, bool(parts["log"]))
    if tag == "table":
        index = _index(parts["index"])
        columns = {number: _column(column) for number, column in enumerate(parts["columns"])}
        table = pd.DataFrame(columns, index=None if columns else range(len(index)))
        return table.set_axis(index).set_axis(pd.Index(parts["names"], tupleize_cols=False), axis=1)
    return _SCALARS[tag][2](parts)


def _column_parts(column: pd.Series) -> Tree:
    dtype = column.dtype
    if isinstance(dtype, pd.CategoricalDtype):
        levels = _column_parts(dtype.categories.to_series())
        return {
            "dtype": "category",
            "codes": column.cat.codes.to_numpy(),
            "levels": levels,
            "ordered": dtype.ordered,
        }
    if isinstance(dtype, np.dtype) and dtype.name in TYPES:
        return {"dtype": dtype.name, "values": column.to_numpy()}
    if pd.api.types.infer_dtype(column, skipna=False) == "string" and column.notna().all():
        codes, labels = pd.factorize(column)
        return {"dtype": str(dtype), "codes": codes, "labels": labels.tolist()}
    return {"dtype": str(dtype), "labels": column.astype(object).tolist()}


def _column(parts: Tree) -> pd.Series:
    if "values" in parts:
        return pd.Series(parts["values"])
    if parts["dtype"] == "category":
        levels = _column(parts["levels"])
        categories = pd.Index(levels, dtype=levels.dtype, tupleize_cols=False)
        return pd.Series(pd.Categorical.from_codes(parts["codes"], categories, parts["ordered"]))
    labels = pd.Series(parts["labels"], dtype=object)
    labels = labels.take(parts["codes"]).reset_index(drop=True) if "codes" in parts else labels
    try:
        return labels.astype(parts["dtype"])
    except (
        TypeError,
        ValueError,
        NotImplementedError,
    ):  # a type that this pandas lacks; the values are exact
        return labels


def _index_parts(index: pd.Index) -> Tree:
    # Not by its class: pandas 2 makes a plain index of a selection that pandas 3 keeps as a range.
    if index.dtype == np.int64 and index.names == [None] and index.equals(pd.RangeIndex(len(index))):
        return {"length": len(index)}
    levels = [_column_parts(index.get_level_values(n).to_series()) for n in range(index.nlevels)]
    return {"names": list(index.names), "levels": levels}


def _index(parts: Tree) -> pd.Index:
    if "length" in parts:
        return pd.RangeIndex(parts["length"])
    levels = [_column(level) for level in parts["levels"]]
    if len(levels) > 1:
        return pd.MultiIndex.from_arrays(levels, names=parts["names"])
    return pd.Index(levels[0], dtype=levels[0].dtype, name=parts["names"][0], tupleize_cols=False)
