"""Draw a panel of colours: an image, a surface, or a row for each channel."""

import math
from collections.abc import Sequence

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.colors import Colormap
from matplotlib.ticker import MaxNLocator

from .fonts import font_for
from .maps import cell_edges
from .panels import MapPanel
from .sketch import MOST_PANELS
from .style import GREY, finish, plain

_LEVEL_NAMES = 4


def scale_colours(panel: MapPanel) -> Colormap:
    name = "RdBu_r" if panel.limits[0] < 0 < panel.limits[1] else "viridis"
    return colormaps[name].with_extremes(bad="#DDDDDD")


def draw_map(ax: Axes, panel: MapPanel, key: bool = True) -> Axes:
    low, high = panel.limits
    x = cell_edges(panel.x)
    y = cell_edges(panel.y)
    mesh = ax.pcolormesh(x, y, panel.values, cmap=scale_colours(panel), vmin=low, vmax=high, rasterized=True)
    if panel.flagged is not None and panel.flagged.any():
        _outline(ax, x, y, panel.flagged, bool(panel.row_names), f"outlined: {panel.finding}")
    ax.set(xlim=x[[0, -1]], ylim=y[[-1, 0] if panel.downward else [0, -1]])
    ax.set_aspect("equal" if panel.square else "auto")
    inches = ax.bbox.height / ax.figure.dpi
    _ticks(ax.xaxis, panel.x, panel.column_names, inches)
    _ticks(ax.yaxis, panel.y, panel.row_names, inches)
    if len(panel.column_names) > _LEVEL_NAMES:
        ax.tick_params(axis="x", labelrotation=90)
    if 0 < len(panel.column_names) <= MOST_PANELS:
        for edge in x[:: len(panel.x) // len(panel.column_names)][1:-1]:
            ax.axhline(edge, color=GREY, linewidth=0.6)
            ax.axvline(edge, color=GREY, linewidth=0.6)
    if key:
        bar = ax.figure.colorbar(mesh, cax=ax.inset_axes((1.04, 0, 0.045, 1)))
        bar.set_label(plain(panel.quantity), **font_for(panel.quantity))
    return finish(ax, panel.x_label, panel.y_label, panel.title)


def _ticks(axis: Axis, positions: np.ndarray, names: Sequence[str], inches: float) -> None:
    """Name every block if there is room, and otherwise some at even steps."""
    if not names:
        axis.set_major_locator(MaxNLocator(5, steps=[1, 2, 5, 10], integer=not (positions % 1).any()))
        return
    step = math.ceil(len(names) * 0.085 / inches)
    size = min(9.0, 66 * inches * step / len(names))
    middles = positions.reshape(len(names), -1).mean(axis=1)
    axis.set_ticks(
        middles[::step], list(map(plain, names[::step])), fontsize=size, **font_for("".join(names))
    )


def _outline(ax: Axes, x: np.ndarray, y: np.ndarray, flagged: np.ndarray, by_row: bool, label: str) -> None:
    """Follow the cells' edges, which a contour would cut across. ``by_row``, no region spans two rows."""
    i, j = np.nonzero(np.diff(flagged, axis=1, prepend=False, append=False))
    padded = np.pad(flagged, ((1, 1), (0, 0)))
    m, n = np.nonzero((np.logical_or if by_row else np.logical_xor)(padded[1:], padded[:-1]))
    gaps = np.full(len(i) + len(m), np.nan)  # one broken line is far cheaper than a line for each edge
    across = np.column_stack([np.r_[x[j], x[n]], np.r_[x[j], x[n + 1]], gaps]).ravel()
    down = np.column_stack([np.r_[y[i], y[m]], np.r_[y[i + 1], y[m]], gaps]).ravel()
    # One of the two shows on any colour. They are not clipped, so that an outline of everything shows too.
    for colour, width, name in (("white", 2.0, None), ("black", 0.9, label)):
        ax.plot(across, down, color=colour, linewidth=width, label=name, clip_on=False, zorder=3)
