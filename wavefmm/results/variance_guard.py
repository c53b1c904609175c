"""Compare the model's variance along the curve with that of the data."""

import numpy as np
from scipy.special import chdtri

from ..inference.regions import in_words, region_table
from ..transforms.linear import sample_step
from .fitted import mean_effects
from .states import Run

#: A note needs this share of the points to differ by this factor, and by more than chance.
_LEAST_SHARE, _LEAST_FACTOR, _CHANCE = 0.05, 1.5, 0.001
_MAD_TO_SD, _FEWEST_VALUES = 1.4826, 5


def variance_note(run: Run, model: np.ndarray) -> str | None:
    """``model`` is the variance of a curve about the fixed effects. Large data are judged by a sample."""
    graph, domain = run.graph, run.graph.response.domain
    rows = slice(None, None, sample_step(graph.blocks[0].rows, domain.size))
    design, share = graph.design.matrix[rows], run.constant_share(graph.fixed.matrix[0])
    residuals = graph.response.values[rows] - graph.response.to_curves(design @ mean_effects(run), share)
    counts = (~np.isnan(residuals)).sum(axis=0)
    judged = (counts >= _FEWEST_VALUES) & (model > 0)
    if not judged.any():
        return None
    residuals, counts = residuals[:, judged], counts[judged]
    free = max(1 - design.shape[1] / graph.blocks[0].rows, 0.1)
    ratios = [np.nansum(residuals**2, axis=0) / (free * counts) / model[judged]]
    if any(block.likelihood.heavy_tailed for block in graph.blocks):  # which is meant to pass over outliers
        ratios.append((_MAD_TO_SD * np.nanmedian(np.abs(residuals), axis=0)) ** 2 / free / model[judged])
    freedom = free * np.minimum(counts, min(block.rows for block in graph.blocks))
    low, high = (chdtri(freedom, tail) / freedom for tail in (1 - _CHANCE, _CHANCE))
    findings = []
    for word, found in (
        ("below", np.min(ratios, axis=0) > np.maximum(high, _LEAST_FACTOR)),
        ("above", np.max(ratios, axis=0) < np.minimum(low, 1 / _LEAST_FACTOR)),
    ):
        if found.mean() >= _LEAST_SHARE:
            flagged = np.zeros(domain.shape, dtype=bool)
            flagged[judged] = found
            where = in_words(domain, region_table(domain, flagged, model, {}))
            times = 1 / max(float(np.median(ratios[0][found])), 1e-300)
            findings.append(f"{word} the data's at {where} (typically {times:.2g} times it)")
    if not findings:
        return None
    remedy = "Try another transform or likelihood, or by= for groups that differ in spread."
    if not graph.dependence:
        remedy = "It takes its coefficients as independent: fit it again with dependence=True."
    elif not graph.response.transform.lossless:
        remedy = "The transform leaves out a part of each curve: keep more of it."
    return f"The model's variance is {', and '.join(findings)}, so intervals there may be off. {remedy}"
