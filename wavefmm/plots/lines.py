"""Curves: with their bands, or laid over one another."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from .panels import CurvePanel, OverlayPanel
from .style import BLUE, GREY, ORANGE, finish, key_label, line_style

MOST_CURVES = 40


def shade(axes: Axes, grid: np.ndarray, flagged: np.ndarray, label: str) -> None:
    """Shade each run of flagged points out to halfway to its neighbours, so that a lone one shows."""
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    runs = np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2)
    for number, (first, end) in enumerate(runs):
        name = None if number else label
        axes.axvspan(edges[first], edges[end], color=ORANGE, alpha=0.25, linewidth=0, zorder=0, label=name)


def draw_curve(ax: Axes, panel: CurvePanel) -> Axes:
    """Draw a mean inside its pointwise interval and simultaneous band."""
    ax.plot(panel.x, panel.mean, color=BLUE, linewidth=1.2, label="posterior mean")
    for limits, alpha, kind in ((panel.interval, 0.3, "pointwise"), (panel.band, 0.14, "simultaneous")):
        if limits:
            label = f"{100 * panel.level:g}% {kind}"
            ax.fill_between(panel.x, *limits, color=BLUE, alpha=alpha, linewidth=0, label=label)
    if panel.observed is not None:
        ax.plot(panel.x, panel.observed, color="black", linewidth=1.2, label="observed")
    if panel.zero:
        ax.axhline(panel.null, color=GREY, linewidth=0.7, zorder=1)
    for limit in (-panel.delta, panel.delta) if panel.delta else ():
        ax.axhline(panel.null + limit, color=GREY, linewidth=0.7, linestyle="--", zorder=1)
    if panel.flagged is not None:
        shade(ax, panel.x, panel.flagged, panel.finding)
    ax.margins(x=0)
    return finish(ax, panel.x_label, panel.y_label, panel.title)


def draw_overlay(ax: Axes, panel: OverlayPanel) -> Axes:
    for number, (name, (mean, limits)) in enumerate(panel.lines.items()):
        style = line_style(number)
        if len(panel.data):
            curves = panel.data[number]
            most = max(3, MOST_CURVES // len(panel.data))
            faint_curves(ax, panel.x, curves[:: max(1, -(-len(curves) // most))], style["color"], 0.22)
        if limits:
            ax.fill_between(panel.x, *limits, color=style["color"], alpha=0.25, linewidth=0, zorder=2)
        ax.plot(panel.x, mean, linewidth=1.5, zorder=3, label=key_label(name), **style)
    if panel.flagged is not None:
        ax.axhline(0, color=GREY, linewidth=0.7, zorder=1)
        shade(ax, panel.x, panel.flagged, panel.finding)
    ax.margins(x=0)
    return finish(ax, panel.x_label, panel.y_label, panel.title)


def faint_curves(ax: Axes, x: np.ndarray, curves: np.ndarray, colours: str | list[str], alpha: float) -> None:
    lines = [np.column_stack([x, curve]) for curve in curves]
    ax.add_collection(LineCollection(lines, colors=colours, linewidths=0.45, alpha=alpha, zorder=1))
    ax.autoscale_view()
