"""Find the curves in whatever layout the data have, and put them on one increasing grid."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion, warn
from .angles import Turns, period_of, unwrapped, warn_of_wrapping
from .curves import LONG_COLUMNS, Curves, Ragged, numeric_array
from .domain import Domain
from .lazy import LazyCurves, Rows, stays_put
from .long import long_curves
from .mask import as_mask, with_mask, without_background
from .nifti import is_volume
from .objects import Labelled, as_data, as_pandas, labelled
from .resample import resampled
from .wide import wide_curves


def find_curves(
    data: Any,
    response: str,
    *,
    curve: str | Sequence[str] | None = None,
    grid: Any = None,
    resample: Any = None,
    mask: Any = None,
    unwrap: Any = None,
) -> Curves:
    """Return the curves named ``response``. The options are those of `Model`."""
    resample = None if resample is False else resample
    if mask is not None and resample is not None:
        raise InputError("resample= would blend the background into mask=. Resample the curves beforehand.")
    data, curve = as_data(data, response, curve)
    given = data.get(response) if isinstance(data, Mapping) else None
    labelled_domain = given.domain if isinstance(given, Labelled) else None
    inside, space = (None, None) if mask is None else as_mask(mask, labelled_domain)
    found = _as_given(data, response, curve, grid, resample is not None, inside)
    if isinstance(found, Curves):
        if isinstance(mask, pd.Series) and isinstance(data, pd.DataFrame):  # whose grid is only now known
            inside = as_mask(mask, found.domain)[0]
        found = _in_order(found if inside is None else with_mask(found, inside, space))
    period = _period(found, response, unwrap)
    if resample is not None:
        found = found if isinstance(found, Ragged) else Ragged.of(found)
        found = resampled(
            replace(found, values=unwrapped(found.values, period)) if period else found, resample
        )
    assert isinstance(found, Curves)
    if not period:
        return found
    values = np.array(unwrapped(np.asarray(found.values), period))
    turns = Turns.of(values, period)
    return replace(found, values=turns.align(values), domain=replace(found.domain, turns=turns))


def check_lengths(data: Any, needed: Sequence[str], curves: Curves) -> None:
    """Explain why a covariate that the data seem to have is not in the table of curves."""
    for name in needed:
        if name in curves.varying:
            example = f": {curves.changes[name]}" if name in curves.changes else ""
            raise InputError(
                f"{name!r} changes within a curve, but a covariate has one value for each curve{example}. "
                "Correct it; add it to curve= if it marks separate curves; or leave it out."
            )
        if isinstance(data, Mapping) and name in data and name not in curves.table:
            raise InputError(
                f"{name!r} has shape {np.shape(data[name])}, but there are {len(curves.table)} curves. "
                "Give one value for each curve; the response has the curves along its first axis."
            )


def _as_given(data: Any, response: str, curve: Any, grid: Any, ragged: bool, mask: Any) -> Curves | Ragged:
    """The points are still in the user's order. With ``ragged``, each curve may have a grid of its own."""
    if not isinstance(data, pd.DataFrame | Mapping):
        raise InputError(
            "data must be a table, a mapping of arrays, an xarray object, MNE Epochs or a path, not "
            f"{type(data).__module__}.{type(data).__name__}. For bare matrices, use Model.from_arrays."
        )
    if curve is None and isinstance(data, pd.DataFrame) and LONG_COLUMNS in data.attrs and response in data:
        curve, position = data.attrs[LONG_COLUMNS]
        grid = position if grid is None else grid
    if curve is not None:
        table = data if isinstance(data, pd.DataFrame) else _table(data, len(data.get(response, ())))
        names = list(curve) if np.iterable(curve) and not isinstance(curve, str) else [curve]
        return long_curves(table, response, names, grid, ragged)
    if isinstance(data, Mapping):
        return _mapping(data, response, grid, ragged, mask)
    if data.empty:
        raise InputError("The table is empty. Check the step that read or filtered it.")
    first = data[response].dropna().head(1).tolist() if list(data.columns).count(response) == 1 else []
    if not first or not (is_volume(first[0]) or np.ndim(first[0])):
        return wide_curves(data, response, grid)
    # Every cell of the column holds a whole curve.
    blank = None if is_volume(first[0]) else np.full(np.shape(first[0]), np.nan)
    cells = labelled([cell if blank is None or np.ndim(cell) else blank for cell in data[response]])
    found = _mapping({response: cells}, response, grid, ragged, mask)
    return replace(found, table=data.drop(columns=response))


def _table(columns: Mapping[str, Any], rows: int) -> pd.DataFrame:
    """Return the entries that have a value for each curve. Any labels were matched by `aligned_data`."""
    usable = {}
    for name, column in columns.items():
        column = as_pandas(column)
        if isinstance(column, pd.Series):
            column = column.array
        elif getattr(column, "ndim", 0) == 1 and hasattr(type(column), "chunks"):
            column = np.asarray(column)
        if isinstance(column, list | tuple | range) or getattr(column, "ndim", 0) == 1:
            usable[name] = column
    return pd.DataFrame({n: c for n, c in usable.items() if len(c) == rows}, index=pd.RangeIndex(rows))


def _mapping(data: Mapping[str, Any], response: str, grid: Any, ragged: bool, mask: Any) -> Curves | Ragged:
    if response not in data:
        raise InputError(f"The data have no entry {response!r}. {suggestion(response, data)}")
    others = {name: column for name, column in data.items() if name != response}
    values = data[response]
    name = "position"
    values, given_domain = (values.values, values.domain) if isinstance(values, Labelled) else (values, None)
    if isinstance(grid, str) and given_domain and given_domain.names == (grid,):
        grid = None
    if isinstance(grid, str):
        if grid not in others:
            raise InputError(f"The data have no entry {grid!r} for grid=. {suggestion(grid, others)}")
        name = grid
        grid = others.pop(grid)
    if ragged and np.iterable(grid) and np.ndim(next(iter(grid), 0)):
        return _on_own_grids(values, list(grid), _table(others, len(values)), response, name)
    if ragged and grid is None and _differ_in_length(values):
        return Ragged.stretched([numeric_array(one, response) for one in values], _table(others, len(values)))
    values = _array_of_curves(without_background(values, response, mask), response)
    if values.ndim < 2 or not values.size:
        raise InputError(
            f"{response!r} has shape {values.shape}, but must be (curves, points). "
            "For long data, with a row for each point, name the columns with curve= and grid=."
        )
    if given_domain is None or grid is not None:
        given_domain = replace(
            Domain.given(values.shape[1:], grid, name), space=given_domain.space if given_domain else None
        )
    return Curves(values, _table(others, len(values)), given_domain)


def _differ_in_length(values: Any) -> bool:
    listed = isinstance(values, list | tuple | pd.Series) or getattr(values, "dtype", None) == np.dtype(
        object
    )
    return listed and all(np.ndim(one) == 1 for one in values) and len(set(map(len, values))) > 1


def _on_own_grids(values: Any, grids: list[Any], table: pd.DataFrame, response: str, name: str) -> Ragged:
    each_curve = [numeric_array(one, response) for one in values]
    if len(each_curve) != len(grids):
        raise InputError(
            f"There are {len(each_curve)} curves and {len(grids)} grids. Give one for each curve."
        )
    ordered = [Domain.given(one.shape, grid).sorted() for one, grid in zip(each_curve, grids, strict=True)]
    curves = [one[index] for one, (_, index) in zip(each_curve, ordered, strict=True)]
    return Ragged(curves, [domain.grid for domain, _ in ordered], table, name)


def _array_of_curves(values: Any, name: str) -> Rows:
    if isinstance(values, LazyCurves):
        return values
    return LazyCurves(values, name) if stays_put(values) else numeric_array(values, name)


def _in_order(curves: Curves) -> Curves:
    domain, index = curves.domain.sorted()
    if not domain.reordered:
        return curves
    warn(
        f"The points were put in increasing order, {domain.span}. Results such as fitted() follow fit.grid, "
        "and not the order of the data."
    )
    values = curves.values
    values = values.reordered(index) if isinstance(values, LazyCurves) else np.asarray(values)[:, *index]
    return replace(curves, values=values, domain=domain, order=index)


def _period(found: Curves | Ragged, response: str, unwrap: Any) -> float | None:
    """Return the size of a turn if the curves are to be unwrapped, and warn if they seem to need it."""
    are_curves = isinstance(found, Ragged) or found.values.ndim == 2
    if unwrap is None and are_curves and not isinstance(found.values, LazyCurves):
        warn_of_wrapping(found.values, response)
    if unwrap is None or unwrap is False:
        return None
    if not are_curves:
        raise InputError("unwrap= works on curves, not images. Unwrap the images beforehand.")
    return period_of(unwrap)
