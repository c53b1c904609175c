"""New curves, put on the grid and the scale of the fitted ones."""

from collections.abc import Mapping, Sized
from typing import Any

import numpy as np

from wavefmm_formulas import Design

from ..data.alignment import aligned_data, laid_out_like
from ..data.angles import unwrapped
from ..data.channels import find_new_response
from ..data.domain import Domain
from ..data.layouts import check_lengths, find_curves
from ..data.left_side import modelled_curves
from ..data.objects import as_data
from ..errors import InputError
from ..readers.files import read_if_path


def new_curves(
    design: Design | None, domain: Domain, new: Any, curve: Any, grid: Any
) -> tuple[np.ndarray, Any]:
    """Return the curves of new data on the fitted grid, and their covariates."""
    name = design.formula.response if design else "Y"
    new = read_if_path(new)
    bound = design.formula.channels if design else ()
    new = aligned_data(new, (*bound, name)[0], curve, grid)[0]
    new, curve = (new, curve) if domain.channels else as_data(new, name, curve)
    if isinstance(new, Mapping) and curve is None and isinstance(first := new.get((*bound, name)[0]), Sized):
        count = len(first)  # so that one value can serve for all curves
        new = {key: [value] * count if np.isscalar(value) else value for key, value in new.items()}
    if domain.channels:
        found = find_new_response(new, name, bound, domain.channels, curve=curve, grid=grid, unwrap=False)
    else:
        found = find_curves(new, name, curve=curve, grid=grid, unwrap=False)
    check_lengths(new, list(design.table.columns) if design else [], found)
    found = laid_out_like(domain, found, "The new image")
    values = np.asarray(found.values)
    found_domain = found.domain
    if (
        found.varying
        and len(domain.shape) == 1
        and (places := _places(found_domain.grid, domain.grid)) is not None
    ):
        values = np.full((len(values), domain.size), np.nan)  # a long table may lack some positions
        values[:, places] = found.values
    elif found_domain.shape != domain.shape:
        raise InputError(
            f"The new curves have shape {found_domain.shape}, but the fitted ones {domain.shape}. "
            "Put them on fit.grid, with NaN where a value is missing."
        )
    elif not all(map(np.allclose, found_domain.axes, domain.axes)):
        counted = all(axis[0] in (0, 1) and (np.diff(axis) == 1).all() for axis in found_domain.axes)
        if domain.reordered or (found_domain.reordered and grid is None):
            raise InputError(
                "The points of the fitted or the new curves were put in another order, and their positions "
                "differ. Pass grid= with the position of each new point, in the order of the new data."
            )
        if grid is not None or not counted:
            raise InputError(
                "The new curves are at other positions than the fitted ones. Interpolate them to fit.grid; "
                "or, if they do match point for point, pass grid=fit.grid."
            )
    if domain.turns and domain.channels:
        each = enumerate(np.moveaxis(values, domain.channels.axis + 1, 0))
        turns = [(domain.of_channel(number).turns, channel_values) for number, channel_values in each]
        aligned = [
            one.align(np.array(unwrapped(channel_values, one.period))) for one, channel_values in turns if one
        ]
        values = np.stack(aligned, domain.channels.axis + 1)
    elif domain.turns:
        values = domain.turns.align(np.array(unwrapped(values, domain.turns.period)))
    if design:
        values = np.asarray(modelled_curves(values, design.formula, None))
    return values, found.table if design else new


def _places(positions: np.ndarray, grid: np.ndarray) -> np.ndarray | None:
    """Return where each position is on the grid, if all are on it but for rounding."""
    places = np.rint(np.interp(positions, grid, np.arange(len(grid)))).astype(int)
    near = np.abs(grid[places] - positions) <= 1e-4 * np.diff(grid).min(initial=np.ptp(grid))
    return places if near.all() and len(np.unique(places)) == len(places) else None
