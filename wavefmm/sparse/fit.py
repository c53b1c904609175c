"""The fit of sparse curves."""

import numbers
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import parse_formula

from ..data.curves import numeric_array
from ..data.domain import make_domain
from ..engine.protocols import TileDraws
from ..engine.settings import Settings
from ..errors import InputError, require_choice, require_count
from ..graph.effects import centre_design
from ..inference.curve import PosteriorCurve
from ..results.classes import classes_of
from ..results.export import add_groups
from ..results.loo import Loo
from . import checks
from .new_subjects import NewSubjects, require_inside
from .observations import Functions, Observations
from .posterior import Posterior
from .predictions import SparsePredictions
from .splines import Splines

_MOST_GROUPS, _SHOWN_SUBJECTS, _MOST_PANELS = 28, 6, 60


class SparseFit(SparsePredictions):
    """Draws are kept as spline coefficients, and curves are shown on `grid`, which `on_grid` changes.

    A fit is rebuilt from these arguments alone.

    Args:
        formula: Its text.
        table: The rows and columns that were fitted.
        options: Every choice of `fit_sparse`, resolved to text, numbers, lists and dicts.
        rows: The position in the user's data of each row of ``table``.
    """

    _outlier_rule = (
        "A score is flagged if its square root is over 1.5 interquartile ranges above the upper quartile."
    )

    def __init__(
        self,
        formula: str,
        table: pd.DataFrame,
        options: Mapping[str, Any],
        settings: Settings,
        tiles: list[TileDraws],
        rows: np.ndarray | None = None,
        functions: Functions | None = None,
    ) -> None:
        self.rows = np.arange(len(table)) if rows is None else np.asarray(rows)
        self._formula, self._table, self._options = formula, table, dict(options)
        self._tiles, self._functions = tiles, dict(functions or {})
        self._data = data = Observations(parse_formula(formula), table, options["grid"], self._functions)
        splines = Splines(options["bounds"], options["breakpoints"], options["degree"])
        domain = make_domain((len(options["positions"]),), options["positions"], data.grid)
        super().__init__(data.design, data.design.fixed, domain, settings)
        self._basis = splines(domain.grid)
        self._posterior = Posterior(data, splines, settings, tiles[0])
        self._new = NewSubjects(self._posterior)

    def __reduce__(self) -> tuple[Any, ...]:
        return SparseFit, self._arguments(self._options)

    def on_grid(self, positions: Any) -> "SparseFit":
        """The same fit, with its curves at these positions, or at this many evenly spaced ones."""
        splines = self._posterior.splines
        if isinstance(positions, numbers.Integral):
            positions = np.linspace(splines.start, splines.end, require_count("positions", positions, 2))
        positions = require_inside(splines, self._data.grid, numeric_array(positions, "positions"))
        if positions.ndim != 1 or not len(positions) or (np.diff(positions) <= 0).any():
            raise InputError("on_grid() takes a number of points, or a list of increasing positions.")
        return SparseFit(*self._arguments(self._options | {"positions": positions.tolist()}))

    def breakpoints(self) -> pd.DataFrame:
        """A row for each candidate breakpoint, with its ``position`` and the ``probability`` of its use."""
        shares = self._posterior.record("selected").mean(axis=-1)
        return pd.DataFrame({"position": np.array(self._options["breakpoints"]), "probability": shares})

    def fitted(self, random: bool = True) -> np.ndarray:
        """The posterior mean of each observation in ``rows``, with or without its subject's random effect."""
        posterior, result = self._posterior, np.empty(len(self.rows))
        for number, rows in enumerate(self._data.rows_of):
            points = posterior.points(number)
            own = posterior.mean(points.weights) + (posterior.deviation(points) if random else 0)
            result[rows] = posterior.splines(points.times) @ own.mean(axis=1)
        return result

    def residuals(self, random: bool = True) -> np.ndarray:
        """The observations less their `fitted` values."""
        return np.asarray(self._data.values - self.fitted(random))

    def loo(self, by: str = "subject", draws: int | None = None) -> Loo:
        """How well each subject is predicted from the others, by Pareto smoothed importance sampling.

        Args:
            by: "subject", or "curve", which is the same.
            draws: The most draws to use; by default all.
        """
        require_choice("by", by, ["subject", "curve"])
        return checks.leave_one_out(self._posterior, draws)

    def outliers(self, term: str = "residual", level: float = 0.95) -> pd.DataFrame:
        """A row for each subject, in input order.

        The ``score`` is the mean square of its residuals, or of its random effect, with an interval.
        It is ``flagged`` if its square root is over 1.5 interquartile ranges above the upper quartile.
        """
        return checks.outlier_table(self._posterior, self._is_residual(term), level)

    def to_arviz(self, points: int | None = None, log_likelihood: bool = True) -> Any:
        """The effects and variance functions as ArviZ's InferenceData, at all or this many ``points``.

        It also has the data, and the ``log_likelihood`` of each subject that `loo` uses.
        """
        result, posterior = super().to_arviz(points), self._posterior
        import xarray

        groups = {"observed_data": xarray.Dataset({"y": ("row", self._data.values)}, {"row": self.rows})}
        if log_likelihood:
            order, index = checks.input_order(self._data)
            values = np.column_stack([posterior.log_likelihood(posterior.points(n)) for n in order])
            axes = {name: result.posterior[name] for name in ("chain", "draw")} | {"curve": index.tolist()}
            groups["log_likelihood"] = xarray.Dataset(
                {"y": (list(axes), values.reshape(*posterior.shape, -1))}, axes
            )
        add_groups(result, groups)
        return result

    def plot_means(
        self, by: str | None = None, ax: Any = None, level: float = 0.95, data: bool = True
    ) -> Any:
        """Draw the `mean_curve`, or that of each level of ``by``, over the ``data``, and return the axes."""
        from ..results.figures import plot_together
        from .figures import add_observations

        if by is None:
            means, groups = {"mean": self.mean_curve()}, np.zeros(len(self._data.levels), dtype=int)
        else:
            factor = classes_of(self._design, by, _MOST_GROUPS)
            means = {f"{by} = {name}": self.mean_curve(**{by: name}) for name in factor.categories}
            groups = factor.codes
        axes = plot_together(means, self._data.response, ax, level, None)
        if data:
            add_observations(axes, self._data, groups)
        return axes

    def plot_subjects(self, subjects: Any = None, ax: Any = None, level: float = 0.95) -> np.ndarray:
        """Draw the curves of subjects (by default six) over their observations, and return the axes."""
        from .figures import draw_subjects

        levels, curves, posterior = self._data.levels, self.subject_curves(), self._posterior
        if subjects is None:
            subjects = levels[:: max(1, len(levels) // _SHOWN_SUBJECTS)][:_SHOWN_SUBJECTS]
        wanted: Sequence[Any] = list(subjects) if np.ndim(subjects) else [subjects]
        if not 0 < len(wanted) <= _MOST_PANELS:
            raise InputError(f"Name from 1 to {_MOST_PANELS} subjects, which have a panel each.")
        shown = {}
        for name in wanted:
            curve, number = curves[name], levels.index(name)
            shown[number] = curve, self._basis @ posterior.mean(self._fixed.matrix[number]).mean(axis=1)
        return draw_subjects(ax, self._data, shown, level)

    def plot_breakpoints(self, ax: Any = None) -> Any:
        """Draw the probability of each of the `breakpoints`, and return the axes."""
        from .figures import draw_breakpoints

        return draw_breakpoints(ax, self.breakpoints(), self._data.grid, self._options["bounds"])

    def plot_outliers(self, term: str = "residual", ax: Any = None) -> np.ndarray:
        """Draw the scores beside the observations of the highest, and return the two axes."""
        from .figures import draw_outliers

        table, order = self.outliers(term), checks.input_order(self._data)[0]
        return draw_outliers(ax, self._data, table, order, checks.outlier_fence(table["score"]))

    def _arguments(self, options: Mapping[str, Any]) -> tuple[Any, ...]:
        return self._formula, self._table, options, self.settings, self._tiles, self.rows, self._functions

    def _combination(self, weights: np.ndarray, label: str) -> PosteriorCurve:
        return self._curve(self._basis, self._posterior.mean(weights), label)

    @property
    def _to_user(self) -> np.ndarray:
        return centre_design(self._fixed).to_user

    def _describe(self) -> list[str]:
        data, splines, shares = self._data, self._posterior.splines, self.breakpoints()["probability"]
        sizes = f"{len(self.rows):,} observations of {len(data.levels):,} levels of {data.group}"
        return [
            self._formula,
            f"{sizes}, {data.grid} {splines.start:g} to {splines.end:g}",
            f"B-splines of degree {splines.degree}, with {shares.sum():.1f} of {len(shares)} breakpoints",
        ]
