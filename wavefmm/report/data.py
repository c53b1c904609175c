"""The section that shows the raw data, and the fit against them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from wavefmm_formulas.columns import as_variable

from ..answers.sparse_fit import SparseFit
from ..answers.sparse_plots import MOST_SUBJECTS, draw_trajectories
from ..data.domain import Domain
from ..fitters.sparse.fitter import SparseFitter
from ..plots.maps import colour_limits, map_of
from ..plots.panels import MapPanel
from ..plots.raw import draw_fit, draw_raw
from ..plots.sketch import channel_names, channels_first
from .parts import Parts
from .pictures import Drawing
from .results import Results

_MOST_CURVES = 48
_MOST_MAP_ROWS = 150
_MOST_CHANNELS = 3
_MOST_IMAGE_GROUPS = 2
#: Curves with no more distinct values than this hide each other as lines.
_FEW_VALUES = 4


def data(results: Results) -> Parts:
    if isinstance(results.fitter, SparseFitter):
        yield from _sparse(results, results.fitter)
        return
    domain = results.fitter.domain
    names = channel_names(results.fitter.domain)
    observed, fitted = (channels_first(domain, curves) for curves in (results.observed, results.fitted))
    are_curves = len(domain.of_channel().shape) == 1
    most = _MOST_CHANNELS if are_curves and len(names) <= _MOST_CHANNELS else 1
    shown = sorted(np.argsort(-_clarity(results), kind="stable")[:most])
    drawings = []
    for n in shown:
        channel_context = (
            results,
            domain.of_channel(n),
            f" in {names[n]}" if names else "",
            observed[n],
            fitted[n],
        )
        drawings += _curves(*channel_context) if are_curves else _images(*channel_context)
    by, labels, _ = results.groups
    means = (
        f"the mean of the data {f'for each level of {by} ' if by else ''}and the mean of their fitted values"
    )
    typical = "with the median size of residuals"
    if are_curves:
        caption = (
            f"First, raw curves, evenly spaced through the data. Then {means}. Last, the curve {typical}."
        )
    else:
        caption = f"First, the raw image {typical}, and its fit. Then {means}."
        if len(labels) > _MOST_IMAGE_GROUPS:
            caption += f" These are the first {_MOST_IMAGE_GROUPS} levels."
    if results.fitter.terms:
        caption += " Fitted values include the random effects."
    if len(shown) < len(names):
        caption += f" Of the {len(names)} channels, this is the one with the clearest effect."
    yield results.easel.gallery(drawings, caption)


def mean_of(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """As np.nanmean, with no warning where nothing was observed."""
    counts = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(counts, counts, np.nan))


def _clarity(results: Results) -> np.ndarray:
    """For each channel, the most standard deviations that any effect but the intercept is from zero."""
    if not results.fitter.domain.channels:
        return np.zeros(1)
    effects = {name: effect.sketch for name, effect in results.digest.effects.items()}
    sketches = [effect for name, effect in effects.items() if name != "Intercept"] or list(effects.values())
    scores = np.max(
        [
            np.nan_to_num(np.abs(sketch.mean) / np.where(sketch.sd > 0, sketch.sd, np.inf))
            for sketch in sketches
        ],
        0,
    )
    each = channels_first(results.fitter.domain, scores)
    return np.asarray(each.reshape(len(each), -1).max(axis=1))


def _typical(observed: np.ndarray, fitted: np.ndarray) -> int:
    sizes = mean_of(((observed - fitted) ** 2).reshape(len(observed), -1), 1)
    return int(np.argsort(sizes)[np.count_nonzero(~np.isnan(sizes)) // 2])


def _group_means(
    results: Results, observed: np.ndarray, fitted: np.ndarray
) -> list[tuple[str, np.ndarray, np.ndarray]]:
    """The fit is averaged over just the values that were observed, so that dropout is no misfit."""
    by, labels, codes = results.groups
    seen = np.where(np.isnan(observed), np.nan, fitted)
    return [
        (label if by else "", mean_of(observed[codes == code]), mean_of(seen[codes == code]))
        for code, label in enumerate(labels)
    ]


def _curves(
    results: Results, domain: Domain, where: str, observed: np.ndarray, fitted: np.ndarray
) -> list[Drawing]:
    name = results.response
    by, _, codes = results.groups
    row = _typical(observed, fitted)

    def sample(most: int) -> tuple[np.ndarray, str]:
        rows = np.argsort(codes, kind="stable")[
            :: -(-len(codes) // most)
        ]  # so that every group has its share
        return (
            rows,
            f"Raw curves{where}{f' ({len(rows)} of {len(codes):,})' if len(rows) < len(codes) else ''}",
        )

    rows, title = sample(_MOST_MAP_ROWS)
    raw: Drawing
    if len(np.unique(values := observed[rows])) <= _FEW_VALUES:
        places = (
            domain.grid,
            1.0 + np.arange(len(rows)),
            domain.labels[0],
            "curves" + (f", by {by}" if by else ""),
        )
        raw = MapPanel(title, *places, values, name, colour_limits(values), downward=True)
    else:
        rows, title = sample(_MOST_CURVES)
        rows.sort()  # or the last group would cover the others
        raw = partial(draw_raw, domain=domain, labels=(name, title), curves=observed[rows], codes=codes[rows])
    means = dict(enumerate(_group_means(results, observed, fitted)))
    one = {codes[row]: ("", observed[row], fitted[row])}
    return [
        raw,
        partial(draw_fit, domain=domain, labels=(name, f"Means{where}"), pairs=means),
        partial(draw_fit, domain=domain, labels=(name, f"A typical curve{where}"), pairs=one),
    ]


def _images(
    results: Results, domain: Domain, where: str, observed: np.ndarray, fitted: np.ndarray
) -> list[Drawing]:
    row = _typical(observed, fitted)
    pairs = [("A typical image", observed[row], fitted[row])]
    for label, mean, fit in _group_means(results, observed, fitted):
        pairs.append((f"Mean{label and f' for {label}'}", mean, fit))
    pairs = pairs[: 1 + _MOST_IMAGE_GROUPS]
    panels = [
        map_of(domain, f"{title}{where}: {side}", sides[n], results.response)
        for n, side in enumerate(("data", "fit"))
        for title, *sides in pairs
    ]
    # Those of the data set the scale, as a fit that dips just below zero would waste half of it.
    limits = colour_limits(np.array([pair_axes.values for pair_axes in panels[: len(pairs)]]))
    return [replace(panel, limits=limits) for panel in panels]


def _sparse(results: Results, fitter: SparseFitter) -> Parts:
    fit = results.fit
    by, _, codes = results.groups
    subjects = fitter.data
    assert isinstance(fit, SparseFit)
    by = by if by and isinstance(as_variable(results.covariates[by]), pd.Categorical) else None
    codes = codes * bool(by)
    counts = np.array(list(map(len, subjects.rows_of)))
    chosen = np.argsort(counts, kind="stable")[
        np.unique(np.rint([0.5, 0.95] * np.array(len(counts) - 1)).astype(int))
    ]
    yield results.easel.gallery(
        [
            partial(draw_trajectories, fitter=fitter, groups=codes),
            partial(fit.plot_means, by, level=results.level),
        ],
        f"First, the observations of up to {MOST_SUBJECTS} subjects, joined by lines. Then the fitted mean"
        f"{f' for each level of {by}' if by else ''}, in its pointwise interval, over the observations.",
    )
    yield results.easel.gallery(
        [partial(fit.plot_subjects, [subjects.levels[n]], level=results.level) for n in chosen],
        "The fit of a subject with a typical number of observations, and of one with many.",
    )
