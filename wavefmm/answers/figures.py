"""The plots of a fit: gather the arrays, and hand them to ``plots``."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.points.fitter import PointFitter
from ..fitters.seam import Fitter
from ..fitters.sparse.fitter import SparseFitter
from ..plots.envelopes import draw_traces
from ..plots.fonts import font_for
from ..plots.layout import show
from ..plots.lines import MOST_CURVES
from ..plots.panels import PanelRows
from ..plots.scores import draw_outliers
from ..plots.style import plain
from ..posterior.curve import PosteriorCurve
from .outliers import Outliers
from .panels import chains_at, effect_panels, overlaid_panels, surface_panel
from .sparse_plots import add_observations, draw_subject_scores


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


def plot_means(
    fitter: Fitter, means: Mapping[str, PosteriorCurve], groups: Any, ax: Any, level: float, plane: Any
) -> Any:
    """``groups`` gives the mean that each row of X belongs to, or is None to leave out the data."""
    shown = []
    if groups is not None and fitter.rows_are_curves and len(fitter.domain.of_channel().shape) == 1:
        of_curves = groups[fitter.design_rows()]
        most = max(3, MOST_CURVES // len(means))
        shown = [_data_of(fitter, np.flatnonzero(of_curves == code), most) for code in range(len(means))]
    quantity = fitter.design.formula.modelled if fitter.design else "Y"
    if fitter.domain.quantity:
        quantity = "value"  # for which the user's label stands in
    axes = plot_together(means, quantity, ax, level, plane, shown)
    if groups is not None and isinstance(fitter, SparseFitter):
        add_observations(axes, fitter.data, groups)
    return axes


def _data_of(fitter: Fitter, rows: np.ndarray, most: int) -> np.ndarray:
    """Return a few of these curves.

    Single curves of counts would hide a mean, so their plain mean stands in.
    """
    if isinstance(fitter, CoefficientFitter):
        return fitter.some_curves(rows[:: -(-len(rows) // most)].tolist())
    assert isinstance(fitter, PointFitter)
    model = fitter.model
    counts = model.arrays.y[:, rows]
    trials = np.broadcast_to(model.trials, model.arrays.y.shape)[:, rows] * ~np.isnan(counts)
    with np.errstate(invalid="ignore"):
        return model.on_grid((np.nansum(counts, axis=1) / trials.sum(axis=1))[None])


def plot_outliers(fitter: Fitter, outliers: Outliers, ax: Any, plane: Any) -> np.ndarray:
    table = outliers.table(0.95)
    threshold = outliers.threshold(table["score"].to_numpy())
    if isinstance(fitter, SparseFitter):
        return draw_subject_scores(ax, fitter, table, outliers.order, threshold[0])
    rule = "median + 1.5 IQR" if isinstance(fitter, CoefficientFitter) else "threshold"
    return draw_outliers(ax, fitter.domain, table, threshold, *outliers.local(), plane, rule)
