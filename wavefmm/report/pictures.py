"""Draw panels for the page, cheaply: with fixed margins, in one pass, and with the keys left to the page."""

import base64
import io
import textwrap
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from matplotlib import rc_context
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.colors import to_hex
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import AutoLocator, ScalarFormatter
from matplotlib.transforms import ScaledTranslation

from ..answers.findings import number_in_words
from ..plots.images import draw_map, scale_colours
from ..plots.layout import draw_panel, height_of_names
from ..plots.panels import CurvePanel, MapPanel, OverlayPanel, Panel
from .charts import MOST_POINTS, Chart, chart_of, key_of, svg_of
from .parts import ColourScale, Gallery, KeyEntry, Picture

Drawing = Panel | Chart | Callable[[Axes], Any]

_DOTS_PER_INCH = 120
_UNITS_PER_INCH = 96
_SCALE_STOPS = 11
_NARROW = (3.6, 2.7)
_WIDE = (4.8, 3.0)
#: In inches: a letter's width, a line's height, and the margins.
_LETTER = 0.075
_LINE = 0.17
_LEFT = 0.72
_BELOW = 0.48
_EDGE = 0.15
_STYLE: Any = {
    "font.size": 9.5,
    "figure.autolayout": False,
    "figure.constrained_layout.use": False,
    "axes.formatter.limits": (-3, 5),  # which bounds the width of the ticks' labels
    "axes.titley": 1.0,  # or Matplotlib would measure everything to place the title
}
#: Fuller words for an axis that the user has not named.
_AXES = {"position": "position along the curve"}
_LINES = {"None": "dot", "-": "solid", ":": "dotted"}


class Easel:
    """Draws one panel after another in the same axes, as making axes and their ticks is most of the cost."""

    def __init__(self) -> None:
        self._ax: Axes | None = None

    def gallery(
        self, drawings: Sequence[Drawing], caption: str, each: int = 1, keys_apart: bool = False
    ) -> Gallery:
        """A drawing is a panel, a chart, or a function of axes. Sets of ``each`` belong together.

        With ``keys_apart``, each picture has its own key, since a colour means different things in them.
        """
        tall = any(isinstance(drawing, MapPanel) and height_of_names(drawing) for drawing in drawings)
        wide = tall or each in (2, 4) or len(drawings) in (1, 2, 4)
        pictures = [self._picture(drawing, *(_WIDE if wide else _NARROW)) for drawing in drawings]
        if keys_apart:
            return Gallery(pictures, [], caption, wide)
        key = {entry.label: entry for picture in pictures for entry in picture.key}
        return Gallery([replace(picture, key=[]) for picture in pictures], list(key.values()), caption, wide)

    def _picture(self, drawing: Drawing, width: float, height: float) -> Picture:
        if isinstance(drawing, CurvePanel | OverlayPanel) and len(drawing.x) <= MOST_POINTS:
            drawing = chart_of(drawing)
        if isinstance(drawing, Chart):
            drawing = replace(drawing, x_label=_AXES.get(drawing.x_label, drawing.x_label))
            svg = svg_of(drawing, round(_UNITS_PER_INCH * width), round(_UNITS_PER_INCH * height))
            source = _data_url("svg+xml", svg.encode())
            return Picture(source, drawing.title or drawing.y_label, None, key_of(drawing))
        with rc_context(_STYLE):
            ax = self._ax or Figure(dpi=_DOTS_PER_INCH).add_subplot()
            self._ax = None
            _draw(ax, drawing, width, height)
            key = list(map(_entry, *ax.get_legend_handles_labels()))
            picture = Picture(_png(ax), _unescaped(ax.get_title() or ax.get_ylabel()), _scale(drawing), key)
            named = isinstance(drawing, MapPanel) and drawing.row_names  # which restyles the ticks
            self._ax = None if named or ax.get_yscale() != "linear" else _wiped(ax)
        return picture


def _wiped(ax: Axes) -> Axes:
    for artist in (*ax.lines, *ax.collections, *ax.patches, *ax.texts):
        artist.remove()
    for axis in (ax.xaxis, ax.yaxis):
        axis.set_major_locator(AutoLocator())
        axis.set_major_formatter(ScalarFormatter())
    ax.relim()
    ax.set(xlim=(0, 1), ylim=(0, 1), aspect="auto", xmargin=0.05, ymargin=0.05)
    ax.set_autoscale_on(True)
    return ax


def _draw(ax: Axes, drawing: Panel | Callable[[Axes], Any], width: float, height: float) -> None:
    figure = ax.figure
    left = _LEFT
    assert isinstance(figure, Figure)
    if isinstance(drawing, MapPanel):
        left = min(width / 3, max(left, 0.2 + _LETTER * max(map(len, drawing.row_names), default=0)))
        height = height_of_names(drawing) or height
    figure.set_size_inches(width, height)

    def make_room(lines: int) -> None:
        inside = width - left - _EDGE, height - _BELOW - _LINE * max(lines, 1) - _EDGE
        ax.set_position((left / width, _BELOW / height, inside[0] / width, inside[1] / height))

    make_room(1)
    if isinstance(drawing, MapPanel):
        draw_map(ax, drawing, key=False)
    elif callable(drawing):
        drawing(ax)
    else:
        draw_panel(ax, drawing)
    if ax.get_xlabel() in _AXES:
        ax.set_xlabel(_AXES[ax.get_xlabel()])
    if legend := ax.get_legend():
        legend.remove()
    lines = textwrap.wrap(ax.get_title(), int((width - left) / _LETTER))
    ax.title.set(text="\n".join(lines), wrap=False)
    make_room(len(lines))
    inches = figure.dpi_scale_trans
    ax.xaxis.set_label_coords(0.5, 0, ax.transAxes + ScaledTranslation(0, -0.28, inches))
    ax.yaxis.set_label_coords(0, 0.5, ax.transAxes + ScaledTranslation(_LINE - left, 0, inches))


def _scale(drawing: Drawing) -> ColourScale | None:
    if not isinstance(drawing, MapPanel):
        return None
    low, high = drawing.limits
    colours = scale_colours(drawing)(np.linspace(0, 1, _SCALE_STOPS))
    return ColourScale(
        drawing.quantity, number_in_words(low), number_in_words(high), list(map(to_hex, colours))
    )


def _png(ax: Axes) -> str:
    assert isinstance(ax.figure, Figure)
    data = io.BytesIO()
    FigureCanvasAgg(ax.figure).print_png(data, metadata={"Software": None}, pil_kwargs={"compress_level": 2})
    return _data_url("png", data.getvalue())


def _data_url(kind: str, content: bytes) -> str:
    return f"data:image/{kind};base64,{base64.b64encode(content).decode()}"


def _entry(handle: Any, label: str) -> KeyEntry:
    if isinstance(handle, Line2D):
        return KeyEntry(
            _unescaped(label), to_hex(handle.get_color()), _LINES.get(str(handle.get_linestyle()), "dashed")
        )
    return KeyEntry(_unescaped(label), to_hex(handle.get_facecolor(), keep_alpha=True), "area")


def _unescaped(label: str) -> str:
    return label.replace(r"\$", "$").replace("\n", " ").strip()
