"""Find the covariates that are curves: those laid out like the response, and those of ff()."""

import itertools
import re
import warnings
from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas.smooths import SmoothSpec

from ..errors import DataWarning, InputError
from .alignment import laid_out_like
from .curves import Curves, numeric_array
from .domain import Domain
from .layouts import find_curves
from .nifti import is_volume
from .objects import Labelled, as_pandas, labelled
from .optional import comes_from


def curve_covariates(
    data: Any, names: Iterable[str], response: Curves, layout: dict[str, Any]
) -> dict[str, np.ndarray]:
    """Return the (curves, *shape) values of those of the ``names`` that are laid out like the response.

    With channels, a covariate has a curve for each channel, or one that serves them all.
    """
    domain = response.domain
    grid = domain.of_channel()
    found = {}
    for name in dict.fromkeys(names):
        if not _holds_curves(data, name, response) or name in domain.names:
            continue
        if domain.channels and isinstance(data, Mapping) and np.shape(data[name]) == response.values.shape:
            found[name] = numeric_array(data[name], name).astype(float)
            continue
        covariate = _read(data, name, layout | {"mask": None} if domain.channels else layout)
        if covariate is None:
            continue
        covariate = laid_out_like(grid, covariate, repr(name))
        if covariate.values.shape != (len(response.values), *grid.shape):
            continue
        if not all(map(np.allclose, covariate.domain.axes, grid.axes)):
            raise InputError(
                f"{name!r} is a curve from {covariate.domain.span}, but the response runs from "
                f"{domain.span}. Put it on the same grid, or use ff({name})."
            )
        found[name] = on_every_channel(np.asarray(covariate.values, dtype=float), domain)
    return found


def on_every_channel(curves: np.ndarray, domain: Domain) -> np.ndarray:
    """Return curves on the grid of one channel, repeated for each."""
    if domain.channels is None:
        return curves
    return np.repeat(
        np.expand_dims(curves, domain.channels.axis + 1), len(domain.channels.names), domain.channels.axis + 1
    )


def curves_of_ff(data: Any, spec: SmoothSpec, response: Curves, layout: dict[str, Any]) -> Curves:
    """Without a grid of their own, they take the response's if they have as many points."""
    covariate = None
    plain = {"curve": layout["curve"], "grid": layout["grid"] if layout["curve"] else None}
    if spec.grid is not None and not layout["curve"]:
        if not isinstance(data, Mapping) or np.ndim(data.get(spec.grid, 0)) != 1:
            raise InputError(
                f"{spec.name} takes its positions from {spec.grid!r}, which the data lack. Add it."
            )
        covariate = find_curves(data, spec.variable, grid=data[spec.grid], unwrap=False)
    elif _holds_curves(data, spec.variable, response):
        covariate = _read(data, spec.variable, layout | {"mask": None}) or _read(data, spec.variable, plain)
    if covariate is None or covariate.values.ndim != 2 or len(covariate.values) != len(response.values):
        raise InputError(
            f"{spec.name} needs a curve of {spec.variable!r} for each of the {len(response.values)} curves: "
            f"an array, or the columns {spec.variable}_1, {spec.variable}_2 and so on. For one number, use "
            f"s()."
        )
    if len(
        gaps := np.argwhere(
            np.isnan(covariate.values) & ~np.isnan(covariate.values).all(axis=1, keepdims=True)
        )
    ):
        raise InputError(
            f"{spec.name} is an integral, and curve {gaps[0, 0] + 1} of {spec.variable!r} has no value at "
            f"{covariate.domain.grid[gaps[0, 1]]:g}. Interpolate it, or drop that curve."
        )
    return covariate


def without_their_points(curves: Curves, names: Collection[str]) -> Curves:
    """The response's table has the columns of other curves among its covariates."""
    if not names:
        return curves
    taken = [column for column in curves.table.columns if any(_is_point_of(name, column) for name in names)]
    table = curves.table.drop(columns=[*taken, *(name for name in names if name in curves.table)])
    return replace(curves, table=table, varying=curves.varying - set(names))


def new_curves_of(
    new: Any, name: str, shape: tuple[int, ...], domain: Domain | None = None
) -> np.ndarray | None:
    """Return (rows or 1, *shape) values from new data, or None if they give no curve of this name.

    Curves that have labels are put in the order of any ``domain``.
    """
    if isinstance(new, Mapping):
        if name not in new:
            return None
        given = new[name] if domain is None else _in_order_of(domain, new[name], name)
        if np.ndim(given) <= 1 and np.shape(given) != shape:
            return None
        values = numeric_array(given, name)
    elif isinstance(new, pd.DataFrame) and _holds_curves(new, name, None):
        values = np.asarray(find_curves(new, name, unwrap=False).values)
    else:
        return None
    values = values[None] if values.shape == shape else values
    if values.shape[1:] != shape:
        raise InputError(
            f"{name!r} has shape {values.shape}, but each of its fitted curves has {shape}. Match that."
        )
    return values.astype(float)


def _in_order_of(domain: Domain, values: Any, name: str) -> Any:
    if comes_from(values, "xarray") and set(values.dims) == set(domain.names):
        values = values.expand_dims("(curve)")
    if not isinstance(found := labelled(values), Labelled):
        return values
    curves = _read({name: found}, name, {})
    return values if curves is None else np.asarray(laid_out_like(domain, curves, repr(name)).values)


def _is_point_of(name: str, column: Any) -> bool:
    return bool(re.match(rf"{re.escape(name)}(\.({re.escape(name)}|[XV]))?[\W_]*[0-9]", str(column)))


def _holds_curves(data: Any, name: str, response: Curves | None) -> bool:
    if response is not None and name in response.varying:
        return True
    if comes_from(data, "xarray"):
        return name in getattr(data, "data_vars", ()) and data[name].ndim > 1
    data = as_pandas(data)
    if isinstance(data, pd.DataFrame) and name not in data:
        return any(_is_point_of(name, column) for column in data.columns)
    if not isinstance(data, Mapping | pd.DataFrame) or name not in data:
        return False
    values = data[name]
    if isinstance(values, list | tuple | pd.Series):
        return any(np.ndim(cell) or is_volume(cell) for cell in itertools.islice(values, 20))
    return isinstance(values, Labelled) or is_volume(values) or getattr(values, "ndim", 0) > 1


def _read(data: Any, name: str, layout: dict[str, Any]) -> Curves | None:
    """Return None if it is not laid out so. The usual checks of a covariate then say what is wrong."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # of the grid, which the response has given already
            return find_curves(
                data, name, **{n: setting for n, setting in layout.items() if n != "unwrap"}, unwrap=False
            )
    except InputError:
        return None


def stacked(table: pd.DataFrame, curves: Mapping[str, np.ndarray], domain: Domain) -> pd.DataFrame:
    """Return a row for each point and curve if there are covariate ``curves``, and otherwise the table."""
    if not curves:
        return table.reset_index(drop=True)
    every = table.iloc[np.tile(np.arange(len(table)), int(domain.inside.sum()))].reset_index(drop=True)
    shape = len(table), *domain.shape
    return every.assign(
        **{
            n: np.broadcast_to(covariate, shape)[:, domain.inside].T.ravel()
            for n, covariate in curves.items()
        }
    )
