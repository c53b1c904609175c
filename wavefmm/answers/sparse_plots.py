"""The plots that show a sparse fit's own observations and breakpoints."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..fitters.sparse.fitter import SparseFitter
from ..fitters.sparse.observations import Observations
from ..plots.scores import draw_scores
from ..plots.style import BLUE, GREY, finish, key_label, legend, line_style, panels
from ..posterior.curve import PosteriorCurve
from .units import modelled_label

_MOST_POINTS = 5000
MOST_SUBJECTS = 60


def add_observations(axes: Any, data: Observations, groups: np.ndarray) -> None:
    """Scatter the observations faintly, in the colour of each subject's group."""
    rows = np.arange(0, len(data.times), -(-len(data.times) // _MOST_POINTS))
    colours = [line_style(group)["color"] for group in groups[data.subject[rows]]]
    axes.scatter(data.times[rows], data.values[rows], c=colours, s=5, alpha=0.2, linewidths=0, zorder=1)


def draw_subject_curves(
    ax: Any, fitter: SparseFitter, curves: Mapping[int, tuple[PosteriorCurve, np.ndarray]], level: float
) -> np.ndarray:
    """``curves`` has each subject's curve, and the population's mean for its covariates."""
    data = fitter.data
    axes = panels(len(curves), ax)
    for panel, (number, (curve, population)) in zip(axes, curves.items(), strict=True):
        rows = data.rows_of[number]
        grid = curve.grid
        label = f"{100 * level:g}% pointwise"
        panel.plot(grid, curve.mean(), color=BLUE, linewidth=1.2, label="posterior mean")
        panel.fill_between(grid, *curve.interval(level), color=BLUE, alpha=0.25, linewidth=0, label=label)
        panel.plot(grid, population, color=GREY, linewidth=0.8, linestyle="--", label="population")
        panel.plot(data.times[rows], data.values[rows], "o", color="black", markersize=3, label="observed")
        finish(panel, *_axis_labels(fitter), curve.label)
    legend(axes, outside=ax is None)
    return axes


def draw_breakpoints(ax: Any, table: pd.DataFrame, name: str, bounds: Sequence[float]) -> Any:
    axes = panels(1, ax)[0]
    axes.vlines(table["position"], 0, table["probability"], color=BLUE, linewidth=1.2)
    axes.plot(table["position"], table["probability"], "o", color=BLUE, markersize=4)
    axes.set(xlim=bounds, ylim=(0, 1.03))
    return finish(axes, name, "probability of a breakpoint")


def draw_subject_scores(
    ax: Any, fitter: SparseFitter, table: pd.DataFrame, order: np.ndarray, threshold: float
) -> np.ndarray:
    """Draw the scores, beside the observations of the subjects with the highest."""
    scores, observed = axes = panels(2, ax)
    highest = draw_scores(scores, table)
    scores.axhline(threshold, color=GREY, linewidth=0.8, linestyle="--", label="threshold")
    draw_named_subjects(observed, fitter, order[highest])
    legend(axes, outside=ax is None)
    return axes


def draw_named_subjects(ax: Any, fitter: SparseFitter, numbers: np.ndarray) -> None:
    """Join the observations of a few subjects, over those of all."""
    data = fitter.data
    add_observations(ax, data, np.zeros(len(data.levels), dtype=int))
    for place, number in enumerate(numbers, 1):
        label = key_label(f"{data.group} {data.levels[number]}")
        ax.plot(*_in_order(data, number), marker=".", label=label, **line_style(place))
    finish(ax, *_axis_labels(fitter))


def draw_trajectories(ax: Any, fitter: SparseFitter, groups: np.ndarray) -> None:
    """Join the observations of each of some subjects, in the colour of its group."""
    data = fitter.data
    for number in range(0, len(data.levels), -(-len(data.levels) // MOST_SUBJECTS)):
        colour = line_style(groups[number])["color"]
        ax.plot(*_in_order(data, number), color=colour, marker=".", markersize=2.5, linewidth=0.5, alpha=0.5)
    finish(ax, *_axis_labels(fitter), "Raw data")


def _axis_labels(fitter: SparseFitter) -> tuple[str, str]:
    return fitter.domain.labels[0], modelled_label(fitter) or fitter.data.design.formula.modelled


def _in_order(data: Observations, number: int) -> tuple[np.ndarray, np.ndarray]:
    rows = data.rows_of[number][np.argsort(data.times[data.rows_of[number]])]
    return data.times[rows], data.values[rows]
