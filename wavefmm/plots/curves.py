"""A posterior curve with its bands."""

import numpy as np
from matplotlib.axes import Axes

from ..data.domain import Domain
from ..errors import InputError
from .style import BLUE, GREY, finish, panels

Limits = tuple[np.ndarray, np.ndarray]


def draw_curve(
    ax: Axes | None,
    domain: Domain,
    label: str,
    mean: np.ndarray,
    interval: Limits,
    band: Limits,
    level: float,
) -> Axes:
    """Draw a mean inside its pointwise interval and simultaneous band."""
    if len(domain.shape) > 1:
        raise InputError("Only curves can be plotted. For an image, draw mean() yourself.")
    axes: Axes = panels(1, ax)[0]
    grid, percent = domain.grid, f"{100 * level:g}%"
    axes.fill_between(grid, *band, color=BLUE, alpha=0.14, linewidth=0, label=f"{percent} simultaneous")
    axes.fill_between(grid, *interval, color=BLUE, alpha=0.3, linewidth=0, label=f"{percent} pointwise")
    axes.plot(grid, mean, color=BLUE, linewidth=1.3, label="posterior mean")
    if band[0].min() <= 0 <= band[1].max():
        axes.axhline(0, color=GREY, linewidth=0.7, zorder=1)
    axes.margins(x=0)
    if ax is None:
        axes.legend(frameon=False, fontsize="small")
    return finish(axes, domain.names[0], "value", label)
