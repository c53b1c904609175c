"""Curves: with their bands, their probabilities, or laid over one another."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection

from ..data.domain import Domain
from .style import BLUE, GREY, ORANGE, VERMILION, finish, legend, line_style, panels, plain

Limits = tuple[np.ndarray, np.ndarray]

MOST_CURVES = 40


def shade(axes: Axes, grid: np.ndarray, flagged: np.ndarray, label: str) -> None:
    """Shade each run of flagged points out to halfway to its neighbours, so that a lone one shows."""
    edges = np.concatenate([grid[:1], (grid[1:] + grid[:-1]) / 2, grid[-1:]])
    runs = np.flatnonzero(np.diff(flagged, prepend=False, append=False)).reshape(-1, 2)
    for number, (first, end) in enumerate(runs):
        name = None if number else label
        axes.axvspan(edges[first], edges[end], color=ORANGE, alpha=0.25, linewidth=0, zorder=0, label=name)


def draw_curve(
    ax: Axes | None,
    domain: Domain,
    label: str,
    mean: np.ndarray,
    interval: Limits,
    band: Limits,
    level: float,
    flagged: np.ndarray | None = None,
    delta: float | None = None,
) -> Axes:
    """Draw a mean inside its pointwise interval and simultaneous band."""
    axes: Axes = panels(1, ax)[0]
    grid, percent = domain.grid, f"{100 * level:g}%"
    axes.plot(grid, mean, color=BLUE, linewidth=1.2, label="posterior mean")
    axes.fill_between(grid, *interval, color=BLUE, alpha=0.3, linewidth=0, label=f"{percent} pointwise")
    axes.fill_between(grid, *band, color=BLUE, alpha=0.14, linewidth=0, label=f"{percent} simultaneous")
    if (band[0] <= 0).any() and (band[1] >= 0).any():
        axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)
    for limit in (-delta, delta) if delta else ():
        axes.axhline(limit, color=GREY, linewidth=0.7, linestyle="--", zorder=1)
    # Shading all of a curve that is nowhere near zero would only tint the page.
    if flagged is not None and (delta or not flagged[band[1] > band[0]].all()):
        shade(axes, grid, flagged, f"size > {delta:.3g}" if delta else "differs from zero")
    axes.margins(x=0)
    if ax is None:
        legend([axes])
    return finish(axes, domain.labels[0], "value", label)


def draw_probability(
    ax: Axes | None,
    domain: Domain,
    label: str,
    quantity: str,
    probability: np.ndarray,
    flagged: np.ndarray,
    threshold: float,
    fdr: float,
) -> Axes:
    """Draw the probability at each point, and the threshold that flags it."""
    axes: Axes = panels(1, ax)[0]
    axes.plot(domain.grid, probability, color=BLUE, linewidth=1.1, label="probability")
    if flagged.any():
        name = f"threshold {threshold:.2f} (FDR {fdr:g})"
        axes.axhline(threshold, color=VERMILION, linewidth=0.9, linestyle="--", label=name)
    else:
        axes.plot([], [], " ", label=f"nothing is flagged at FDR {fdr:g}")
    shade(axes, domain.grid, flagged, "flagged")
    axes.set_ylim(-0.02, 1.02)
    axes.margins(x=0)
    legend([axes], outside=ax is None)
    return finish(axes, domain.labels[0], quantity, label)


def draw_overlay(
    ax: Axes | None,
    domain: Domain,
    quantity: str,
    curves: Mapping[str, tuple[np.ndarray, Limits]],
    data: Sequence[np.ndarray] = (),
) -> Axes:
    """Draw several means, each in its band and, if ``data`` has them, over some of its own curves."""
    axes: Axes = panels(1, ax)[0]
    for number, (name, (mean, limits)) in enumerate(curves.items()):
        style = line_style(number)
        if len(data):
            most = max(3, MOST_CURVES // len(data))
            shown = data[number][:: max(1, -(-len(data[number]) // most))]
            lines = [np.column_stack([domain.grid, curve]) for curve in shown]
            faint = LineCollection(lines, colors=style["color"], linewidths=0.4, alpha=0.22, zorder=1)
            axes.add_collection(faint)
        axes.fill_between(domain.grid, *limits, color=style["color"], alpha=0.25, linewidth=0, zorder=2)
        label = " " * name.startswith("_") + plain(name)  # a legend skips a leading underscore
        axes.plot(domain.grid, mean, linewidth=1.5, zorder=3, label=label, **style)
    axes.margins(x=0)
    legend([axes], outside=ax is None)
    return finish(axes, domain.labels[0], quantity)
