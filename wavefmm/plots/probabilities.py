"""The probability of a size that matters."""

from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .arranging import panels_of
from .layout import axes_for, draw_panel
from .lines import shade
from .panels import CurvePanel, MapPanel
from .sketch import Sketch
from .style import BLUE, VERMILION, finish, legend


def show_probability(sketch: Sketch, quantity: str, fdr: float, ax: Any, plane: Any) -> np.ndarray:
    """The sketch's mean is the probability, in a band of no width. Each channel has its own threshold."""
    row = panels_of(sketch, quantity, plane, single=ax is not None and np.size(ax) == 1)
    axes = axes_for([row], ax)
    for panel_axes, panel in zip(axes, row, strict=True):
        if isinstance(panel, MapPanel):
            draw_panel(panel_axes, replace(panel, quantity=quantity, limits=(0, 1), finding="flagged"))
        elif isinstance(panel, CurvePanel):
            _draw_probability(panel_axes, panel, fdr)
            legend([panel_axes], outside=ax is None and len(row) == 1)
    return axes


def _draw_probability(ax: Axes, panel: CurvePanel, fdr: float) -> None:
    ax.plot(panel.x, panel.mean, color=BLUE, linewidth=1.1, label="probability")
    if panel.flagged is not None and panel.flagged.any():
        threshold = panel.mean[panel.flagged].min()
        name = f"threshold {threshold:.2f} (FDR {fdr:g})"
        ax.axhline(threshold, color=VERMILION, linewidth=0.9, linestyle="--", label=name)
        shade(ax, panel.x, panel.flagged, "flagged")
    else:
        ax.plot([], [], " ", label=f"nothing is flagged at FDR {fdr:g}")
    ax.set_ylim(-0.02, 1.02)
    ax.margins(x=0)
    finish(ax, panel.x_label, panel.y_label, panel.title)
