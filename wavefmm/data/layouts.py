"""Find the curves in a wide table, a long table or a mapping."""

import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion
from .curves import Curves, numeric_array
from .domain import make_domain
from .lazy import LazyCurves, Rows, stays_put
from .resample import resample as resample_curves

_NUMBER = r"[-+]?(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?"
_LEAST_FILLED = 0.5


def find_curves(
    data: Any,
    response: str,
    *,
    curve: str | Sequence[str] | None = None,
    grid: Any = None,
    resample: Any = None,
) -> Curves:
    """Return the curves named ``response``, whichever layout the data have."""
    resample = None if resample is False else resample
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError(
            f"data must be a DataFrame, a mapping of arrays or a path, not {type(data).__name__}. "
            "For bare matrices, use Model.from_arrays."
        )
    if curve is not None:
        table = data if isinstance(data, pd.DataFrame) else _table(data, len(data.get(response, ())))
        return _long(table, response, [curve] if isinstance(curve, str) else list(curve), grid, resample)
    if isinstance(data, Mapping):
        return _mapping(data, response, grid, resample)
    if data.empty:
        raise InputError("The table is empty. Check the step that read or filtered it.")
    if list(data.columns).count(response) == 1 and np.ndim(data[response].dropna().head(1).tolist()) > 1:
        return _cells(data, response, grid, resample)
    return _wide(data, response, grid, resample)


def _shared_grid(values: Rows, table: pd.DataFrame, grid: Any, name: str, resample: Any) -> Curves:
    domain = make_domain(values.shape[1:], grid, name)
    if resample is not None:
        if values.ndim > 2:
            raise InputError("resample= works on curves, not images. Resize the images beforehand.")
        values, grid = resample_curves([domain.grid] * len(values), list(np.asarray(values)), resample)
        domain = make_domain(values.shape[1:], grid, name)
    return Curves(values, table, domain)


def _table(columns: Mapping[str, Any], rows: int) -> pd.DataFrame:
    """Return the entries that have a value for each curve, matched by position and not by index."""
    usable = {}
    for name, column in columns.items():
        if isinstance(column, pd.Series):
            column = column.array
        elif getattr(column, "ndim", 0) == 1 and hasattr(type(column), "chunks"):
            column = np.asarray(column)
        if isinstance(column, list | tuple | range) or getattr(column, "ndim", 0) == 1:
            usable[name] = column
    return pd.DataFrame({n: c for n, c in usable.items() if len(c) == rows}, index=pd.RangeIndex(rows))


def check_lengths(data: Any, needed: Sequence[str], curves: Curves) -> None:
    """Explain why a covariate that the data seem to have is not in the table of curves."""
    for name in needed:
        if name in curves.varying:
            raise InputError(
                f"{name!r} changes within a curve, but a covariate has one value for each curve. "
                "Add it to curve= if it marks separate curves, or leave it out."
            )
        if isinstance(data, Mapping) and name in data and name not in curves.table:
            raise InputError(
                f"{name!r} has shape {np.shape(data[name])}, but there are {len(curves.table)} curves. "
                "Give one value for each curve; the response has the curves along its first axis."
            )


def _mapping(data: Mapping[str, Any], response: str, grid: Any, resample: Any) -> Curves:
    if response not in data:
        raise InputError(f"The data have no entry {response!r}. {suggestion(response, data)}")
    others = {name: column for name, column in data.items() if name != response}
    name = "position"
    if isinstance(grid, str):
        if grid not in others:
            raise InputError(f"The data have no entry {grid!r} for grid=. {suggestion(grid, others)}")
        name, grid = grid, others.pop(grid)
    if resample is not None and np.iterable(grid) and np.ndim(next(iter(grid), 0)):
        own, grid = [numeric_array(one, response) for one in data[response]], list(grid)
        if len(own) != len(grid):
            raise InputError(f"There are {len(own)} curves and {len(grid)} grids. Give one for each curve.")
        positions = [make_domain(one.shape, axis).grid for one, axis in zip(own, grid, strict=True)]
        even, grid = resample_curves(positions, own, resample)
        return _shared_grid(even, _table(others, len(even)), grid, name, None)
    values = _array_of_curves(data[response], response)
    if values.ndim < 2 or not values.size:
        raise InputError(
            f"{response!r} has shape {values.shape}, but must be (curves, points). "
            "For long data, with a row for each point, name the columns with curve= and grid=."
        )
    return _shared_grid(values, _table(others, len(values)), grid, name, resample)


def _array_of_curves(values: Any, name: str) -> Rows:
    if isinstance(values, LazyCurves):
        return values
    return LazyCurves(values, name) if stays_put(values) else numeric_array(values, name)


def _cells(data: pd.DataFrame, response: str, grid: Any, resample: Any) -> Curves:
    """A column whose every cell holds a whole curve."""
    blank = np.full(np.shape(data[response].dropna().iloc[0]), np.nan)
    cells = [cell if np.ndim(cell) else blank for cell in data[response]]
    found = _mapping({response: cells}, response, grid, resample)
    return Curves(found.values, data.drop(columns=response), found.domain)


def _wide(data: pd.DataFrame, response: str, grid: Any, resample: Any) -> Curves:
    if isinstance(grid, str):
        raise InputError(
            f"grid={grid!r} names a column, so the table is long. Also name the column(s) that "
            "identify a curve, with curve=. For a few irregular points a subject, use wf.fit_sparse."
        )
    stem = re.escape(response)  # R writes a matrix column y with headers y_1 ... as y.y_1 ...
    for pattern in (rf"{stem}((?:\.{stem})?[_.]?)({_NUMBER})", f"()({_NUMBER})"):
        matches = {i: m for i, name in enumerate(data.columns) if (m := re.fullmatch(pattern, str(name)))}
        if matches:
            break
    else:
        stems = {re.sub(r"[_.]?[0-9.]+$", "", str(name)) for name in data.columns if str(name)[-1:].isdigit()}
        hint = suggestion(response, stems) if stems else ""
        if response in data.columns:
            hint = (
                "For long data, with a row for each point, name the columns with curve= and grid=. "
                "For a few irregular points a subject, use wf.fit_sparse."
            )
        raise InputError(
            f"No columns hold the curves of {response!r}: they are named {response}_1, {response}_2 and "
            f"so on, or by numbers alone. {hint}".strip()
        )
    styles = {match[1]: match[0] for match in matches.values()}
    if len(styles) > 1:
        raise InputError(
            f"The columns of {response!r} are named in more than one way ({listing(styles.values())}). "
            "Rename those that are not part of the curve."
        )
    order = sorted(matches, key=lambda i: float(matches[i][2]))
    positions = np.array([float(matches[i][2]) for i in order])
    repeated = np.flatnonzero(np.diff(positions) == 0)
    if len(repeated):
        raise InputError(f"Two columns have the position {positions[repeated[0]]:g}. Rename or drop one.")
    table = data.iloc[:, [i for i in range(data.shape[1]) if i not in matches]]
    values = numeric_array(data.iloc[:, order], response)
    return _shared_grid(values, table, positions if grid is None else grid, "position", resample)


def _long(data: pd.DataFrame, response: str, curve: list[str], grid: Any, resample: Any) -> Curves:
    if not isinstance(grid, str) or not curve:
        raise InputError(
            "Long data need curve= and grid=, the names of the identifying and position columns."
        )
    for name in (response, grid, *curve):
        if list(data.columns).count(name) != 1:
            raise InputError(f"The data need one column named {name!r}. {suggestion(name, data.columns)}")
        if name != response and (data[name].isna().any() or data.empty):
            raise InputError(f"Column {name!r} has missing values, so some points have no place. Fill it in.")
    number = data.groupby(curve, sort=False, observed=True).ngroup().to_numpy()
    position, value = numeric_array(data[grid], grid), numeric_array(data[response], response)
    positions, point = np.unique(position, return_inverse=True)
    count = number.max() + 1
    twice = pd.Series(number * len(positions) + point).duplicated().to_numpy()
    if resample is None and len(data) < _LEAST_FILLED * count * len(positions):
        raise InputError(
            f"The curves do not share a grid: they have {len(data) / count:.1f} points each, out of "
            f"{len(positions)} positions. For dense curves pass resample=True; for a few irregular "
            "points a subject, use wf.fit_sparse."
        )
    if twice.any():
        first = data[twice].iloc[0]
        raise InputError(
            f"The curve with {listing(f'{name}={first[name]}' for name in curve)} has two values at "
            f"{grid}={first[grid]}. Add to curve= the column that tells them apart."
        )
    if resample is None:
        values = np.full((count, len(positions)), np.nan)
        values[number, point] = value
    else:
        parts = np.split(np.lexsort((position, number)), np.cumsum(np.bincount(number))[:-1])
        values, positions = resample_curves([position[p] for p in parts], [value[p] for p in parts], resample)
    grouped = data.drop(columns=[response, grid]).groupby(number)
    varying = {name for name, most in grouped.nunique().max().items() if most > 1} | {grid}
    domain = make_domain(values.shape[1:], positions, grid)
    return Curves(values, grouped.first(), domain, frozenset(varying))
