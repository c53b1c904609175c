"""Leave the background of curves or images out of the model."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from .curves import Curves
from .domain import Domain
from .labels import axis_of_matrix
from .lazy import LazyCurves, stays_put
from .nifti import Space, is_volume, read_volumes


def without_background(values: Any, name: str, mask: np.ndarray | None) -> Any:
    """Blank it before any check, as an infinite value is an error anywhere but in the background."""
    if mask is not None and stays_put(values):
        _require_shape(mask, tuple(values.shape[1:]))
        return LazyCurves(values, name, mask)
    if mask is not None and type(values) is np.ndarray and values.dtype.kind == "f":
        return np.where(mask, values, np.nan) if values.shape[1:] == mask.shape else values
    return values


def with_mask(curves: Curves, mask: np.ndarray, space: Space | None) -> Curves:
    """Return the curves with NaN outside the mask, and the mask on their domain."""
    _require_shape(mask, curves.domain.shape)
    if curves.domain.space:
        curves.domain.space.require_same(space, "mask=")
    values = curves.values
    if isinstance(values, np.ndarray) and not np.isnan(values).all(where=~mask):
        values = np.where(mask, values, np.nan)
    domain = replace(curves.domain, mask=None if mask.all() else mask, space=curves.domain.space or space)
    return replace(curves, values=values, domain=domain)


def _by_position(mask: pd.Series, positions: np.ndarray) -> pd.Series:
    """Return the mask in the order of the positions, if its index names just those."""
    axis = None if isinstance(mask.index, pd.RangeIndex) else axis_of_matrix(mask.index)
    if axis is None or not np.array_equal(np.sort(axis.positions), np.sort(positions)):
        return mask
    return mask.iloc[pd.Index(axis.positions).get_indexer(pd.Index(positions))]


def _require_shape(mask: np.ndarray, shape: tuple[int, ...]) -> None:
    if mask.shape != shape:
        raise InputError(
            f"mask= has shape {mask.shape}, but each curve has shape {shape}. "
            "Give one mask for all curves; mark the missing points of a single curve with NaN."
        )


def as_mask(mask: Any, domain: Domain | None = None) -> tuple[np.ndarray, Space | None]:
    """Return the mask as truth values, and its space if it is a NIfTI image.

    A mask with an affine, or with positions as its index, is put in the order of any ``domain``.
    """
    space = None
    if is_volume(mask):
        volumes, space = read_volumes(mask)
        if domain and domain.space:
            volumes = domain.space.oriented(volumes, space, "mask=")
            space = domain.space
        mask = volumes[0] if len(volumes) == 1 else volumes
    elif isinstance(mask, pd.Series) and domain and len(domain.axes) == 1:
        mask = _by_position(mask, domain.axes[0])
    problem = "mask= must be an array of True (modelled) and False (background), or of 1 and 0."
    try:
        values = np.asarray(mask, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{problem} Apply a threshold, as in mask > 0.5.")
    if not values.any():
        raise InputError("mask= is False everywhere. It must be True at the points to model.")
    return np.asarray(values == 1), space
