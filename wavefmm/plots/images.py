"""Images, slices of volumes, and covariance surfaces."""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.ticker import MaxNLocator

from ..data.domain import Domain
from ..errors import InputError, require_count, require_number
from .style import finish, panels, plain


def draw_image(
    ax: Axes | None,
    domain: Domain,
    title: str,
    values: np.ndarray,
    quantity: str,
    flagged: np.ndarray | None = None,
    plane: tuple[int, float] | None = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Draw values on the grid, first row at the top, and outline the flagged pixels."""
    index, where = _cut(domain, plane)
    kept = [number for number, part in enumerate(index) if isinstance(part, slice)]
    rows, columns = (domain.axes[number] for number in kept)
    axes = heat_map(ax, columns, rows, values[index], quantity, limits or colour_limits(values))
    if flagged is not None:
        draw_outline(axes, cell_edges(columns), cell_edges(rows), flagged[index])
    if not axes.yaxis_inverted():
        axes.invert_yaxis()
    return finish(axes, domain.labels[kept[1]], domain.labels[kept[0]], title + where)


def draw_surface(
    ax: Axes | None, positions: np.ndarray, name: str, title: str, values: np.ndarray, quantity: str
) -> Axes:
    """Draw a covariance or correlation between each pair of positions."""
    largest = 1.0 if quantity == "correlation" else float(np.nanmax(np.abs(values)))
    axes = heat_map(ax, positions, positions, values, quantity, (-largest, largest))
    return finish(axes, name, name, title)


def colour_limits(values: np.ndarray) -> tuple[float, float]:
    """The range of the values, made symmetric about zero if they have both signs."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (0.0, 1.0)
    return (-max(-low, high), max(-low, high)) if low < 0 < high else (low, high)


def _cut(domain: Domain, plane: Any) -> tuple[tuple[slice | int, ...], str]:
    """Return the index of a two-dimensional slice, and words for where it is."""
    index: list[slice | int] = [slice(None), slice(None), *(size // 2 for size in domain.shape[2:])]
    if plane is not None:
        if len(index) != 3 or np.shape(plane) != (2,) or require_count("plane's axis", plane[0], 0) > 2:
            raise InputError("plane= is for volumes: the number of an axis (0 to 2), and a position on it.")
        axis, position = domain.axes[plane[0]], require_number("plane's position", plane[1])
        if not axis[0] <= position <= axis[-1]:
            raise InputError(f"plane= is at {position:g}. Choose from {axis[0]:g} to {axis[-1]:g}.")
        index = [slice(None)] * 3
        index[plane[0]] = int(np.abs(axis - position).argmin())
    cuts = zip(domain.names, domain.axes, index, strict=True)
    return tuple(index), "".join(f", {n} = {axis[i]:g}" for n, axis, i in cuts if isinstance(i, int))


def cell_edges(axis: np.ndarray) -> np.ndarray:
    if len(axis) == 1:
        return np.asarray(axis + np.array([-0.5, 0.5]))
    middle = (axis[1:] + axis[:-1]) / 2
    return np.concatenate([[2 * axis[0] - middle[0]], middle, [2 * axis[-1] - middle[-1]]])


def heat_map(
    ax: Axes | None,
    x: np.ndarray,
    y: np.ndarray,
    values: np.ndarray,
    quantity: str,
    limits: tuple[float, float],
) -> Axes:
    axes: Axes = panels(1, ax, (5.0, 4.0))[0]
    colours = colormaps["RdBu_r" if limits[0] < 0 < limits[1] else "viridis"].with_extremes(bad="#DDDDDD")
    mesh = axes.pcolormesh(
        cell_edges(x), cell_edges(y), values, cmap=colours, vmin=limits[0], vmax=limits[1], rasterized=True
    )
    if 1 / 4 <= np.ptp(cell_edges(x)) / np.ptp(cell_edges(y)) <= 4:
        axes.set_aspect("equal")
    for positions, side in ((x, axes.xaxis), (y, axes.yaxis)):
        side.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=not (positions % 1).any()))
    axes.figure.colorbar(mesh, cax=axes.inset_axes((1.04, 0, 0.045, 1)), label=plain(quantity))
    return axes


def draw_outline(axes: Axes, x: np.ndarray, y: np.ndarray, flagged: np.ndarray) -> None:
    """Follow the pixels' edges, which a contour would cut across."""
    upright = np.argwhere(np.diff(flagged, axis=1, prepend=False, append=False))
    level = np.argwhere(np.diff(flagged, axis=0, prepend=False, append=False))
    lines = [[(x[j], y[i]), (x[j], y[i + 1])] for i, j in upright]
    lines += [[(x[j], y[i]), (x[j + 1], y[i])] for i, j in level]
    for colour, width in (("white", 2.0), ("black", 0.9)):  # one of the two shows on any colour
        outline = LineCollection(lines, colors=colour, linewidths=width, capstyle="projecting")
        axes.add_collection(outline, autolim=False)
