"""Find the curves in a table that has a row for each point."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion, warn
from .curves import UNITS, Curves, Ragged, numeric_array
from .domain import Domain
from .labels import axis_of

_LEAST_FILLED = 0.5
#: Positions are one if they differ by the rounding of single precision, and by little of a step.
_ROUNDING = 2e-7
_OF_A_STEP = 1e-3


def long_curves(data: pd.DataFrame, response: str, curve: list[str], grid: Any, ragged: bool) -> Any:
    """Return `Curves`; or if they are to be resampled, `Ragged`, which needs no ``grid``."""
    if not curve or not (isinstance(grid, str) or (ragged and grid is None)):
        raise InputError(
            "Long data need curve= and grid=, the names of the identifying and position columns."
        )
    placing = [*curve] if grid is None else [grid, *curve]
    for name in (response, *placing):
        if list(data.columns).count(name) != 1:
            raise InputError(f"The data need one column named {name!r}. {suggestion(name, data.columns)}")
        if name != response and (data[name].isna().any() or data.empty):
            where = f", first in row {int(data[name].isna().to_numpy().argmax()) + 1} of the data"
            raise InputError(
                f"Column {name!r} has missing values{where if len(data) else ''}, so some points have no "
                "place. Fill it in; or delete that row, if it holds units or a rule."
            )
    number = data.groupby(curve, sort=False, observed=True).ngroup().to_numpy()
    value = numeric_array(data[response], response)
    counts = np.bincount(number)
    grouped: Any = data.drop(columns=[response] if grid is None else [response, grid]).groupby(number)
    table = grouped.first()
    varying = {name for name in grouped.obj if grouped[name].nunique().max() > 1}
    changes = {name: _first_change(data, name, number, curve) for name in varying}
    if grid is None:
        parts = np.split(np.argsort(number, kind="stable"), np.cumsum(counts)[:-1])
        stretched = Ragged.stretched([value[part] for part in parts], table, frozenset(varying))
        return replace(stretched, changes=changes)
    positions, point, unit = _positions(data[grid])
    if not ragged:
        positions, point = _without_rounding_error(positions, point, number, counts.max())
    if not ragged and len(data) < _LEAST_FILLED * len(counts) * len(positions):
        raise InputError(
            f"The curves do not share a grid: they have {counts.mean():.1f} points each, out of "
            f"{len(positions)} positions. For dense curves pass resample=True; for a few irregular "
            "points a subject, use wf.fit_sparse."
        )
    if _has_repeats(number, point):
        first = data[pd.Series(number * len(positions) + point).duplicated().to_numpy()].iloc[0]
        raise InputError(
            f"The curve with {listing(f'{name}={first[name]}' for name in curve)} has two values at "
            f"{grid}={first[grid]}. Add to curve= the column that tells them apart."
        )
    if not unit and isinstance(units := data.attrs.get(UNITS), dict):
        unit = str(units.get(grid, ""))
    changing = frozenset({grid, *varying})
    if ragged:
        parts = np.split(np.lexsort((point, number)), np.cumsum(counts)[:-1])
        curve_positions = [positions[point[part]] for part in parts]
        return Ragged(
            [value[part] for part in parts], curve_positions, table, grid, unit, changing, {}, changes
        )
    values = np.full((len(counts), len(positions)), np.nan)
    values[number, point] = value
    _warn_of_near_positions(positions, values, grid)
    return Curves(values, table, Domain((positions,), (grid,), units=(unit,)), changing, changes=changes)


def _first_change(data: pd.DataFrame, name: Any, number: np.ndarray, curve: list[str]) -> str:
    """Return, in words, a row in which a column departs from the commonest value of its curve."""
    column = data[name]
    counts = column.groupby(number).nunique()
    rows = np.flatnonzero((number == counts.index[np.argmax(counts > 1)]) & column.notna().to_numpy())
    codes, values = pd.factorize(column.iloc[rows])
    usual = int(np.bincount(codes).argmax())
    odd = int(np.argmax(codes != usual))
    which = listing(f"{key}={data[key].iloc[rows[odd]]}" for key in curve)
    return (
        f"row {rows[odd] + 1} of the data has {str(values[codes[odd]])!r}, where the curve with {which} "
        f"mostly has {str(values[usual])!r}"
    )


def _positions(column: pd.Series) -> tuple[np.ndarray, np.ndarray, str]:
    """Return the sorted positions, the number of each row's, and their unit. They may be labels."""
    codes, distinct = pd.factorize(column)
    axis = axis_of(distinct) if _are_labels(distinct) else None
    column_positions = (
        axis.positions if axis else numeric_array(column.iloc[np.unique(codes, True)[1]], str(column.name))
    )
    positions, places = np.unique(column_positions.astype(float), return_inverse=True)
    return positions, places[codes], axis.unit if axis else ""


def _are_labels(distinct: Any) -> bool:
    words = distinct.dtype.kind == "O" and all(isinstance(one, str) for one in distinct)
    return words and bool(pd.to_numeric(pd.Series(list(distinct)), errors="coerce").isna().any())


def _has_repeats(number: np.ndarray, point: np.ndarray) -> bool:
    cells = number * (point.max() + 1) + point
    cells.sort()
    return bool((cells[1:] == cells[:-1]).any())


def _without_rounding_error(
    positions: np.ndarray, point: np.ndarray, number: np.ndarray, most: int
) -> tuple[np.ndarray, np.ndarray]:
    """Make one position of 0.3 and 0.1 + 0.2, unless a curve has both."""
    slack = min(_ROUNDING * np.abs(positions).max(), _OF_A_STEP * np.ptp(positions) / most)
    starts = np.diff(positions, prepend=-np.inf) > slack
    if starts.all() or _has_repeats(number, merged := (np.cumsum(starts) - 1)[point]):
        return positions, point
    runs = np.split(positions, np.flatnonzero(starts)[1:])
    return np.array([min(run.tolist(), key=lambda value: len(repr(value))) for run in runs]), merged


def _warn_of_near_positions(positions: np.ndarray, values: np.ndarray, name: str) -> None:
    for n in np.flatnonzero(np.diff(positions) < 0.05 * np.ptp(positions) / len(positions)):
        if np.isnan(values[:, n] + values[:, n + 1]).all():
            warn(
                f"Some curves have {name}={positions[n]:.12g} and others {positions[n + 1]:.12g}, which were "
                "kept as two positions. If they are one, round the column, or pass resample=True."
            )
            return
