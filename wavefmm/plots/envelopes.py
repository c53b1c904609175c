"""Plots of whether the chains and the model can be trusted."""

from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from .style import BLUE, finish, legend, line_style, panels


def draw_traces(ax: Any, traces: Mapping[str, np.ndarray]) -> np.ndarray:
    """Draw a panel for each (chain, draw) array."""
    axes = panels(len(traces), ax)
    for panel, (title, draws) in zip(axes, traces.items(), strict=True):
        draw_chains(panel, title, draws)
    legend(axes, outside=ax is None)
    return axes


def draw_chains(ax: Axes, title: str, draws: np.ndarray) -> None:
    for chain, values in enumerate(draws):
        ax.plot(
            values, color=line_style(chain)["color"], linewidth=0.5, alpha=0.75, label=f"chain {chain + 1}"
        )
    ax.margins(x=0)
    finish(ax, "draw", "value", title)


def draw_envelope(
    axes: Axes,
    x: np.ndarray,
    observed: np.ndarray,
    replicated: np.ndarray,
    level: float,
    labels: tuple[str, str, str],
) -> None:
    """Draw each row of ``observed`` over the range that the (replicates, rows, x) values take."""
    lower, upper = np.quantile(replicated, [(1 - level) / 2, (1 + level) / 2], axis=0)
    for values, low, high in zip(observed, lower, upper, strict=True):
        axes.plot(x, values, color="black", linewidth=0.9 if len(x) < 300 else 0.4, label="data")
        name = f"{100 * level:g}% of replicates"
        axes.fill_between(x, low, high, color=BLUE, alpha=0.35, linewidth=0, label=name)
    axes.margins(x=0)
    finish(axes, *labels)
