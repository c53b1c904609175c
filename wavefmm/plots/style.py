"""Colours and axes shared by every plot."""

import math
from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..errors import InputError
from .fonts import font_for

# From the palette of Okabe and Ito, which the colour blind can tell apart. Their yellow is too faint for a
# line, so the eighth is a dark red.
BLUE = "#0072B2"
ORANGE = "#E69F00"
GREEN = "#009E73"
VERMILION = "#D55E00"
PURPLE = "#CC79A7"
SKY = "#56B4E9"
GREY = "#555555"
COLOURS = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY, "#000000", "#882255")
_DASHES = ("-", "--", ":", "-.")
_KEY_INCHES = 0.3


def plain(text: object) -> str:
    """Escape a user's text, so that Matplotlib does not read dollar signs as mathematics."""
    return str(text).replace("$", r"\$")


def key_label(text: object) -> str:
    """A legend skips a label that starts with an underscore."""
    return " " * str(text).startswith("_") + plain(text)


def panels(count: int, ax: Any = None, single: tuple[float, float] = (6.4, 3.8)) -> np.ndarray:
    """Return ``count`` axes: those given, or a new grid of them."""
    if ax is not None:
        axes = np.array(ax, dtype=object).ravel()
        if len(axes) != count:
            raise InputError(f"This plot has {count} panels, but ax= has {len(axes)}. Give one for each.")
        return axes
    columns = min(count, 2 if count == 4 else 3)
    return new_axes(1, count, columns, (single[0], single[1] - _KEY_INCHES) if count == 1 else (4.0, 2.8))


def new_axes(blocks: int, each: int, columns: int, size: tuple[float, float]) -> np.ndarray:
    """Make a figure with ``each`` axes of this size in every block. A block starts a new row."""
    from matplotlib import pyplot  # which the report has no need of

    rows = blocks * math.ceil(each / columns)
    layout = ConstrainedLayoutEngine(wspace=0.06, hspace=0.04)
    inches = size[0] * columns, size[1] * rows + _KEY_INCHES
    grid = pyplot.subplots(rows, columns, figsize=inches, layout=layout, squeeze=False)[1].reshape(blocks, -1)
    for spare in grid[:, each:].ravel():
        spare.remove()
    return np.asarray(grid[:, :each].ravel())


def finish(ax: Axes, x_label: str, y_label: str, title: str = "") -> Axes:
    """Label the axes and take away the box."""
    ax.set_xlabel(plain(x_label), **font_for(x_label))
    ax.set_ylabel(plain(y_label), **font_for(y_label))
    ax.set_title(plain(title), fontsize="medium", wrap=True, **font_for(title))
    ax.spines[["top", "right"]].set_visible(False)
    return ax


def line_style(number: int) -> dict[str, Any]:
    """Return the colour of a line, with new dashes each time that the colours run out."""
    turn, colour = divmod(number, len(COLOURS))
    return {"color": COLOURS[colour], "linestyle": _DASHES[turn % len(_DASHES)]}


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
        widest = 0.075 * max(map(len, entries)) + 0.45  # inches
        columns = max(1, int(first.figure.bbox.width / first.figure.dpi / widest))
        style |= {"loc": "outside lower center", "ncols": columns}
    for text in (first.figure if outside else first).legend(entries.values(), entries, **style).get_texts():
        text.set(**font_for(text.get_text()))
