"""The plots of a fit: gather the arrays, and hand them to ``plots``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..fitters.seam import Fitter
from ..plots.envelopes import draw_traces
from ..plots.fonts import font_for
from ..plots.layout import show
from ..plots.panels import PanelRows
from ..plots.style import plain
from ..posterior.curve import PosteriorCurve
from .panels import chains_at, effect_panels, overlaid_panels, surface_panel


def plot_effects(curves: list[PosteriorCurve], ax: Any, **options: Any) -> np.ndarray:
    return show(effect_panels(curves, single=ax is not None and np.size(ax) == len(curves), **options), ax)


def plot_family(title: str, rows: PanelRows, ax: Any) -> np.ndarray:
    axes = show(rows, ax)
    if ax is None:
        axes[0].figure.suptitle(plain(title), fontsize="medium", wrap=True, **font_for(title))
    return axes


def plot_together(
    curves: Mapping[str, PosteriorCurve],
    quantity: str,
    ax: Any,
    level: float,
    plane: Any,
    data: Sequence[np.ndarray] = (),
) -> Any:
    """Curves share one panel, in their pointwise intervals. Images have a panel each, on one scale."""
    axes = show(overlaid_panels(curves, quantity, level, plane, data), ax)
    first = next(iter(curves.values()))
    return axes if first.channels or isinstance(first.grid, tuple) else axes[0]


def plot_traces(quantities: Mapping[str, PosteriorCurve | np.ndarray], at: Any, ax: Any) -> np.ndarray:
    return draw_traces(ax, chains_at(quantities, at))


def plot_surface(
    fitter: Fitter, term: str | None, kind: str, column: Any, stratum: Any, window: Any, ax: Any
) -> Any:
    return show([[surface_panel(fitter, term, kind, column, stratum, window)]], ax)[0]
