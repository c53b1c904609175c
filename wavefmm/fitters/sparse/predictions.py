"""What a sparse fit says of new data, which never change the population's posterior."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ...answers.prediction import Prediction, covariate_table
from ...errors import InputError, warn
from ...posterior.curve import PosteriorCurve, curve_from_draws
from ...posterior.value import tails
from .new_subjects import NewSubjects, require_inside
from .observations import as_table, number_column
from .spline_draws import SplineDraws


def predicted_curves(posterior: SplineDraws, new: Any, residual: bool, observed: Any) -> Prediction:
    if new is None and observed is None:
        raise InputError("predict() needs rows of covariates, or a subject's points as observed=.")
    data = posterior.data
    subjects = NewSubjects(posterior)
    seen = None if observed is None else subjects.seen(observed)
    table = seen.table if seen and new is None else covariate_table(new)
    names = subjects.identities(table, seen)
    evidence = subjects.evidence(seen)
    weights = subjects.weights(table, seen)
    if seen is None and {data.grid, data.response} <= set(table.columns):
        warn(
            f"predict() gives a whole curve for each row, and does not use its {data.grid} or "
            f"{data.response}. Pass points to learn from as observed=; or use predict_points()."
        )

    def curve(row: int) -> PosteriorCurve:
        name = names[row]
        label = f"prediction {row}"
        points = evidence.get(name) or subjects.fitted(name)
        coefficients = posterior.mean(weights[row]) + posterior.deviation(
            points, (row,) if name is None else name
        )
        if not residual:
            return posterior.curve(coefficients, label)
        noise = posterior.noise((name, row), len(posterior.basis))
        values = (posterior.basis @ coefficients + noise).T.reshape(*posterior.shape, -1)
        return curve_from_draws(values, posterior.domain, label)

    return Prediction(curve, len(table))


def predicted_points(
    posterior: SplineDraws, new: Any, residual: bool, observed: Any, level: float
) -> pd.DataFrame:
    subjects = NewSubjects(posterior)
    table = as_table(new)
    limits = tails(level)
    times = require_inside(posterior.splines, posterior.data.grid, number_column(table, posterior.data.grid))
    seen = None if observed is None else subjects.seen(observed)
    evidence = subjects.evidence(seen)
    weights = subjects.weights(table, seen)
    basis = posterior.splines(times)
    result = np.empty((len(table), 4))
    rows_of: dict[str | None, list[int]] = {}
    for row, name in enumerate(subjects.identities(table, seen)):
        rows_of.setdefault(name, []).append(row)
    for name, rows in rows_of.items():
        points = evidence.get(name) or subjects.fitted(name)
        departure = posterior.deviation(points, (0,) if name is None else name)
        expected = posterior.deviation(points)
        for row in rows:
            population = basis[row] @ posterior.mean(weights[row])
            draws = population + basis[row] @ departure + residual * posterior.noise((name, row), 1)[0]
            mean = np.mean(population + basis[row] @ expected)
            result[row] = mean, draws.std(), *np.quantile(draws, limits)
    return pd.DataFrame(result, index=table.index, columns=["mean", "sd", "lower", "upper"])


def subject_densities(posterior: SplineDraws, new: Any, curve: Any, grid: Any) -> np.ndarray:
    """``curve`` and ``grid`` can only repeat the names of the fitted columns."""
    data = posterior.data
    subjects = NewSubjects(posterior)
    if grid not in (None, data.grid) or (curve is not None and list(np.ravel(curve)) != data.identifiers):
        raise InputError(f"Name the columns as in the fit: {', '.join([*data.identifiers, data.grid])}.")
    seen = subjects.seen(new)
    densities = []
    for name, points in subjects.evidence(seen).items():
        values = posterior.log_likelihood(points)
        if old := subjects.fitted(name):
            values -= posterior.log_likelihood(old)
        densities.append(logsumexp(values) - np.log(len(values)))
    return np.array(densities)
