"""R's classes whose attributes change what their numbers mean."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.labels import Axis
from ..errors import InputError, warn
from .packing import require_room

CLASS_ATTRIBUTES = ("arg", "na_values", "na_range", "tzone")


def without_declared_codes(values: np.ndarray, attributes: dict[str, Any]) -> np.ndarray:
    """Return a column of haven's, with the values that SPSS declares missing made so."""
    declared = np.asarray(pd.Series(values).isin(list(attributes.get("na_values", ()))))
    if values.dtype == object:
        return np.where(declared, np.array(None), values)
    if len(limits := attributes.get("na_range", ())) == 2:
        declared = declared | ((values >= limits[0]) & (values <= limits[1]))
    return np.where(declared, np.nan, values)


def times_in_zone(seconds: np.ndarray, attributes: dict[str, Any]) -> Any:
    """Return the times of a POSIXct column, in the zone in which R shows them."""
    times = pd.to_datetime(seconds, unit="s")
    zone = next(iter(attributes.get("tzone", ())), None)
    if zone in (None, "", "UTC", "GMT", "Etc/UTC"):
        return times.array
    try:
        if not all(part.replace("+", "").replace("-", "").isidentifier() for part in zone.split("/")):
            raise ValueError("not the name of a zone")
        return times.tz_localize("UTC").tz_convert(zone).array
    except (KeyError, ValueError, OSError):
        warn(f"The time zone {zone!r} is not known, so times are in UTC. Use a name such as 'Europe/Paris'.")
        return times.array


def tidyfun_curves(curves: list[Any], attributes: dict[str, Any]) -> pd.DataFrame:
    """Return a tidyfun column as a matrix whose columns are named by its grid."""
    if "tfd" not in list(attributes["class"]):
        raise InputError("A tidyfun column holds the coefficients of a basis. Evaluate it first, with tfd().")
    shared: Any = attributes.get("arg")
    shared = next(iter(shared), ()) if isinstance(shared, list) else shared
    # An irregular curve has its own positions, and a missing one has no values.
    pairs = [
        (curve["arg"], curve["value"]) if isinstance(curve, dict) else (shared, curve) for curve in curves
    ]
    present = {row: pair for row, pair in enumerate(pairs) if not np.all(pd.isna(pair[1]))}
    if not present or any(np.shape(positions) != np.shape(values) for positions, values in present.values()):
        raise InputError("A tidyfun column lacks a position for each value. Make it again, with tfd().")
    grid = np.unique(np.concatenate([positions for positions, _ in present.values()])).astype(float)
    require_room(8 * len(curves) * len(grid))
    matrix = np.full((len(curves), len(grid)), np.nan)
    for row, (positions, values) in present.items():
        matrix[row, np.searchsorted(grid, positions)] = values
    return pd.DataFrame(matrix, columns=Axis(grid).labels())
