"""The Bayesian false discovery rate (Morris et al., 2008; Zhu, Brown and Morris, 2011).

The papers' rule trusts P(|b| > delta), which is high at null points once delta is below about 2.5 standard
errors. So by default it is applied only to the points that also pass Benjamini and Hochberg's test of zero.
"""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.special import stdtr

from .stream import DrawStream


@dataclass(frozen=True, eq=False)
class Discoveries:
    """The points at which a curve is larger in size than ``delta``, with the error rates expected.

    Attributes:
        threshold: The least probability that is flagged, or NaN if nothing is. Each channel has a
            threshold of its own, and this is the least.
        fdr: The share of the flagged points that are not beyond ``delta``.
        fnr: The share of the other points that are.
        sensitivity: The share of the points beyond ``delta`` that are flagged.
        specificity: The share of the rest that are not.
        auc: The area under the ROC curve.
        auc10: Its mean height over specificities of at least 0.9.
        probability: The probability at each point.
        flagged: Marks the points on the grid.
        roc: The sensitivity and specificity at each threshold.
        delta: The least size that matters.
    """

    delta: float
    threshold: float
    fdr: float
    fnr: float
    sensitivity: float
    specificity: float
    auc: float
    auc10: float
    probability: np.ndarray = field(repr=False)
    flagged: np.ndarray = field(repr=False)
    roc: pd.DataFrame = field(repr=False)


#: The default rule, and the papers'.
RULES = ("screened", "posterior")


def p_values_of(curve: DrawStream) -> np.ndarray:
    """Return each point's two-sided p-value against zero, taking its draws as a Student t."""
    mean, sd = curve.moments
    freedom = min(max(curve.freedom, 3.0), 1e6)
    scale = sd * np.sqrt(1 - 2 / freedom)
    scores = np.divide(np.abs(mean), scale, out=np.zeros_like(scale), where=curve.varies)
    return np.asarray(2 * stdtr(freedom, -scores))


def _screened(probability: np.ndarray, eligible: np.ndarray, p_values: np.ndarray, fdr: float) -> np.ndarray:
    """Mark the points that pass Benjamini and Hochberg's test, and are likelier beyond than not."""
    ordered = np.sort(p_values[eligible])
    passing = ordered[ordered <= fdr * np.arange(1, len(ordered) + 1) / max(len(ordered), 1)]
    return np.asarray(eligible & (p_values <= passing.max(initial=-1.0)) & (probability >= 0.5))


def discover(
    probability: np.ndarray,
    eligible: np.ndarray,
    delta: float,
    fdr: float,
    p_values: np.ndarray | None = None,
) -> Discoveries:
    """Return the points to flag. With ``p_values`` against zero, they are screened by those first."""
    whole = _by_probability(probability, eligible, delta, fdr)
    if p_values is None:
        return whole
    candidates = _screened(probability, eligible, p_values, fdr)
    return _with_flagged(whole, eligible, _by_probability(probability, candidates, delta, fdr).flagged)


def _by_probability(probability: np.ndarray, eligible: np.ndarray, delta: float, fdr: float) -> Discoveries:
    """Flag the most points whose expected share of errors is within ``fdr``. Ties go in or out together."""
    negated, counts = np.unique(-probability[eligible], return_counts=True)
    levels = -negated
    true, false = (np.append(0, np.cumsum(counts * share)) for share in (levels, 1 - levels))
    allowed = (false[1:] <= (fdr + 1e-12) * np.cumsum(counts)) & (levels > 0)
    cut = int(allowed.sum())  # the rate only grows as the threshold falls
    threshold = float(levels[cut - 1]) if cut else np.nan
    with np.errstate(divide="ignore", invalid="ignore"):
        sensitivity = true / true[-1]
        alarms = false / false[-1]
        fnr = (true[-1] - true[cut]) / counts[cut:].sum()
    roc = {"threshold": np.append(np.inf, levels), "sensitivity": sensitivity, "specificity": 1 - alarms}
    return Discoveries(
        delta,
        threshold,
        float(false[cut] / counts[:cut].sum()) if cut else 0.0,
        float(fnr),
        float(sensitivity[cut]),
        float(1 - alarms[cut]),
        _mean_height(alarms, sensitivity, 1.0),
        _mean_height(alarms, sensitivity, 0.1),
        probability,
        eligible & (probability >= threshold),
        pd.DataFrame(roc),
    )


def discover_apart(
    probability: np.ndarray,
    eligible: np.ndarray,
    delta: float,
    fdr: float,
    p_values: np.ndarray | None,
    axis: int,
) -> Discoveries:
    """Hold the rate in each channel, and so in all. Pooled, sure points in one excuse errors in another."""
    candidates = eligible
    if p_values is not None:  # over all channels too, or each null channel would have its own chance to err
        each = zip(
            *(np.moveaxis(values, axis, 0) for values in (probability, eligible, p_values)), strict=True
        )
        alone = np.stack([_screened(chances, varies, tests, fdr) for chances, varies, tests in each], axis)
        candidates = alone & _screened(probability, eligible, p_values, fdr)
    channels = zip(np.moveaxis(probability, axis, 0), np.moveaxis(candidates, axis, 0), strict=True)
    flagged = np.stack([_by_probability(*channel, delta, fdr).flagged for channel in channels], axis)
    return _with_flagged(_by_probability(probability, eligible, delta, fdr), eligible, flagged)


def _with_flagged(whole: Discoveries, eligible: np.ndarray, flagged: np.ndarray) -> Discoveries:
    """Return the rates to expect if just these points are flagged."""
    probability = whole.probability
    found = probability[flagged]
    rest = probability[eligible & ~flagged]
    with np.errstate(divide="ignore", invalid="ignore"):
        return replace(
            whole,
            threshold=float(found.min()) if len(found) else np.nan,
            fdr=float(1 - found.mean()) if len(found) else 0.0,
            fnr=float(rest.sum() / len(rest)),
            sensitivity=float(found.sum() / probability[eligible].sum()),
            specificity=float((1 - rest).sum() / (1 - probability[eligible]).sum()),
            flagged=flagged,
        )


def _mean_height(x: np.ndarray, y: np.ndarray, limit: float) -> float:
    if np.isnan(x).any() or len(x) < 2:
        return np.nan
    before = x < limit
    return float(np.trapezoid([*y[before], np.interp(limit, x, y)], [*x[before], limit]) / limit)
