"""Curves before and after they are aligned."""

from typing import Any

import numpy as np

from .lines import MOST_CURVES, faint_curves
from .style import BLUE, GREY, finish, panels


def draw_registration(
    ax: Any, grid: np.ndarray, before: np.ndarray, after: np.ndarray, warps: np.ndarray
) -> np.ndarray:
    """Return three axes, with some of the curves and the mean of all: as given, aligned, and their delays."""
    axes = panels(3, ax)
    # At random, since a stride can fall on one condition of a design alone.
    shown = np.random.default_rng(0).permutation(len(before))[:MOST_CURVES]
    contents = [("as given", "value", before), ("aligned", "value", after), ("timing", "delay", warps - grid)]
    for panel, (title, quantity, curves) in zip(axes, contents, strict=True):
        faint_curves(panel, grid, curves[shown], GREY, 0.6)
        panel.plot(grid, np.ma.masked_invalid(curves).mean(axis=0), color=BLUE, linewidth=1.8)
        panel.margins(x=0)
        finish(panel, "position", quantity, title)
    axes[1].set_ylim(axes[0].get_ylim())
    return axes
