"""The picture of a term: the means of its groups, and their difference."""

import itertools
import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Design
from wavefmm_formulas.columns import as_variable

from ..answers.anova import MarginalTest
from ..answers.findings import number_in_words
from ..answers.marginal import named_design
from ..answers.term_words import compared_levels, contrast_in_words, largest_point
from ..errors import InputError
from ..likelihoods.families import Binomial
from ..plots.arranging import on_shared_scales, panels_of
from ..plots.maps import colour_limits, map_of, plane_through
from ..plots.panels import OverlayPanel, Panel
from ..plots.sketch import channel_names, channels_first
from ..posterior.joint import claims_of
from .parts import Parts
from .results import MOST_GROUPS, Results

MOST_CHANNELS = 3
_MOST_LINES = 4
_MOST_PANELS = 6


@dataclass(frozen=True)
class _Cells:
    """The ``means`` are (*labels, *grid), on the model's scale, with ``labels`` for each of the columns."""

    columns: list[str]
    labels: list[list[str]]
    means: np.ndarray

    def name(self, axes: range, index: tuple[int, ...]) -> str:
        parts = zip(axes, index, strict=True)
        return ", ".join(f"{self.columns[axis]} = {self.labels[axis][number]}" for axis, number in parts)


def term_gallery(results: Results, marginal: MarginalTest) -> Parts:
    cells = _cells(results, marginal)
    rows = [_panels(results, marginal, cells, channel) for channel in _channels(results, marginal)]
    if rows[0]:
        yield results.easel.gallery(list(itertools.chain(*rows)), "", len(rows[0]), keys_apart=True)


def _channels(results: Results, marginal: MarginalTest) -> list[int]:
    """Return the few channels in which the term is clearest; or one, if it is found in none."""
    found = marginal.test.channels
    if found is None:
        return [0]
    extents = channels_first(results.fitter.domain, claims_of(marginal.test)[0] != 0)
    order = np.lexsort((-extents.reshape(len(found), -1).sum(axis=1), found["p_value"].to_numpy()))
    return sorted(order[: np.clip(found["nonzero"].sum(), 1, MOST_CHANNELS)].tolist())


def _cells(results: Results, marginal: MarginalTest) -> _Cells | None:
    """Return the mean of each cell of a term, with the column that has the most values last.

    There are none if they are too many to draw, or have no single value, as with a covariate that is a curve.
    """
    design = named_design(results.fitter)
    columns = list(dict.fromkeys(name for factor in marginal.factors for name in design.columns_of(factor)))
    if not columns or set(columns) & set(results.fitter.concurrent):
        return None
    may_bend = len(columns) == 1 and marginal.contrast is None
    choices = {name: _values(design, name, 3 if may_bend else 2) for name in columns}
    columns = sorted(columns, key=lambda name: len(choices[name]))
    shape = [len(choices[name]) for name in columns]
    if shape[-1] > MOST_GROUPS or math.prod(shape[:-1]) > _MOST_PANELS:
        return None
    means = []
    for values in itertools.product(*(choices[name].values() for name in columns)):
        cell = dict(zip(columns, values, strict=True))
        try:
            means.append(results.estimate(design.average_row(cell)) + design.average_offset(cell))
        except InputError:  # a cell with no curve
            means.append(np.full(results.fitter.domain.shape, np.nan))
    if np.isnan(means).all():
        return None
    labels = [list(choices[name]) for name in columns]
    return _Cells(columns, labels, np.reshape(means, (*shape, *results.fitter.domain.shape)))


def _values(design: Design, name: str, count: int) -> dict[str, Any]:
    """Return a factor's levels by their labels; or for a number, observed values from low to high."""
    if levels := design.factor_levels().get(name):
        return {f"{level:g}" if isinstance(level, float) else str(level): at for level, at in levels.items()}
    numbers = as_variable(design.table[name])
    assert not isinstance(numbers, pd.Categorical)
    values = np.unique(np.quantile(numbers, np.linspace(0.1, 0.9, count), method="nearest"))
    if len(values) < 2:
        values = np.array([numbers.min(), numbers.max()])
    labels = list(map(number_in_words, values))
    return dict(zip(labels if len(set(labels)) == len(values) else map(str, values), values, strict=True))


def _panels(results: Results, marginal: MarginalTest, cells: _Cells | None, channel: int) -> list[Panel]:
    whole = results.fitter.domain
    are_curves = len(whole.of_channel().shape) == 1
    plane = plane_through(whole, largest_point(marginal)) if marginal.contrast else None
    panels: list[Panel] = []
    if cells:
        cells = replace(cells, means=channels_first(whole, cells.means)[channel])
        panels += _mean_lines(results, cells) if are_curves else _mean_maps(results, cells, channel, plane)
    if marginal.contrast:
        panels += _contrast(results, marginal, channel, plane)
    elif cells and are_curves:
        panels += _differences(
            results, cells, channels_first(whole, claims_of(marginal.test)[0])[channel] != 0
        )
    where = f" in {channel_names(whole)[channel]}" if whole.channels else ""
    return [replace(panel, title=panel.title + where) for panel in panels]


def _on_response_scale(results: Results, means: np.ndarray) -> tuple[np.ndarray, str]:
    family = results.fitter.family
    if family is None:
        return means, results.response
    return family.mean(means), "probability" if isinstance(family, Binomial) else f"mean {results.response}"


def _mean_lines(results: Results, cells: _Cells) -> list[Panel]:
    """A few cells share one panel. More have a panel for each level of all but the last column."""
    means, quantity = _on_response_scale(results, cells.means)
    count = len(cells.columns)
    shape = means.shape[:count]
    split = count - 2 if count > 1 and math.prod(shape[-2:]) <= _MOST_LINES else count - 1
    domain = results.fitter.domain.of_channel()
    rows: list[list[Panel]] = []
    for panel in np.ndindex(shape[:split]):
        lines = {
            cells.name(range(split, count), line): (means[panel + line], None)
            for line in np.ndindex(shape[split:])
        }
        title = f"Means for {cells.name(range(split), panel)}" if split else "Means"
        rows.append([OverlayPanel(title, domain.grid, domain.labels[0], quantity, lines)])
    return [panel for (panel,) in on_shared_scales(rows)]


def _mean_maps(results: Results, cells: _Cells, channel: int, plane: Any) -> list[Panel]:
    means, quantity = _on_response_scale(results, cells.means)
    axes = range(len(cells.columns))
    shape = means.shape[: len(axes)]
    if math.prod(shape) > MOST_GROUPS:
        return []
    domain = results.fitter.domain.of_channel(channel)
    # Means that dip just below zero would waste half of the scale.
    limits = colour_limits(np.maximum(means, 0) if -np.nanmin(means) < 0.05 * np.nanmax(means) else means)
    return [
        map_of(domain, f"Mean for {cells.name(axes, index)}", means[index], quantity, None, plane, limits)
        for index in np.ndindex(shape)
    ]


def _contrast(results: Results, marginal: MarginalTest, channel: int, plane: Any) -> list[Panel]:
    assert marginal.contrast is not None
    design = named_design(results.fitter)
    whole = marginal.contrast.domain
    sketch = replace(
        marginal.contrast,
        band=marginal.band if len(whole.of_channel().shape) == 1 else None,
        interval=None,
        flagged=claims_of(marginal.test)[0] != 0,
        role="effect",
        quantity="",
    )
    sketch = sketch.channel(channel) if whole.channels else sketch
    is_slope = any(name not in compared_levels(design) for name in marginal.factors)
    what = "change per unit" if is_slope else "difference" if len(marginal.factors) == 1 else "interaction"
    title = contrast_in_words(design, marginal.factors)
    return results.labelled(panels_of(replace(sketch, label=title), plane=plane), what)


def _differences(results: Results, cells: _Cells, flagged: np.ndarray) -> list[Panel]:
    """Draw what a term with several degrees of freedom tests, with a line for each value of the last column.

    That is the contrast of the other columns if they have two values each; and otherwise nothing simple.
    """
    *others, last = cells.labels
    if any(len(labels) != 2 for labels in others):
        return []
    values = cells.means
    for _ in others:
        values = values[1] - values[0]
    title = " × ".join(f"({labels[1]} − {labels[0]})" for labels in others)
    if len(others) == 1:
        title = f"Difference in {cells.columns[0]}: {title[1:-1]}"
    if not others:
        values = values - values.mean(axis=0)
        title = "Each less their average"
    domain = results.fitter.domain.of_channel()
    lines = {f"{cells.columns[-1]} = {label}": (line, None) for label, line in zip(last, values, strict=True)}
    quantity = results.quantity("difference")
    return [OverlayPanel(title, domain.grid, domain.labels[0], quantity, lines, flagged=flagged)]
