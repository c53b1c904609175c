"""The section that shows the raw data, and the fit against them."""

from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from wavefmm_formulas.columns import as_variable

from ..answers.sparse_fit import SparseFit
from ..answers.sparse_plots import MOST_SUBJECTS, draw_trajectories
from ..data.domain import Domain
from ..fitters.sparse.fitter import SparseBackend
from ..plots.maps import colour_limits, map_of
from ..plots.panels import MapPanel
from ..plots.raw import draw_fit, draw_raw
from ..plots.sketch import channel_names, channels_first
from .parts import Parts
from .pictures import Drawing
from .results import Results

_MOST_CURVES, _MOST_MAP_ROWS, _MOST_CHANNELS, _MOST_IMAGE_GROUPS = 48, 150, 3, 2
#: Curves with no more distinct values than this hide each other as lines.
_FEW_VALUES = 4


def data(results: Results) -> Parts:
    if isinstance(results.backend, SparseBackend):
        yield from _sparse(results, results.backend)
        return
    domain, names = results.backend.domain, channel_names(results.backend.domain)
    observed, fitted = (channels_first(domain, own) for own in (results.observed, results.fitted))
    are_curves = len(domain.of_channel().shape) == 1
    most = _MOST_CHANNELS if are_curves and len(names) <= _MOST_CHANNELS else 1
    shown, drawings = sorted(np.argsort(-_clarity(results), kind="stable")[:most]), []
    for n in shown:
        own = results, domain.of_channel(n), f" in {names[n]}" if names else "", observed[n], fitted[n]
        drawings += _curves(*own) if are_curves else _images(*own)
    by, labels, _ = results.groups
    means = f"the mean of the data {f'for each level of {by} ' * bool(by)}and the mean of their fitted values"
    typical = "with the median size of residuals"
    if are_curves:
        caption = (
            f"First, raw curves, evenly spaced through the data. Then {means}. Last, the curve {typical}."
        )
    else:
        caption = f"First, the raw image {typical}, and its fit. Then {means}."
        caption += f" These are the first {_MOST_IMAGE_GROUPS} levels." * (len(labels) > _MOST_IMAGE_GROUPS)
    caption += " Fitted values include the random effects." * bool(results.backend.terms)
    if len(shown) < len(names):
        caption += f" Of the {len(names)} channels, this is the one with the clearest effect."
    yield results.easel.gallery(drawings, caption)


def response_name(results: Results) -> str:
    design = results.backend.design
    return "value" if design is None or design.formula.channels else design.formula.modelled


def mean_of(values: np.ndarray, axis: int = 0) -> np.ndarray:
    """As np.nanmean, with no warning where nothing was observed."""
    counts = np.count_nonzero(~np.isnan(values), axis=axis)
    return np.asarray(np.nansum(values, axis=axis) / np.where(counts, counts, np.nan))


def _clarity(results: Results) -> np.ndarray:
    """For each channel, the most standard deviations that any effect but the intercept is from zero."""
    if not results.backend.domain.channels:
        return np.zeros(1)
    effects = {name: own.sketch for name, own in results.digest.effects.items()}
    sketches = [own for name, own in effects.items() if name != "Intercept"] or list(effects.values())
    scores = np.max(
        [np.nan_to_num(np.abs(own.mean) / np.where(own.sd > 0, own.sd, np.inf)) for own in sketches], 0
    )
    each = channels_first(results.backend.domain, scores)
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
    name, (by, _, codes), row = response_name(results), results.groups, _typical(observed, fitted)

    def sample(most: int) -> tuple[np.ndarray, str]:
        rows = np.argsort(codes, kind="stable")[
            :: -(-len(codes) // most)
        ]  # so that every group has its share
        return rows, f"Raw curves{where}{f' ({len(rows)} of {len(codes):,})' * (len(rows) < len(codes))}"

    rows, title = sample(_MOST_MAP_ROWS)
    raw: Drawing
    if len(np.unique(values := observed[rows])) <= _FEW_VALUES:
        places = domain.grid, 1.0 + np.arange(len(rows)), domain.labels[0], "curves" + f", by {by}" * bool(by)
        raw = MapPanel(title, *places, values, name, colour_limits(values), downward=True)
    else:
        rows, title = sample(_MOST_CURVES)
        rows.sort()  # or the last group would cover the others
        raw = partial(draw_raw, domain=domain, labels=(name, title), curves=observed[rows], codes=codes[rows])
    means, one = (
        dict(enumerate(_group_means(results, observed, fitted))),
        {codes[row]: ("", observed[row], fitted[row])},
    )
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
        map_of(domain, f"{title}{where}: {side}", own[n], response_name(results))
        for n, side in enumerate(("data", "fit"))
        for title, *own in pairs
    ]
    # Those of the data set the scale, as a fit that dips just below zero would waste half of it.
    limits = colour_limits(np.array([own.values for own in panels[: len(pairs)]]))
    return [replace(own, limits=limits) for own in panels]


def _sparse(results: Results, backend: SparseBackend) -> Parts:
    fit, (by, _, codes), subjects = results.fit, results.groups, backend.data
    assert isinstance(fit, SparseFit)
    by = by if by and isinstance(as_variable(results.covariates[by]), pd.Categorical) else None
    codes = codes * bool(by)
    counts = np.array(list(map(len, subjects.rows_of)))
    chosen = np.argsort(counts, kind="stable")[
        np.unique(np.rint([0.5, 0.95] * np.array(len(counts) - 1)).astype(int))
    ]
    yield results.easel.gallery(
        [
            partial(draw_trajectories, data=subjects, groups=codes),
            partial(fit.plot_means, by, level=results.level),
        ],
        f"First, the observations of up to {MOST_SUBJECTS} subjects, joined by lines. Then the fitted mean"
        f"{f' for each level of {by}' * bool(by)}, in its pointwise interval, over the observations.",
    )
    yield results.easel.gallery(
        [partial(fit.plot_subjects, [subjects.levels[n]], level=results.level) for n in chosen],
        "The fit of a subject with a typical number of observations, and of one with many.",
    )
