"""Compare the model's variance along the curve with that of the data."""

import numpy as np
from scipy.special import chdtri

from ....posterior.regions import in_words, region_table
from ....support.audience import by_route, option
from ....transforms.linear import batches, sample_step
from .fitted import mean_effects
from .states import Run

#: A note needs this share of the points to differ by this factor, and by more than chance.
_LEAST_SHARE = 0.05
_LEAST_FACTOR = 1.5
_CHANCE = 0.001
_MEDIAN_SQUARE = 0.455
_FEWEST_VALUES = 5


def variance_note(run: Run, model: np.ndarray) -> str | None:
    """``model`` is the variance of a curve about the fixed effects. Large data are judged by a sample."""
    graph = run.graph
    domain = run.graph.response.domain
    heavy = any(block.likelihood.heavy_tailed for block in graph.blocks)
    counts, squares, large, small = _tallies(run, model)
    judged = (counts >= _FEWEST_VALUES) & (model > 0)
    if not judged.any():
        return None
    freedom = _free_share(run) * np.minimum(counts[judged], min(block.rows for block in graph.blocks))
    distinct, places = np.unique(freedom, return_inverse=True)
    low, high = ((chdtri(distinct, tail) / distinct)[places] for tail in (1 - _CHANCE, _CHANCE))
    ratios = squares[judged] / counts[judged]
    findings = []
    for word, found, agreeing in (
        ("below", ratios > np.maximum(high, _LEAST_FACTOR), large),
        ("above", ratios < np.minimum(low, 1 / _LEAST_FACTOR), small),
    ):
        if heavy:  # such a model is meant to pass over outliers, so the median must differ too
            found &= (2 * agreeing > counts)[judged]
        if found.mean() >= _LEAST_SHARE:
            flagged = np.zeros(domain.shape, dtype=bool)
            flagged[judged] = found
            where = in_words(domain, region_table(domain, flagged, model, {}))
            times = 1 / max(float(np.median(ratios[found])), 1e-300)
            findings.append(f"{word} the data's at {where} (typically {times:.2g} times it)")
    if not findings:
        return None
    remedy = f"Try another transform or likelihood, or {option('by')} for groups that differ in spread."
    if not graph.dependence:
        how = by_route("with dependence=True", "with dependence=TRUE", "without --independent")
        remedy = f"It takes its coefficients as independent: fit it again {how}."
    elif not graph.response.transform.lossless:
        remedy = "The transform leaves out a part of each curve: keep more of it."
    return f"The model's variance is {', and '.join(findings)}, so intervals there may be off. {remedy}"


def _free_share(run: Run) -> float:
    curves, effects = run.graph.design.matrix.shape
    return max(1 - effects / curves, 0.1)


def _tallies(run: Run, model: np.ndarray) -> np.ndarray:
    """At each point: the count of squared standard residuals, their sum, and how many are large and small."""
    graph = run.graph
    effects = mean_effects(run)
    sample = np.arange(graph.blocks[0].rows)[:: sample_step(graph.blocks[0].rows, model.size)]
    tallies = np.zeros((4, *model.shape))
    share = run.constant_share(graph.fixed.matrix[0])
    for rows in (sample[part] for part in batches(len(sample), 4 * model.size)):
        fitted = graph.response.to_curves(graph.design.matrix[rows] @ effects, share)
        with np.errstate(all="ignore"):
            squares = (graph.response.values[rows] - fitted) ** 2 / (model * _free_share(run))
        sides = squares > _MEDIAN_SQUARE * _LEAST_FACTOR, squares < _MEDIAN_SQUARE / _LEAST_FACTOR
        tallies += [np.nansum(tally, axis=0) for tally in (~np.isnan(squares), squares, *sides)]
    return tallies
