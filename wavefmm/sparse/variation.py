"""The half of a sparse fit that says how curves vary."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import linalg

from ..errors import InputError, require_choice, require_count, suggestion
from ..inference.curve import PosteriorCurve, curve_from_draws
from ..inference.positions import window_indices
from ..inference.value import PosteriorValue
from ..results.base import Fit
from ..results.prediction import LevelCurves
from ..results.variation import LARGEST_SURFACE
from .observations import Observations
from .posterior import Posterior


@dataclass(frozen=True, eq=False, repr=False)
class Component:
    """A principal component of the subjects' curves.

    Attributes:
        curve: Its shape, whose square averages 1 over the range.
        variance: The variance of the subjects' scores on it, in the response's squared units.
        share: Its share of the variance between subjects.
    """

    curve: PosteriorCurve
    variance: PosteriorValue
    share: PosteriorValue

    def __repr__(self) -> str:
        return f"<{self.curve.label}: variance {self.variance.mean():.4g}, share {self.share.mean():.1%}>"


class SparseVariation(Fit):
    """The methods of `SparseFit` that are about the subjects' covariance and the residuals."""

    _data: Observations
    _posterior: Posterior
    _basis: np.ndarray

    def variance(
        self, term: str = "residual", column: str | None = None, stratum: Any = None
    ) -> PosteriorCurve:
        """The variance along the curve: between subjects, or of the residuals, where it is constant."""
        posterior, basis = self._posterior, self._basis
        if self._is_residual(term, column, stratum):
            return self._curve(
                np.ones((len(basis), 1)), posterior.variance[None], "variance(residual)"
            )._within(0)
        products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        covariance = posterior.covariance.reshape(-1, posterior.count)
        return self._curve(products, covariance, f"variance({self._data.group})")._within(0)

    def variance_share(self, term: str = "residual") -> PosteriorCurve:
        """A term's share of the variance at each point."""
        share = self.variance(term) / (self.variance(self._data.group) + self.variance())
        share.label = f"share({term})"
        return share._within(0, 1)

    def covariance(
        self,
        term: str = "residual",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        every: int = 1,
    ) -> np.ndarray:
        """The posterior mean covariance of a term between each pair of points.

        Args:
            window: Only the points from ``(start, end)``.
            every: Only one point in this many.
        """
        basis = self._basis[window_indices(self._domain, window, require_count("every", every, 1))[0]]
        if len(basis) > LARGEST_SURFACE:
            raise InputError(f"A surface has at most {LARGEST_SURFACE:,} points. Use window= or every=.")
        if self._is_residual(term, column, stratum):
            return np.asarray(np.eye(len(basis)) * self._posterior.variance.mean())
        return np.asarray(basis @ self._posterior.covariance.mean(axis=-1) @ basis.T)

    def correlation(
        self,
        term: str = "residual",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        every: int = 1,
    ) -> np.ndarray:
        """The correlation that `covariance` implies."""
        covariance = self.covariance(term, column, stratum, window, every)
        sd = np.sqrt(covariance.diagonal())
        return np.asarray(np.clip(covariance / sd / sd[:, None], -1, 1))

    def principal_components(self, count: int | None = None) -> list[Component]:
        """The leading eigenfunctions of the subjects' covariance over the whole range, found in each draw.

        By default there are three. Each has the sign that agrees with that of the mean covariance.
        Components of nearly equal variance swap between draws, which shows as wide bands.
        """
        posterior = self._posterior
        most = posterior.splines.degree + 1 + int(posterior.record("selected").sum(axis=0).min())
        count = min(3, most) if count is None else count
        if require_count("count", count, 1) > most:
            raise InputError(f"Some draws have only {most} components. Ask for no more than that.")
        metric = linalg.cholesky(posterior.splines.gram())
        covariances = metric @ np.moveaxis(posterior.covariance, -1, 0) @ metric.T
        values, vectors = np.linalg.eigh(covariances)
        usual = np.linalg.eigh(covariances.mean(axis=0))[1]
        usual *= np.where(metric.sum(axis=1) @ usual < 0, -1, 1)  # positive on average
        components = []
        for number in range(1, count + 1):
            own, variance = vectors[:, :, -number].T, values[:, -number]
            own = linalg.solve_triangular(metric, own * np.where(usual[:, -number] @ own < 0, -1, 1))
            share, label = variance / values.sum(axis=1), f"component {number}"
            components.append(
                Component(
                    self._curve(self._basis, own, label),
                    PosteriorValue(variance.reshape(posterior.shape), f"variance({label})"),
                    PosteriorValue(share.reshape(posterior.shape), f"share({label})"),
                )
            )
        return components

    def random_effects(self, term: str, column: str | None = None) -> Mapping[Any, PosteriorCurve]:
        """Each subject's departure from the population curve for its covariates."""
        if self._is_residual(term, column):
            raise InputError("The residuals are not a random term. Use residuals().")
        return self._each_subject(whole=False)

    def subject_curves(self) -> Mapping[Any, PosteriorCurve]:
        """Each subject's own curve: the population's for its covariates, plus its random effect."""
        return self._each_subject(whole=True)

    def plot_variance(self, share: bool = False, ax: Any = None, level: float = 0.95) -> Any:
        """Draw both variance functions, or each one's ``share``, and return the axes."""
        from ..results.figures import plot_together

        curve = self.variance_share if share else self.variance
        curves = {term: curve(term) for term in (self._data.group, "residual")}
        return plot_together(curves, "share of variance" if share else "variance", ax, level, None)

    def plot_surface(
        self,
        term: str | None = None,
        kind: str = "correlation",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw a term's `correlation` or `covariance`, by default the subjects', and return the axes."""
        from ..plots.images import draw_surface

        require_choice("kind", kind, ["correlation", "covariance"])
        term = self._data.group if term is None else term
        values = (self.correlation if kind == "correlation" else self.covariance)(
            term, column, stratum, window
        )
        positions = self.grid[window_indices(self._domain, window, 1)[0]]
        return draw_surface(ax, positions, self._data.grid, term, values, kind)

    def plot_components(self, count: int | None = None, ax: Any = None, level: float = 0.95) -> Any:
        """Draw the `principal_components`, and return the axes."""
        from ..results.figures import plot_together

        curves = {
            f"{c.curve.label} ({c.share.mean():.0%})": c.curve for c in self.principal_components(count)
        }
        return plot_together(curves, "principal component", ax, level, None)

    def _is_residual(self, term: str, column: Any = None, stratum: Any = None) -> bool:
        group = self._data.group
        if "".join(str(term).split()) not in (
            "residual",
            *("".join(n.split()) for n in (group, f"(1|{group})")),
        ):
            raise InputError(f"There is no term {term!r}. {suggestion(term, ['residual', group])}")
        if column not in (None, "Intercept") or stratum is not None:
            raise InputError("A sparse fit has no slopes or strata. Leave out column= and stratum=.")
        return term == "residual"

    def _curve(self, basis: np.ndarray, coefficients: np.ndarray, label: str) -> PosteriorCurve:
        """``basis`` is (points, size), and ``coefficients`` (size, draws)."""
        own = coefficients.T.reshape(*self._posterior.shape, -1)
        return PosteriorCurve(
            lambda chain, rows: own[chain, rows] @ basis.T, self._posterior.shape, self._domain, label
        )

    def _curve_of_values(self, values: np.ndarray, label: str) -> PosteriorCurve:
        return curve_from_draws(values.T.reshape(*self._posterior.shape, -1), self._domain, label)

    def _each_subject(self, whole: bool) -> LevelCurves:
        def curve(number: int) -> PosteriorCurve:
            points, level = self._posterior.points(number), self._data.levels[number]
            own = self._posterior.deviation(points, level) + whole * self._posterior.mean(points.weights)
            return self._curve(self._basis, own, f"{self._data.group} {level}")

        return LevelCurves("Curves", self._data.group, self._data.levels, curve)

    def _variation(self) -> pd.DataFrame:
        posterior = self._posterior
        between = (posterior.covariance.mean(axis=-1) * posterior.splines.gram()).sum()
        series = pd.Series([between, posterior.variance.mean()], index=[self._data.group, "residual"])
        return pd.DataFrame({"sd": np.sqrt(series), "share": series / series.sum()})

    def _other_quantities(self) -> Iterator[tuple[str, PosteriorCurve | np.ndarray, float]]:
        for term in ("residual", self._data.group):
            curve = self.variance(term)
            yield curve.label, curve, np.nan
