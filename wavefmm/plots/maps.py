"""From values on a grid to a panel of colours."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..data.domain import Domain
from ..errors import InputError, require_count, require_number
from .panels import MapPanel
from .sketch import channel_names, channels_first

_LONGEST_SQUARE = 4


def colour_limits(values: np.ndarray, signed: bool = False) -> tuple[float, float]:
    """The range of the values, made symmetric about zero if they are ``signed`` or have both signs."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    largest = max(-low, high) or 1.0
    return (-largest, largest) if signed or low < 0 < high or low == high else (low, high)


def map_of(
    domain: Domain,
    title: str,
    values: np.ndarray,
    quantity: str,
    flagged: np.ndarray | None = None,
    plane: Any = None,
    limits: tuple[float, float] | None = None,
) -> MapPanel:
    """An image, or a plane of a volume. Of channels: a row for each curve, or else the highest image."""
    if domain.channels:
        rows = channels_first(domain, values)
        names = channel_names(domain)
        marked = None if flagged is None else channels_first(domain, flagged)
        if len(domain.shape) > 2:
            n = int(np.nan_to_num(rows).reshape(len(rows), -1).max(axis=1).argmax())
            shown = rows[n], quantity, None if marked is None else marked[n], plane, limits
            return map_of(domain.of_channel(n), f"{title} in {names[n]}", *shown)
        places = domain.grid, 1.0 + np.arange(len(names)), domain.of_channel().labels[0], ""
        scale = limits or colour_limits(values)
        return MapPanel(title, *places, rows, quantity, scale, marked, downward=True, row_names=names)
    index, where = _cut(domain, plane)
    down, across = (number for number, part in enumerate(index) if isinstance(part, slice))
    x = domain.axes[across]
    y = domain.axes[down]
    return MapPanel(
        title + where,
        x,
        y,
        domain.labels[across],
        domain.labels[down],
        values[index],
        quantity,
        limits or colour_limits(values),
        None if flagged is None else flagged[index],
        downward=True,
        square=1 / _LONGEST_SQUARE <= np.ptp(cell_edges(x)) / np.ptp(cell_edges(y)) <= _LONGEST_SQUARE,
    )


def covariance_map(
    domain: Domain, positions: np.ndarray, title: str, values: np.ndarray, kind: str
) -> MapPanel:
    """``values`` are between each pair of points, in the order of the grid. Channels get a block each."""
    limits = (-1.0, 1.0) if kind == "correlation" else colour_limits(values, signed=True)
    along = domain.of_channel().labels[0]
    names = channel_names(domain)
    if domain.channels:
        positions = np.arange(len(values))
        along = f"{along}, channel by channel"
        order = positions.reshape(-1, len(names)).T.ravel() if domain.channels.axis else positions
        values = values[np.ix_(order, order)]
    places = positions, positions, along, along
    return MapPanel(title, *places, values, kind, limits, square=True, row_names=names, column_names=names)


def cell_edges(axis: np.ndarray) -> np.ndarray:
    if len(axis) == 1:
        return np.asarray(axis + np.array([-0.5, 0.5]))
    middle = (axis[1:] + axis[:-1]) / 2
    return np.concatenate([[2 * axis[0] - middle[0]], middle, [2 * axis[-1] - middle[-1]]])


def plane_through(domain: Domain, point: Sequence[Any]) -> tuple[int, float] | None:
    """Return the plane of a volume that holds the point at this index. Other grids need none."""
    grid = domain.of_channel()
    if len(grid.shape) != 3:
        return None
    in_space = [index for axis, index in enumerate(point) if not domain.is_channels(axis)]
    return 2, float(grid.axes[2][in_space[2]])


def _cut(domain: Domain, plane: Any) -> tuple[tuple[slice | int, ...], str]:
    """Return the index of a two-dimensional slice, and words for where it is."""
    index: list[slice | int] = [slice(None), slice(None), *(size // 2 for size in domain.shape[2:])]
    if plane is not None:
        if len(index) != 3 or np.shape(plane) != (2,) or require_count("plane's axis", plane[0], 0) > 2:
            raise InputError("plane= is for volumes: the number of an axis (0 to 2), and a position on it.")
        axis = domain.axes[plane[0]]
        position = require_number("plane's position", plane[1])
        if not axis[0] <= position <= axis[-1]:
            raise InputError(f"plane= is at {position:g}. Choose from {axis[0]:g} to {axis[-1]:g}.")
        index = [slice(None)] * 3
        index[plane[0]] = int(np.abs(axis - position).argmin())
    cuts = zip(domain.names, domain.axes, index, strict=True)
    return tuple(index), "".join(f", {n} = {axis[i]:g}" for n, axis, i in cuts if isinstance(i, int))
