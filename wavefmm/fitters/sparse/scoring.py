"""How well a sparse fit predicts each subject, and which subjects are unusual."""

import hashlib

import numpy as np
import pandas as pd

from ...answers.loo import LEAST_DRAWS, Loo, tabulate, trust
from ...answers.outliers import outlier_threshold
from ...errors import ConvergenceWarning, InputError, require_count, warn
from ...posterior.psis import largest_good_k, psis_loo
from ...posterior.value import tails
from .observations import Observations
from .spline_draws import SplineDraws


def input_order(data: Observations) -> tuple[np.ndarray, pd.Index]:
    """Return the subjects' numbers and labels, by their first row."""
    order = pd.unique(data.subject)
    return order, pd.Index(data.levels, name=data.group)[order]


def leave_subjects_out(posterior: SplineDraws, draws: int | None) -> Loo:
    data = posterior.data
    most = posterior.count if draws is None else require_count("draws", draws, LEAST_DRAWS)
    used = np.linspace(0, posterior.count - 1, min(most, posterior.count)).astype(int)
    if len(used) < LEAST_DRAWS:
        raise InputError(f"loo() has only {len(used)} draws to weight. Give it some hundreds.")
    order, index = input_order(data)
    good_k = largest_good_k(len(used))
    each = (posterior.log_likelihood(posterior.points(number))[None, used] for number in order)
    left, fitted, k = np.hstack([psis_loo(np.ascontiguousarray(values)) for values in each])
    data_key = hashlib.sha256(np.concatenate([data.values, pd.factorize(data.subject)[0]]).tobytes())
    rows = (left, fitted, k, (k > good_k).astype(float))
    reliable = bool(k.max() <= good_k)
    result = tabulate(rows, index, "subject", good_k, reliable, (data_key.hexdigest(), "observations"))
    if not result.reliable:
        warn(f"{trust(result)} Try more draws, or log_density() on held-out subjects.", ConvergenceWarning)
    return result


def outlier_table(posterior: SplineDraws, residual: bool, level: float) -> pd.DataFrame:
    """The score is a mean square: of a subject's residuals, or of its random effect over the range."""
    order, index = input_order(posterior.data)
    low, high = tails(level)
    gram = posterior.splines.gram()
    rows = []
    for number in order:
        points = posterior.points(number)
        departure = posterior.deviation(points, posterior.data.levels[number])
        if residual:
            curves = posterior.splines(points.times) @ (departure + posterior.mean(points.weights))
            squares = ((points.values[:, None] - curves) ** 2).mean(axis=0)
        else:
            squares = (departure * (gram @ departure)).sum(axis=0)
        rows.append(np.quantile(squares, [0.5, low, high]))
    table = pd.DataFrame(rows, index=index, columns=["score", "lower", "upper"])
    return table.assign(flagged=table["score"] > outlier_threshold(table["score"]))
