"""Leave the background of curves or images out of the model."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError
from .curves import Curves
from .layouts import find_curves
from .lazy import LazyCurves, stays_put


def find_masked_curves(data: Any, response: str, mask: Any, **layout: Any) -> Curves:
    """As `find_curves`, with NaN outside the mask, and the mask on the domain."""
    if mask is None:
        return find_curves(data, response, **layout)
    if layout.get("resample") is not None and layout["resample"] is not False:
        raise InputError("resample= would blend the background into mask=. Resample the curves beforehand.")
    mask = _as_mask(mask)
    values = data.get(response) if isinstance(data, Mapping) else None
    if values is not None and stays_put(values):
        _require_shape(mask, tuple(values.shape[1:]))
        curves = find_curves({**data, response: LazyCurves(values, response, mask)}, response, **layout)
    elif type(values) is np.ndarray and values.dtype.kind == "f" and values.shape[1:] == mask.shape:
        # Done first, as an infinite value is an error anywhere but in the background.
        curves = find_curves({**data, response: np.where(mask, values, np.nan)}, response, **layout)
    else:
        curves = find_curves(data, response, **layout)
        _require_shape(mask, curves.domain.shape)
        curves = replace(curves, values=np.where(mask, curves.values, np.nan))
    return curves if mask.all() else replace(curves, domain=replace(curves.domain, mask=mask))


def _require_shape(mask: np.ndarray, shape: tuple[int, ...]) -> None:
    if mask.shape != shape:
        raise InputError(
            f"mask= has shape {mask.shape}, but each curve has shape {shape}. "
            "Give one mask for all curves; mark the missing points of a single curve with NaN."
        )


def _as_mask(mask: Any) -> np.ndarray:
    problem = "mask= must be an array of True (modelled) and False (background), or of 1 and 0."
    try:
        values = np.asarray(mask, dtype=float)
    except (TypeError, ValueError) as error:
        raise InputError(problem) from error
    if not np.isin(values, (0, 1)).all():
        raise InputError(f"{problem} Apply a threshold, as in mask > 0.5.")
    if not values.any():
        raise InputError("mask= is False everywhere. It must be True at the points to model.")
    return np.asarray(values == 1)
