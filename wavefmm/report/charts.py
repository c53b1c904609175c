"""Draw a panel of lines as SVG, which stays sharp in print and is far quicker to make than a bitmap."""

import html
import math
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from ..plots.panels import CurvePanel, OverlayPanel
from ..plots.style import BLUE, GREY, ORANGE, line_style
from .parts import KeyEntry

#: Beyond this many points, a bitmap is the smaller file.
MOST_POINTS = 2_000

#: In the picture's own units, which are about a screen's pixels: a letter's width, a line's height, margins.
_LETTER = 7.0
_LINE = 16
_BELOW = 42
_EDGE = 14
_MARGIN = 0.05
_DASHES = {
    "-": ("solid", "none"),
    "--": ("dashed", "6 3"),
    ":": ("dotted", "2 3"),
    "-.": ("dashed", "6 2 2 2"),
}


@dataclass(frozen=True)
class Line:
    """``style`` is one of Matplotlib's dashes, or "o" for dots. A ``label`` puts it in the key."""

    values: np.ndarray
    colour: str
    label: str = ""
    style: str = "-"
    width: float = 1.7
    opacity: float = 1.0


@dataclass(frozen=True)
class Area:
    lower: np.ndarray
    upper: np.ndarray
    colour: str
    opacity: float
    label: str = ""


@dataclass(frozen=True)
class Chart:
    """Lines and areas over ``x``. ``guides`` are the heights of horizontal lines, with their styles."""

    title: str
    x: np.ndarray
    x_label: str
    y_label: str
    lines: list[Line]
    areas: list[Area] = field(default_factory=list)
    guides: list[tuple[float, str]] = field(default_factory=list)
    flagged: np.ndarray | None = None
    finding: str = ""
    y_limits: tuple[float, float] | None = None


def chart_of(panel: CurvePanel | OverlayPanel) -> Chart:
    """Return the marks that `plots.lines` draws for a panel."""
    lines = []
    areas = []
    guides = []
    if isinstance(panel, CurvePanel):
        lines.append(Line(panel.mean, BLUE, "posterior mean"))
        for limits, opacity, kind in ((panel.interval, 0.3, "pointwise"), (panel.band, 0.14, "simultaneous")):
            if limits:
                areas.append(Area(*limits, BLUE, opacity, f"{100 * panel.level:g}% {kind}"))
        if panel.zero:
            guides.append((panel.null, "-"))
        if panel.delta:
            guides += [(panel.null - panel.delta, "--"), (panel.null + panel.delta, "--")]
    else:
        for number, (name, (mean, limits)) in enumerate(panel.lines.items()):
            style = line_style(number)
            lines.append(Line(mean, style["color"], name, style["linestyle"]))
            if limits:
                areas.append(Area(*limits, style["color"], 0.25))
        if panel.flagged is not None:
            guides.append((0.0, "-"))
    labels = panel.x_label, panel.y_label
    return Chart(
        panel.title, panel.x, *labels, lines, areas, guides, panel.flagged, panel.finding, panel.y_limits
    )


def key_of(chart: Chart) -> list[KeyEntry]:
    key = [
        KeyEntry(line.label, line.colour, "dot" if line.style == "o" else _DASHES[line.style][0])
        for line in chart.lines
    ]
    key += [
        KeyEntry(area.label, f"{area.colour}{round(255 * area.opacity):02x}", "area") for area in chart.areas
    ]
    if chart.flagged is not None and chart.flagged.any():
        key.append(KeyEntry(chart.finding, f"{ORANGE}40", "area"))
    return [entry for entry in key if entry.label]


@dataclass(frozen=True)
class _Axis:
    """Maps the values from ``low`` to ``high`` to the places from ``start`` to ``end``."""

    low: float
    high: float
    start: float
    end: float

    def place(self, values: np.ndarray | float) -> np.ndarray:
        return self.start + (np.asarray(values) - self.low) * (self.end - self.start) / (self.high - self.low)


def svg_of(chart: Chart, width: int, height: int) -> str:
    """Return the picture. Every word in it is escaped."""
    x_range = _widened(float(chart.x[0]), float(chart.x[-1]), 0)
    y_range = chart.y_limits or _y_range(chart)
    y_ticks = _ticks(*y_range, 7)
    y_label = textwrap.wrap(chart.y_label, int((height - _BELOW) / _LETTER), max_lines=2, placeholder="…")
    left = 14 + _LINE * len(y_label) + _LETTER * max(3, *map(len, y_ticks.values()))
    title = textwrap.wrap(chart.title, int((width - left) / _LETTER), max_lines=4, placeholder="…")
    across = _Axis(*x_range, left, width - _EDGE)
    up = _Axis(*y_range, height - _BELOW, 10 + _LINE * max(len(title), 1))
    longest = max(map(len, _ticks(*x_range, 7).values()))
    x_ticks = _ticks(*x_range, min(7, max(3, int((width - left) / (_LETTER * (longest + 3))))))
    middle = (across.start + across.end) / 2
    parts = [
        f'<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 {width} {height}" width="{width}" '
        f'height="{height}" font-family="system-ui, sans-serif" font-size="12.5" text-anchor="middle">',
        f'<rect width="{width}" height="{height}" fill="#fff"/>',
        *_marks(chart, across, up),
        *_frame(across, up, x_ticks, y_ticks),
        *(_text(line, middle, _LINE * (number + 1)) for number, line in enumerate(title)),
        _text(chart.x_label, middle, height - 7),
        *(
            _text(line, -(up.start + up.end) / 2, _LINE * (number + 1) - 2, 'transform="rotate(-90)"')
            for number, line in enumerate(y_label)
        ),
    ]
    return "".join([*parts, "</svg>"])


def _marks(chart: Chart, across: _Axis, up: _Axis) -> Iterator[str]:
    x = across.place(chart.x)
    if chart.flagged is not None:
        # Shading reaches halfway to the next point, so that a lone one shows.
        edges = np.concatenate([x[:1], (x[1:] + x[:-1]) / 2, x[-1:]])
        for run in _runs(chart.flagged):
            outline = f"M{edges[run.start]:.1f} {up.end:.1f}H{edges[run.stop]:.1f}V{up.start:.1f}"
            yield f'<path d="{outline}H{edges[run.start]:.1f}Z" fill="{ORANGE}" opacity="0.25"/>'
    for area in chart.areas:
        lower = up.place(area.lower)
        upper = up.place(area.upper)
        outlines = (
            f"M{_points(x[run], lower[run])} {_points(x[run][::-1], upper[run][::-1])}Z"
            for run in _runs(np.isfinite(lower + upper))
        )
        yield f'<path d="{"".join(outlines)}" fill="{area.colour}" opacity="{area.opacity}"/>'
    for level, style in chart.guides:
        yield _stroke(f"M{across.start:.1f} {up.place(level):.1f}H{across.end:.1f}", GREY, 0.8, style)
    for line in chart.lines:
        y = up.place(line.values)
        runs = _runs(np.isfinite(y))
        if line.style == "o":
            runs = [slice(point, point + 1) for point in np.flatnonzero(np.isfinite(y))]
        # With round ends, the step of no length draws a lone point as a dot.
        path = "".join(f"M{_points(x[run], y[run])}h0" for run in runs)
        yield _stroke(path, line.colour, line.width, "-" if line.style == "o" else line.style, line.opacity)


def _frame(across: _Axis, up: _Axis, x_ticks: dict[float, str], y_ticks: dict[float, str]) -> Iterator[str]:
    path = f"M{across.start:.1f} {up.end:.1f}V{up.start:.1f}H{across.end:.1f}"
    for value, label in x_ticks.items():
        path += f"M{across.place(value):.1f} {up.start:.1f}v4"
        yield _text(label, float(across.place(value)), up.start + 18)
    for value, label in y_ticks.items():
        path += f"M{across.start:.1f} {up.place(value):.1f}h-4"
        yield _text(label, across.start - 7, float(up.place(value)) + 4, 'text-anchor="end"')
    yield _stroke(path, "#000", 0.9)


def _stroke(path: str, colour: str, width: float, style: str = "-", opacity: float = 1.0) -> str:
    return (
        f'<path d="{path}" fill="none" stroke="{colour}" stroke-width="{width}" opacity="{opacity}" '
        f'stroke-dasharray="{_DASHES[style][1]}" stroke-linejoin="round" stroke-linecap="round"/>'
    )


def _text(words: str, x: float, y: float, attributes: str = "") -> str:
    printable = "".join(letter if letter.isprintable() else " " for letter in words)  # XML allows no other
    return f'<text x="{x:.1f}" y="{y:.1f}" {attributes}>{html.escape(printable)}</text>'


def _points(x: np.ndarray, y: np.ndarray) -> str:
    return " ".join(["%.1f %.1f"] * len(x)) % tuple(np.column_stack([x, y]).ravel().tolist())


def _runs(marked: np.ndarray) -> list[slice]:
    ends = np.flatnonzero(np.diff(marked, prepend=False, append=False)).reshape(-1, 2)
    return [slice(first, end) for first, end in ends.tolist()]


def _y_range(chart: Chart) -> tuple[float, float]:
    parts = [line.values for line in chart.lines]
    parts += [limit for area in chart.areas for limit in (area.lower, area.upper)]
    values = np.concatenate([*parts, [level for level, _ in chart.guides]])
    finite = values[np.isfinite(values)]
    return _widened(float(finite.min()), float(finite.max()), _MARGIN) if finite.size else (0.0, 1.0)


def _widened(low: float, high: float, margin: float) -> tuple[float, float]:
    """A range that is empty, or only rounding error, is given some width."""
    size = max(abs(low), abs(high))
    extra = margin * (high - low) if high - low > 1e-12 * size else _MARGIN * size or 1.0
    return low - extra, high + extra


def _ticks(low: float, high: float, most: int) -> dict[float, str]:
    """Return round values in a range, with the fewest digits that tell them apart."""
    power = math.floor(math.log10((high - low) / most))
    multiple = next(multiple for multiple in (1, 2, 5, 10) if (high - low) / (multiple * 10.0**power) <= most)
    step = multiple * 10.0**power
    values = [number * step for number in range(math.ceil(low / step), math.floor(high / step) + 1)] or [low]
    size = max(abs(low), abs(high))
    if 1e-3 <= size < 1e6:
        pattern = f".{max(0, -power - (multiple == 10))}f"
    else:
        pattern = f".{max(1, math.floor(math.log10(size)) - power + 1)}g"
    return {value: format(value, pattern).replace("-", "−", 1) for value in values}
