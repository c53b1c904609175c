"""The plot of a family of curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..plots.lines import draw_overlay
from ..plots.style import legend, panels, plain
from ..posterior.curve import PosteriorCurve, stream_of
from .figures import plot_effects, plot_together


def plot_family(
    title: str,
    curves: Mapping[str, PosteriorCurve],
    places: Mapping[str, tuple[str, str]] | None,
    ax: Any,
    level: float,
    plane: Any,
) -> np.ndarray:
    """``places`` gives each mean its panel, and its name there. It is None for differences."""
    domain = stream_of(next(iter(curves.values()))).domain
    lines = len(domain.shape) == 1
    if places is None:
        axes = plot_effects(list(curves.values()), ax, level=level, plane=plane)
    elif not lines:
        return np.asarray(plot_together(curves, "mean", ax, level, plane))
    else:
        groups: dict[str, dict[str, Any]] = {}
        for label, (group, name) in places.items():
            groups.setdefault(group, {})[name] = curves[label].mean(), curves[label].band(level)
        axes = panels(len(groups), ax)
        for panel, (group, means) in zip(axes, groups.items(), strict=True):
            draw_overlay(panel, domain, "mean", means).set_title(plain(group), fontsize="medium")
            panel.get_legend().remove()
        legend(axes, outside=ax is None)
    if lines:
        limits = np.array([panel.get_ylim() for panel in axes])
        for panel in axes:
            panel.set(ylim=(limits.min(), limits.max()), ylabel="mean" if places else "difference")
    if ax is None:
        axes[0].figure.suptitle(plain(f"{title}, under one {100 * level:g}% band"), fontsize="medium")
    return axes
