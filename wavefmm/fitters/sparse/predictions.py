"""What a sparse fit says of new data, which never change the population's posterior."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ...errors import InputError
from ...posterior.value import tails
from ...support.settings import stream_key
from .new_subjects import NewSubjects, require_inside
from .observations import number_column
from .spline_draws import SplineDraws, SubjectPoints


class SubjectRows(NamedTuple):
    """New rows of a sparse fit. ``points`` is all that has been seen of each row's subject, if anything."""

    table: pd.DataFrame
    weights: np.ndarray
    precisions: np.ndarray
    names: list[str | None]
    points: list[SubjectPoints | None]


def subject_rows(subjects: NewSubjects, table: pd.DataFrame | None, observed: Any) -> SubjectRows:
    """Match new rows to the subjects that were fitted or ``observed``. By default there is one for each."""
    seen = None if observed is None else subjects.seen(observed)
    if table is None:
        if seen is None:
            raise InputError("predict() needs rows of covariates, or a subject's points as observed=.")
        table = seen.table
    names = subjects.identities(table, seen)
    evidence = subjects.evidence(seen)
    points = [evidence.get(name) or subjects.fitted(name) for name in names]
    return SubjectRows(table, subjects.weights(table, seen), subjects.precisions(table), names, points)


def predicted_points(posterior: SplineDraws, rows: SubjectRows, residual: bool, level: float) -> pd.DataFrame:
    """Return the mean, sd and interval of each row at its own time."""
    grid = posterior.data.grid
    limits = tails(level)
    basis = posterior.splines(require_inside(posterior.splines, grid, number_column(rows.table, grid)))
    offsets = posterior.data.design.offset(rows.table)
    result = np.empty((len(basis), 4))
    rows_of: dict[str | None, list[int]] = {}
    for row, name in enumerate(rows.names):
        rows_of.setdefault(name, []).append(row)
    for name, members in rows_of.items():
        points = rows.points[members[0]]
        departure = posterior.deviation(points, stream_key(0 if name is None else name))
        expected = posterior.deviation(points)
        for row in members:
            population = basis[row] @ posterior.mean(rows.weights[row]) + offsets[row]
            draws = population + basis[row] @ departure
            if residual:
                draws += posterior.noise(stream_key(name or "", row), 1)[0] / np.sqrt(rows.precisions[row])
            mean = np.mean(population + basis[row] @ expected)
            result[row] = mean, draws.std(), *np.quantile(draws, limits)
    return pd.DataFrame(result, index=rows.table.index, columns=["mean", "sd", "lower", "upper"])


def subject_densities(
    posterior: SplineDraws, subjects: NewSubjects, new: Any, curve: Any, grid: Any
) -> np.ndarray:
    """Return each subject's log density. ``curve`` and ``grid`` can only repeat the fitted columns' names."""
    data = posterior.data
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
