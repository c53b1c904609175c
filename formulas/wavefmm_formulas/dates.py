"""Dates and durations, as days or as labels."""

from typing import Any

import numpy as np
import pandas as pd

_DATES = ("datetime64", "datetime", "date")
_DURATIONS = ("timedelta64", "timedelta")
_DAY = pd.Timedelta(days=1)


def holds_dates(column: pd.Series) -> bool:
    return pd.api.types.infer_dtype(column, skipna=True) in _DATES


def holds_times(column: pd.Series) -> bool:
    """Whether these are dates or durations."""
    return pd.api.types.infer_dtype(column, skipna=True) in _DATES + _DURATIONS


def in_days(column: pd.Series) -> np.ndarray:
    """A date counts from the start of 1970, as in R."""
    if holds_dates(column):
        column = pd.to_datetime(column, utc=True) - pd.Timestamp(0, tz="UTC")
    return np.asarray((pd.to_timedelta(column) / _DAY).to_numpy(dtype=float, na_value=np.nan))


def parsed_dates(text: Any) -> pd.Series:
    """Only the order year, month, day is read, as any other would be a guess."""
    labels = pd.Series(np.atleast_1d(np.asarray(text, dtype=object)))
    dates = pd.to_datetime(labels.astype(str), format="ISO8601", errors="coerce")
    if dates.isna().any():
        raise ValueError(f"{labels[dates.isna()].iloc[0]!r} is not a date written as 2024-12-31")
    return dates


def date_labels(column: pd.Series) -> np.ndarray:
    """Text that sorts as the dates do."""
    stamps = (pd.Timestamp(value).tz_localize(None).isoformat(" ") for value in column)
    return np.array([stamp.removesuffix(" 00:00:00") for stamp in stamps], dtype=object)
