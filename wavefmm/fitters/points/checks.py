"""What the residuals of a model at points say: outliers, and more dispersion than the family allows."""

import numpy as np

from ...dependence.clusters import Clustering
from ...errors import listing
from ...posterior.regions import marked_in_words
from ...support.algebra import reciprocal
from ...support.audience import option
from .draws import PointDraws

_SCORED_DRAWS = 50
_LEAST_FACTOR = 1.2
_LEAST_SCORE = 3.5
_LEAST_SHARE = 0.1
_FEWEST_TO_JUDGE_DROPOUT = 12
_DROPOUT_SCORE = 2.8


def squares_of(draws: PointDraws, number: int) -> tuple[np.ndarray, np.ndarray]:
    """Return a block's (draws, rows) mean squares, and its (rows, points) squares."""
    rows = slice(0, None, -(-draws.shape[1] // _SCORED_DRAWS))
    shifts = draws.effects(0, rows) - draws.mean_effects
    if number:
        moments = draws.levels(number)
        mean = draws.mean_levels(number)
        noise = (moments.root**2).sum(axis=(2, 3))
        levels = (mean + np.einsum("tlqa,at->tlq", moments.slope, shift) for shift in shifts)
        each = [((values**2).sum(axis=2) + noise).mean(axis=0) for values in levels]
        return np.array(each), ((mean**2).sum(axis=2) + noise).T
    residuals, information = draws.pearson
    design = draws.through_levels()
    moved = (np.sqrt(information) * (design @ shift.T[..., None])[..., 0] for shift in shifts)
    return np.array([np.nanmean((residuals - change) ** 2, axis=0) for change in moved]), residuals.T**2


def dispersion_note(draws: PointDraws) -> str | None:
    """Return a warning if counts vary more than a family allows whose mean fixes its variance."""
    model = draws.model
    if draws.has("dispersion") or (model.family.takes_trials and model.trials.max() <= 1):
        return None
    residuals, information = draws.pearson
    # A ratio of sums, since the Pearson residual of a rare count is too skewed to judge by.
    used = np.isfinite(residuals)
    squares = np.sum(residuals**2 * information, axis=1, where=used)
    expected = np.sum(information, axis=1, where=used)
    noise = np.sum(information + 2 * information**2, axis=1, where=used)
    ratios = squares * reciprocal(expected)
    high = (ratios > _LEAST_FACTOR) & (squares - expected > _LEAST_SCORE * np.sqrt(noise))
    overall = squares.sum() - _LEAST_FACTOR * expected.sum() > _LEAST_SCORE * np.sqrt(noise.sum())
    if high.mean() < _LEAST_SHARE:
        if not overall:
            return None
        high = ratios > _LEAST_FACTOR
    remedy = "add a random term with a level for each curve"
    if not model.family.takes_trials:
        remedy = f"use {option('likelihood', 'negative_binomial')}, or {remedy}"
    return (
        f"The counts are overdispersed at {marked_in_words(model.domain, model.on_grid(1.0 * high) > 0)}: "
        f"their variance is typically {np.median(ratios[high]):.3g} times what {model.family} allows, so the "
        f"intervals are too narrow. To allow for it, {remedy}."
    )


def unidentified_note(draws: PointDraws) -> str | None:
    model = draws.model
    found = dict[str, list[str]]()
    for name, weights in zip(model.fixed.names, model.internal.to_user, strict=True):
        if (marked := draws.unidentified(np.pad(weights, (0, model.width - len(weights)))[None])).any():
            found.setdefault(marked_in_words(model.domain, model.on_grid(1.0 * marked) > 0), []).append(name)
    if not found:
        return None
    places = "; ".join(f"{listing(names)} at {where}" for where, names in found.items())
    return (
        f"The data say nothing of {places}: a covariate does not vary there, among the curves that have a "
        f"value. Results there are NaN, and the rest is fitted."
    )


def dropout_note(residuals: np.ndarray, design: np.ndarray, subjects: np.ndarray) -> str | None:
    """Say so if the curves that lack values differ from the others where nearly all have them.

    ``residuals`` are (curves, points), about the fixed effects and with NaN where a value is missing.
    """
    missing = np.isnan(residuals)
    counts = (~missing).sum(axis=0)
    shared = counts >= 0.95 * counts.max()
    sds = np.sqrt(np.nansum(residuals[:, shared] ** 2, axis=0) / counts[shared])
    standard = np.nan_to_num(residuals[:, shared] * reciprocal(sds))
    by_subject = Clustering("", subjects)
    if shared.all() or by_subject.count < _FEWEST_TO_JUDGE_DROPOUT:
        return None
    lacking = missing[:, ~shared].mean(axis=1)
    lacking -= design @ np.linalg.lstsq(design, lacking, rcond=None)[0]
    # The whole of the shared stretch, and each quarter of it.
    parts = [standard, *np.array_split(standard, min(4, standard.shape[1]), axis=1)]
    products = by_subject.totals(np.column_stack([part.mean(axis=1) for part in parts]) * lacking[:, None])
    scores = products.sum(axis=0) * reciprocal(np.linalg.norm(products, axis=0))
    if np.abs(scores).max() < _DROPOUT_SCORE or np.abs(lacking).max() < 1e-9:
        return None
    side = "higher" if scores[np.abs(scores).argmax()] > 0 else "lower"
    return (
        f"The curves that lack values run {side} than the others, where all have them. This model leaves "
        "missing values out at their own points, so its effects may be biased there. Compare it with a fit "
        "to the stretch that all curves cover, or add what predicts the gaps to the formula."
    )
