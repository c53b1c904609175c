"""A sparse model with its draws, which are kept as spline coefficients."""

from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np
import pandas as pd

from ...answers.loo import Loo
from ...answers.outliers import outlier_threshold
from ...answers.prediction import LevelCurves, Prediction
from ...data.domain import make_domain
from ...errors import InputError, require_choice, suggestion
from ...posterior.curve import PosteriorCurve, bounded, drawn_as
from ...storage.records import TileDraws
from ...storage.values import Tree
from ...support.settings import Settings
from ..seam import Description, Fitter, Quantity
from .description import describe_sparse
from .observations import Observations
from .predictions import predicted_curves, subject_densities
from .saved import sparse_checksum, sparse_tree
from .scoring import input_order, leave_subjects_out, outlier_table
from .spline_draws import SplineDraws
from .splines import Splines


class SparseFitter(Fitter):
    """``options`` has every choice of `fit_sparse`, resolved to text, numbers, lists and dicts."""

    kind, rows_are_curves = "sparse", False

    def __init__(
        self, data: Observations, rows: np.ndarray, options: Tree, settings: Settings, tiles: list[TileDraws]
    ) -> None:
        self.data = data
        self.rows = rows
        self.options = options
        self.settings = settings
        self.tiles = tiles
        self.design = data.design
        self.fixed = data.design.fixed
        self.terms = data.design.random
        self.domain = make_domain((len(options["positions"]),), options["positions"], data.grid)
        splines = Splines(options["bounds"], options["breakpoints"], options["degree"])
        self.posterior = SplineDraws(data, splines, settings, tiles[0], self.domain)

    def describe(self) -> Description:
        return describe_sparse(self.posterior, self.options)

    def saved_form(self) -> Tree:
        return sparse_tree(self.data, self.rows, self.options)

    def checksum(self) -> str:
        return sparse_checksum(self.data)

    def combination(self, weights: np.ndarray, label: str) -> PosteriorCurve:
        return self.posterior.curve(self.posterior.mean(weights), label)

    def quantities(self, as_sampled: bool = False) -> Iterator[Quantity]:
        return (Quantity("variance", term, self.variance(term)) for term in ("residual", self.data.group))

    def variation(self) -> pd.Series:
        posterior = self.posterior
        between = (posterior.covariance.mean(axis=-1) * posterior.splines.gram()).sum()
        return pd.Series([between, posterior.variance.mean()], index=[self.data.group, "residual"])

    def variance(self, term: str, column: str | None = None, stratum: Any = None) -> PosteriorCurve:
        posterior = self.posterior
        basis = self.posterior.basis
        if self._is_residual(term, column, stratum):
            curve = posterior.curve(posterior.variance[None], "variance(residual)", np.ones((len(basis), 1)))
            return bounded(curve, 0)
        products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        covariance = posterior.covariance.reshape(-1, posterior.count)
        return bounded(posterior.curve(covariance, f"variance({self.data.group})", products), 0)

    def variance_share(self, term: str) -> PosteriorCurve:
        share = self.variance(term) / (self.variance(self.data.group) + self.variance("residual"))
        share.label = f"share({term})"
        return bounded(share, 0, 1)

    def covariance_with(
        self, weights: np.ndarray, term: str, column: str | None, stratum: Any
    ) -> PosteriorCurve:
        if self._is_residual(term, column, stratum):
            raise InputError(
                "The residuals of a sparse fit are independent, so variance() says all. "
                f"For the subjects' covariance, give term={self.data.group!r}."
            )
        posterior = self.posterior
        basis = self.posterior.basis
        covariance = np.einsum("a,abd->bd", weights @ basis, posterior.covariance)
        return posterior.curve(covariance, f"covariance({self.data.group})", basis)

    def surface(
        self, term: str, column: Any, stratum: Any, points: np.ndarray, normalised: bool
    ) -> np.ndarray:
        if self._is_residual(term, column, stratum):
            covariance = np.eye(len(points)) * self.posterior.variance.mean()
        else:
            basis = self.posterior.basis[points]
            covariance = basis @ self.posterior.covariance.mean(axis=-1) @ basis.T
        sd = np.sqrt(covariance.diagonal())
        return np.asarray(np.clip(covariance / sd / sd[:, None], -1, 1) if normalised else covariance)

    @property
    def main_term(self) -> str:
        return self.data.group

    def random_effects(self, term: str, column: str | None, whole: bool = False) -> LevelCurves:
        """The ``whole`` curves have the population's added."""
        self._is_residual(term, column)
        posterior = self.posterior
        data = self.data

        def curve(number: int) -> PosteriorCurve:
            points = posterior.points(number)
            level = data.levels[number]
            coefficients = posterior.deviation(points, level) + whole * posterior.mean(points.weights)
            return drawn_as(
                "height" if whole else "effect", posterior.curve(coefficients, f"{data.group} {level}")
            )

        return LevelCurves("Curves", data.group, data.levels, curve)

    def observed(self) -> np.ndarray:
        return self.data.values

    def fitted(self, random: bool) -> np.ndarray:
        posterior = self.posterior
        result = np.empty(len(self.rows))
        for number, rows in enumerate(self.data.rows_of):
            points = posterior.points(number)
            coefficients = posterior.mean(points.weights) + (posterior.deviation(points) if random else 0)
            result[rows] = posterior.splines(points.times) @ coefficients.mean(axis=1)
        return result

    def outliers(self, term: str, level: float) -> pd.DataFrame:
        return outlier_table(self.posterior, self._is_residual(term), level)

    def predict(self, new: Any, residual: bool, observed: Any) -> Prediction:
        return predicted_curves(self.posterior, new, residual, observed)

    def log_density(self, new: Any, curve: Any, grid: Any) -> np.ndarray:
        return subject_densities(self.posterior, new, curve, grid)

    def loo(self, by: str | None, draws: int | None) -> Loo:
        require_choice("by", "subject" if by is None else by, ["subject", "curve"])
        return leave_subjects_out(self.posterior, draws)

    def log_likelihood(self) -> tuple[Any, np.ndarray]:
        order, index = input_order(self.data)
        posterior = self.posterior
        return index.tolist(), np.column_stack([posterior.log_likelihood(posterior.points(n)) for n in order])

    def plot_means(
        self, means: Mapping[str, PosteriorCurve], groups: Any, ax: Any, level: float, plane: Any
    ) -> Any:
        from ...answers.figures import plot_together
        from ...answers.sparse_plots import add_observations

        axes = plot_together(means, self.data.design.formula.modelled, ax, level, None)
        if groups is not None:
            add_observations(axes, self.data, groups)
        return axes

    def plot_outliers(self, term: str, ax: Any, plane: Any) -> np.ndarray:
        from ...answers.sparse_plots import draw_subject_scores

        table = self.outliers(term, 0.95)
        order = input_order(self.data)[0]
        return draw_subject_scores(ax, self.data, table, order, outlier_threshold(table["score"]))

    def extra_plots(self, has_factors: bool) -> dict[str, str]:
        mean = {} if has_factors else {"plot_means": "The mean curve, over the data."}
        return mean | {"plot_subjects": "The curves of some subjects."}

    def _is_residual(self, term: str, column: Any = None, stratum: Any = None) -> bool:
        group = self.data.group
        if "".join(str(term).split()) not in (
            "residual",
            *("".join(n.split()) for n in (group, f"(1|{group})")),
        ):
            raise InputError(f"There is no term {term!r}. {suggestion(term, ['residual', group])}")
        if column not in (None, "Intercept") or stratum is not None:
            raise InputError("A sparse fit has no slopes or strata. Leave out column= and stratum=.")
        return term == "residual"
