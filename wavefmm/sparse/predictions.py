"""The part of a sparse fit that predicts."""

from typing import Any

import numpy as np
import pandas as pd
from scipy.special import logsumexp

from ..errors import InputError, warn
from ..inference.curve import PosteriorCurve
from ..inference.value import tails
from ..results.new_rows import covariate_table
from ..results.prediction import Prediction
from .new_subjects import NewSubjects, require_inside
from .observations import as_table, number_column
from .variation import SparseVariation


class SparsePredictions(SparseVariation):
    """The methods of `SparseFit` that take new data. New data never change the population's posterior."""

    _new: NewSubjects

    def predict(self, new: Any = None, residual: bool = True, *, observed: Any = None) -> Prediction:
        """A curve on `grid` for each row of covariates; without its ``residual``, the subject's own curve.

        A subject that was fitted brings its random effect. One that was not, or is not given, is drawn anew.

        Args:
            new: By default, a row for each subject of ``observed``, in the order that they first appear.
            observed: A long table of observations that the fit has not seen, which inform their subjects.
        """
        if new is None and observed is None:
            raise InputError("predict() needs rows of covariates, or a subject's points as observed=.")
        posterior, data, seen = (
            self._posterior,
            self._data,
            None if observed is None else self._new.seen(observed),
        )
        table = seen.table if seen and new is None else covariate_table(new)
        names, evidence = self._new.identities(table, seen), self._new.evidence(seen)
        weights = self._new.weights(table, seen)
        if seen is None and {data.grid, data.response} <= set(table.columns):
            warn(
                f"predict() gives a whole curve for each row, and does not use its {data.grid} or "
                f"{data.response}. Pass points to learn from as observed=; or use predict_points()."
            )

        def curve(row: int) -> PosteriorCurve:
            name, label = names[row], f"prediction {row}"
            points = evidence.get(name) or self._new.fitted(name)
            own = posterior.mean(weights[row]) + posterior.deviation(points, (row,) if name is None else name)
            if not residual:
                return self._curve(self._basis, own, label)
            noise = posterior.noise((name, row), len(self._basis))
            return self._curve_of_values(self._basis @ own + noise, label)

        return Prediction(curve, len(table))

    def predict_points(
        self, new: Any, residual: bool = True, *, observed: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """As `predict`, but only at each row's own time: its ``mean``, ``sd``, ``lower`` and ``upper``."""
        posterior, table, limits = self._posterior, as_table(new), tails(level)
        times = require_inside(posterior.splines, self._data.grid, number_column(table, self._data.grid))
        seen = None if observed is None else self._new.seen(observed)
        evidence, weights = self._new.evidence(seen), self._new.weights(table, seen)
        basis, result = posterior.splines(times), np.empty((len(table), 4))
        rows_of: dict[str | None, list[int]] = {}
        for row, name in enumerate(self._new.identities(table, seen)):
            rows_of.setdefault(name, []).append(row)
        for name, rows in rows_of.items():
            points = evidence.get(name) or self._new.fitted(name)
            own, expected = (
                posterior.deviation(points, (0,) if name is None else name),
                posterior.deviation(points),
            )
            for row in rows:
                population = basis[row] @ posterior.mean(weights[row])
                draws = population + basis[row] @ own + residual * posterior.noise((name, row), 1)[0]
                mean = np.mean(population + basis[row] @ expected)
                result[row] = mean, draws.std(), *np.quantile(draws, limits)
        return pd.DataFrame(result, index=table.index, columns=["mean", "sd", "lower", "upper"])

    def log_density(self, new: Any, *, curve: Any = None, grid: Any = None) -> np.ndarray:
        """The log predictive density of each subject's points in a long table, in order of appearance.

        That of a fitted subject is given its fitted points. ``curve`` and ``grid`` can only repeat the
        names of the fitted columns.
        """
        posterior, data = self._posterior, self._data
        if grid not in (None, data.grid) or (curve is not None and list(np.ravel(curve)) != data.identifiers):
            raise InputError(f"Name the columns as in the fit: {', '.join([*data.identifiers, data.grid])}.")
        seen, densities = self._new.seen(new), []
        for name, points in self._new.evidence(seen).items():
            values = posterior.log_likelihood(points)
            if old := self._new.fitted(name):
                values -= posterior.log_likelihood(old)
            densities.append(logsumexp(values) - np.log(len(values)))
        return np.array(densities)
