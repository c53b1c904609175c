"""A table's columns as the two things a design knows: numbers and factors."""

import numbers
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from .dates import holds_times, in_days
from .errors import InputError


def as_factor(values: Any) -> "pd.Categorical[Any]":
    """Return a factor with no unused level. A declared order is kept; otherwise levels are sorted."""
    series = pd.Series(values)
    if isinstance(series.dtype, pd.CategoricalDtype):
        return pd.Categorical(series).remove_unused_categories()
    if pd.api.types.is_float_dtype(series):
        present = series.dropna()
        if ((present % 1 == 0) & (present.abs() < 2**53)).all():
            series = series.astype("Int64")  # level 3 is the same whether or not a NaN made it 3.0
    factor = pd.Categorical(series)
    return factor.rename_categories(pd.Index(factor.categories.tolist(), dtype=object))


def as_variable(column: pd.Series) -> np.ndarray | pd.Categorical:
    """Return floats for a column of numbers or dates, whatever its dtype, and a factor for the rest."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        return as_factor(column)
    kind = pd.api.types.infer_dtype(column, skipna=True)
    if kind in ("string", "boolean", "empty"):
        return as_factor(column)
    if kind in ("integer", "floating", "mixed-integer-float", "decimal"):
        return np.asarray(pd.to_numeric(column).to_numpy(dtype=float, na_value=np.nan))
    if holds_times(column):
        return in_days(column)
    words = [v for v in column.dropna() if not isinstance(v, numbers.Real | Decimal)]
    if not words:
        return np.asarray(column.to_numpy(dtype=float, na_value=np.nan))
    if isinstance(words[0], str):
        raise InputError(
            f"Column {column.name!r} mixes text, such as {words[0]!r}, with other values. "
            "Use NaN for a missing number, or make the whole column text."
        )
    raise InputError(
        f"Column {column.name!r} holds {type(words[0]).__name__} values. "
        "Convert it to numbers (days since the start, say) or to text."
    )
