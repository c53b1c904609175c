"""Colours and axes shared by every plot."""

import math
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes

from ..errors import InputError

# From the palette of Okabe and Ito, which the colour blind can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#555555"


def plain(text: object) -> str:
    """Escape a user's text, so that Matplotlib does not read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def panels(count: int, ax: Any = None) -> np.ndarray:
    """Return ``count`` axes: those given, or a new grid of them."""
    if ax is not None:
        axes = np.array(ax, dtype=object).ravel()
        if len(axes) != count:
            raise InputError(f"This plot has {count} panels, but ax= has {len(axes)}. Give one for each.")
        return axes
    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    size = (6.4, 3.8) if count == 1 else (4.0 * columns, 2.8 * rows)
    _, grid = pyplot.subplots(rows, columns, figsize=size, layout="constrained", squeeze=False)
    for spare in grid.ravel()[count:]:
        spare.remove()
    return np.asarray(grid.ravel()[:count])


def finish(ax: Axes, x_label: str, y_label: str, title: str = "") -> Axes:
    """Label the axes and take away the box."""
    ax.set(xlabel=plain(x_label), ylabel=plain(y_label))
    ax.set_title(plain(title), fontsize="medium", wrap=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax
