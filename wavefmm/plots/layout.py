"""Lay panels out in a figure, and draw each."""

import math
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .images import draw_map
from .lines import draw_curve, draw_overlay
from .panels import CurvePanel, MapPanel, Panel, PanelRows
from .sketch import MOST_PANELS
from .style import legend, new_axes, panels

_MOST_COLUMNS = 4
_INCHES_A_ROW = 0.115
_TALLEST = 14.0


def draw_panel(ax: Axes, panel: Panel) -> Axes:
    if isinstance(panel, MapPanel):
        return draw_map(ax, panel)
    if isinstance(panel, CurvePanel):
        draw_curve(ax, panel)
    else:
        draw_overlay(ax, panel)
    if panel.y_limits:
        ax.set_ylim(panel.y_limits)
    return ax


def show(rows: PanelRows, ax: Any, key: bool = True) -> np.ndarray:
    """Draw into ``ax``, or a new figure. Axes that were given get no legend without ``key``."""
    axes = axes_for(rows, ax)
    for panel_axes, panel in zip(axes, (panel for row in rows for panel in row), strict=True):
        draw_panel(panel_axes, panel)
    if key or ax is None:
        legend(axes, outside=ax is None)
    return axes


def height_of_names(panel: Panel) -> float:
    """The inches that a map needs to name its rows, if they are too many for a usual panel; or else 0."""
    count = len(panel.row_names) if isinstance(panel, MapPanel) else 0
    return min(_TALLEST, 1.3 + _INCHES_A_ROW * count) if count > MOST_PANELS else 0.0


def axes_for(rows: PanelRows, ax: Any) -> np.ndarray:
    """Each row of several panels starts a new row of the figure."""
    first = rows[0][0]
    each = len(rows[0])
    if ax is not None:
        return panels(sum(map(len, rows)), ax)
    if each > 1:
        columns = math.ceil(each / math.ceil(each / _MOST_COLUMNS))
        return new_axes(len(rows), each, columns, (3.6, 2.6))
    if tall := height_of_names(first):
        width = tall + 1.2 if isinstance(first, MapPanel) and first.square else 6.0
        return new_axes(1, len(rows), min(len(rows), 2), (width, tall))
    return panels(len(rows), None, (5.0, 4.0)) if isinstance(first, MapPanel) else panels(len(rows))
