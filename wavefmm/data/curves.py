"""Curves with their covariates, and the checks that every layout shares."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .domain import Domain
from .lazy import Rows, require_finite

#: What a reader may note in a table's ``attrs``: a dict of the columns' units; the name of a wide table's
#: axis; and the columns of a long table that have the curve and the position.
UNITS = "units"
AXIS_NAME = "wavefmm.axis"
LONG_COLUMNS = "wavefmm.long"


@dataclass(frozen=True, eq=False)
class Curves:
    """``values`` is (curves, *shape), with NaN where a point is missing; ``table`` has a row a curve.

    ``varying`` names the columns of a long table that change within a curve. ``doubts`` says why a column
    may have been misread, if the model does not use it. ``order`` is the index that sorted the points of a
    curve, if they were in another order.
    """

    values: Rows
    table: pd.DataFrame
    domain: Domain
    varying: frozenset[str] = field(default_factory=frozenset)
    doubts: dict[Any, str] = field(default_factory=dict)
    order: tuple[Any, ...] = ()
    #: For each of the ``varying`` columns, a row in which it changes, in words.
    changes: dict[Any, str] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class Ragged:
    """As `Curves`, but each has its own increasing ``positions``, along the axis ``name``."""

    values: list[np.ndarray]
    positions: list[np.ndarray]
    table: pd.DataFrame
    name: str
    unit: str = ""
    varying: frozenset[str] = field(default_factory=frozenset)
    doubts: dict[Any, str] = field(default_factory=dict)
    changes: dict[Any, str] = field(default_factory=dict)

    @classmethod
    def of(cls, curves: Curves) -> "Ragged":
        if curves.values.ndim > 2:
            raise InputError("resample= works on curves, not images. Resize the images beforehand.")
        values = list(np.asarray(curves.values))
        domain = curves.domain
        axis = domain.names[0], domain.unit(0)
        return cls(values, [domain.grid] * len(values), curves.table, *axis, curves.varying, curves.doubts)

    @classmethod
    def stretched(
        cls, values: list[np.ndarray], table: pd.DataFrame, varying: frozenset[str] = frozenset()
    ) -> "Ragged":
        """Each curve runs from 0 to 100% of its own length."""
        if short := [number for number, value in enumerate(values) if len(value) < 2]:
            raise InputError(f"Curve {short[0] + 1} of {len(values)} has under two points. Leave it out.")
        return cls(
            values, [np.linspace(0, 100, len(value)) for value in values], table, "position", "%", varying
        )


def numeric_array(values: Any, name: str) -> np.ndarray:
    """Return ``values`` as floats, with NaN for whatever marks a missing value."""
    if isinstance(values, pd.DataFrame | pd.Series):
        values = _numeric_table(values)
    if isinstance(values, np.ma.MaskedArray):
        values = np.ma.filled(values.astype(float), np.nan)
    try:
        array = np.asarray(values)
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"it holds {array.dtype}")
        array = array if array.dtype.kind == "f" else array.astype(float)
    except (TypeError, ValueError) as error:
        raise InputError(
            f"{name} must be a rectangular array of real numbers ({error}). "
            "For curves of differing lengths, resample=101 stretches each to 0 to 100%; or with a grid= for "
            "each curve, puts them on one."
        ) from error
    require_finite(array, name)
    return array


def _numeric_table(table: pd.DataFrame | pd.Series) -> np.ndarray:
    frame = table.to_frame() if isinstance(table, pd.Series) else table
    for position, dtype in enumerate(frame.dtypes):
        if pd.api.types.is_numeric_dtype(dtype) and not pd.api.types.is_complex_dtype(dtype):
            continue
        column = frame.iloc[:, position].astype(object)
        bad = column.notna() & pd.to_numeric(column, errors="coerce").isna()
        if pd.api.types.is_complex_dtype(dtype) or pd.api.types.is_datetime64_any_dtype(dtype):
            bad = column.notna()
        if bad.any():
            raise InputError(
                f"Column {column.name!r} has {column[bad].iloc[0]!r} in row {column.index[bad][0]}, "
                "where a number belongs. Correct it, or use NaN to mark it missing."
            )
        frame = frame.copy(deep=False)
        frame.isetitem(position, pd.to_numeric(column).array)
    return np.asarray(frame.to_numpy(dtype=float, na_value=np.nan)).reshape(table.shape)
