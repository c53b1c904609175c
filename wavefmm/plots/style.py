"""Colours and axes shared by every plot."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..errors import InputError

# From the palette of Okabe and Ito, which the colour blind can tell apart.
BLUE, ORANGE, GREEN, VERMILION, PURPLE, SKY = "#0072B2", "#E69F00", "#009E73", "#D55E00", "#CC79A7", "#56B4E9"
GREY = "#555555"
_COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000")
_DASHES = ("-", "--", ":", "-.")


def plain(text: object) -> str:
    """Escape a user's text, so that Matplotlib does not read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def panels(count: int, ax: Any = None, single: tuple[float, float] = (6.4, 3.8)) -> np.ndarray:
    """Return ``count`` axes: those given, or a new grid of them."""
    if ax is not None:
        axes = np.array(ax, dtype=object).ravel()
        if len(axes) != count:
            raise InputError(f"This plot has {count} panels, but ax= has {len(axes)}. Give one for each.")
        return axes
    columns = min(count, 2 if count == 4 else 3)
    rows = math.ceil(count / columns)
    size = single if count == 1 else (4.0 * columns, 2.8 * rows + 0.3)
    layout = ConstrainedLayoutEngine(wspace=0.06, hspace=0.04)
    _, grid = pyplot.subplots(rows, columns, figsize=size, layout=layout, squeeze=False)
    for spare in grid.ravel()[count:]:
        spare.remove()
    return np.asarray(grid.ravel()[:count])


def finish(ax: Axes, x_label: str, y_label: str, title: str = "") -> Axes:
    """Label the axes and take away the box."""
    ax.set(xlabel=plain(x_label), ylabel=plain(y_label))
    ax.set_title(plain(title), fontsize="medium", wrap=True)
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line_style(number: int) -> dict[str, Any]:
    """Return the colour of a line, with new dashes each time that the colours run out."""
    turn, colour = divmod(number, len(_COLOURS))
    return {"color": _COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


def legend(axes: Iterable[Axes], outside: bool = True) -> None:
    """Make one key for all panels: below a figure of our own, or else in the first panel."""
    first, *_ = axes = list(axes)
    entries: dict[str, Any] = {}
    for ax in axes:
        handles, labels = ax.get_legend_handles_labels()
        entries.update(zip(labels, handles, strict=True))
    if not entries:
        return
    style: dict[str, Any] = {"frameon": False, "fontsize": "small", "columnspacing": 1.2, "handlelength": 1.6}
    if outside:
        widest = 0.075 * max(map(len, entries)) + 0.3  # inches
        columns = max(1, int(first.figure.bbox.width / first.figure.dpi / widest))
        style |= {"loc": "outside lower center", "ncols": columns}
        first.figure.legend(entries.values(), entries, **style)
    else:
        first.legend(entries.values(), entries, **style)
