"""The data themselves, and the fit beside them. Curves are (rows, points), on a grid with one axis."""

from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes

from ..data.domain import Domain
from .lines import faint_curves
from .style import GREY, finish, key_label, line_style

_MOST_DOTS = 64


def draw_raw(
    ax: Axes, domain: Domain, labels: tuple[str, str], curves: np.ndarray, codes: np.ndarray
) -> None:
    """``labels`` are the quantity and the title, here and below."""
    faint_curves(ax, domain.grid, curves, [line_style(code)["color"] for code in codes], 0.45)
    _finish(ax, domain, labels)


def draw_fit(
    ax: Axes, domain: Domain, labels: tuple[str, str], pairs: Mapping[int, tuple[str, np.ndarray, np.ndarray]]
) -> None:
    """``pairs`` has the name, the data and the fit of each group, by its code."""
    size = 2.8 if domain.size <= _MOST_DOTS else 1.7
    for code, (name, data, fit) in pairs.items():
        style = line_style(code)
        ax.plot(domain.grid, data, "o", color=style["color"], markersize=size, markeredgewidth=0, alpha=0.6)
        ax.plot(domain.grid, fit, linewidth=1.1, label=name and key_label(name), **style)
    ax.plot([], [], "o", color=GREY, label="data")
    ax.plot([], [], color=GREY, label="fit")
    _finish(ax, domain, labels)


def draw_among(
    ax: Axes, domain: Domain, labels: tuple[str, str], curves: np.ndarray, named: Mapping[str, int]
) -> None:
    """Draw a few ``named`` rows over the range of most."""
    seen = ~np.isnan(curves).all(axis=0)
    quantile = np.nanquantile if np.isnan(curves[:, seen]).any() else np.quantile
    limits = quantile(curves[:, seen], [0.05, 0.95], axis=0)
    ax.fill_between(domain.grid[seen], *limits, color=GREY, alpha=0.25, linewidth=0, label="middle 90%")
    for number, (name, row) in enumerate(named.items(), 2):  # the first two colours are those of the scores
        ax.plot(domain.grid, curves[row], linewidth=0.8, label=key_label(name), **line_style(number))
    _finish(ax, domain, labels)


def _finish(ax: Axes, domain: Domain, labels: tuple[str, str]) -> None:
    ax.margins(x=0)
    finish(ax, domain.labels[0], *labels)
