"""Give each curve the covariates of its key."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion


def as_sheet(covariates: Any) -> pd.DataFrame:
    if isinstance(covariates, pd.DataFrame):
        return covariates
    vectors = isinstance(covariates, Mapping) and all(np.ndim(v) == 1 for v in covariates.values())
    if not vectors or len({len(column) for column in covariates.values()}) != 1:
        raise InputError("covariates= must be a table, or a file that holds one.")
    return pd.DataFrame(covariates)


def join_in_order(volumes: dict[str, Any], covariates: pd.DataFrame) -> dict[str, Any]:
    """The volumes of one image have no key, so the table follows their order."""
    if len(volumes["y"]) != len(covariates) or "y" in covariates:
        raise InputError(
            f"There are {len(volumes['y'])} volumes and {len(covariates)} rows of covariates. Give a row for "
            "each volume, in the same order, and no column y."
        )
    return dict(covariates) | volumes


def join(
    curves: Any, covariates: pd.DataFrame, key: str | Sequence[str] | None
) -> pd.DataFrame | dict[str, Any]:
    """The curves keep their order, and none is lost or repeated."""
    shared = [name for name in covariates if name in curves]
    keys = shared if key is None else [key] if isinstance(key, str) or not np.iterable(key) else list(key)
    if not keys:
        raise InputError(
            "The curves and the covariates have no column in common. Give both the same key; or with "
            "layout='columns', name with key= the column of the covariates that has the curves' headers."
        )
    for name in keys:
        for side, data in (("curves", curves), ("covariates", covariates)):
            if name not in data or np.ndim(data[name]) != 1:
                raise InputError(f"The {side} have no column {name!r} for key=. {suggestion(name, data)}")
            if pd.isna(data[name]).any():
                row = np.argmax(pd.isna(data[name])) + 1
                raise InputError(f"The {side} have no {name!r} in their row {row} of data. Fill it in.")
    left_keys, other = (
        pd.MultiIndex.from_arrays([key_labels(d[name]) for name in keys]) for d in (curves, covariates)
    )
    if other.has_duplicates:
        raise InputError(
            f"The covariates have several rows for {_named(keys, other[other.duplicated()][0])}. "
            "Keep one, or add to key= the column that tells them apart."
        )
    rows = other.get_indexer(left_keys)
    if (rows < 0).any():
        absent = left_keys[rows < 0].unique()
        raise InputError(
            f"The covariates have no row for {listing((_named(keys, one) for one in absent), 5)}. "
            "Add them, or correct their spelling."
        )
    matched = covariates.iloc[rows].reset_index(drop=True)
    for name in shared:
        if name not in keys and (
            np.ndim(curves[name]) != 1 or key_labels(curves[name]) != key_labels(matched[name])
        ):
            raise InputError(f"Both files have a column {name!r}, and they disagree. Rename or drop one.")
    added = matched.drop(columns=shared)
    if not isinstance(curves, pd.DataFrame):
        return {**curves, **added}
    joined = pd.concat([curves, added], axis=1)
    joined.attrs = curves.attrs
    return joined


def key_labels(column: Any) -> list[str]:
    """One file may hold as 7 what the other holds as 7.0 or "7"."""
    values = pd.Series(column).astype(object).tolist()
    return [
        "" if pd.isna(v) else str(int(v) if isinstance(v, float) and v.is_integer() else v) for v in values
    ]


def _named(keys: Sequence[Any], values: Sequence[Any]) -> str:
    return " with ".join(f"{name} {value!r}" for name, value in zip(keys, values, strict=True))
