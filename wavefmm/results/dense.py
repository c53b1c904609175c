"""The fit of curves on a shared grid."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Design

from ..engine.protocols import TileDraws
from ..engine.settings import Settings
from ..errors import InputError, MissingCodeError, require_count
from ..graph.graph import Graph
from ..inference.curve import PosteriorCurve
from . import export
from .checks import PredictiveCheck, predictive_check
from .classes import class_probabilities, classes_of
from .contrasts import contrast_weights, effect_index
from .dense_variation import VariationFit
from .density import log_densities
from .draws import JOINT_EFFECTS, Draws
from .fitted import fitted_curves
from .imputation import imputed_curve
from .loo import Loo, complete_curves, curve_log_likelihood, leave_one_out
from .new_rows import new_curves, new_rows
from .outliers import Outliers, heavy_tail_note
from .prediction import Prediction, predict
from .random_effects import RandomEffects
from .shrinkage import inclusion_table, unshrunken_curve, unshrunken_draws
from .states import Run
from .variance_guard import variance_note
from .variation import contributions

_MOST_GROUPS = 28


class DenseFit(VariationFit):
    """Draws stay in the coefficient space; curves are rebuilt from them on request.

    ``rows`` gives the position in the user's data of each curve that was fitted.
    """

    _outlier_rule = "Scores above the median plus 1.5 interquartile ranges are flagged."

    def __init__(
        self,
        graph: Graph,
        design: Design | None,
        rows: np.ndarray,
        settings: Settings,
        tiles: list[TileDraws],
    ) -> None:
        super().__init__(design, graph.fixed, graph.response.domain, settings)
        self._graph, self._draws = graph, Draws(tiles)
        self._run = Run(graph, self._draws, settings)
        self._random = RandomEffects(self._run)
        self.rows = rows

    def inclusion(self, effect: str) -> pd.DataFrame:
        """A row for each coefficient of an effect, with the probability that it is not zero.

        They are those of the centred design, in which the intercept is the mean curve.
        """
        return inclusion_table(self._run, effect_index(effect, self._fixed.names, self._fixed.terms))

    def unshrunken(self, effect: str | Mapping[str, float]) -> np.ndarray:
        """The estimate of an effect or contrast with no prior: generalised least squares."""
        names, terms = self._fixed.names, self._fixed.terms
        named = isinstance(effect, str) and (effect in names or effect in terms)
        weights, constant = contrast_weights({str(effect): 1} if named else effect, names, terms)
        return unshrunken_curve(self._run, weights) + constant

    def fitted(self, random: bool = True) -> np.ndarray:
        """The posterior mean of each curve in ``rows``, with or without its random effects."""
        return fitted_curves(self._run, random)

    def residuals(self, random: bool = True) -> np.ndarray:
        """The curves less their `fitted` values, with NaN where a point is missing."""
        fitted = self.fitted(random)
        return np.asarray(np.asarray(self._graph.response.values) - fitted)

    def imputed(self, curve: int) -> PosteriorCurve:
        """The curve at this position of the data, with its missing points drawn from their posterior."""
        if isinstance(curve, bool) or curve not in self.rows:
            raise InputError(f"Row {curve!r} of the data was not fitted. fit.rows lists those that were.")
        return imputed_curve(self._random, int(np.searchsorted(self.rows, curve)), f"curve {curve}")

    def outliers(self, term: str = "residual", level: float = 0.95) -> pd.DataFrame:
        """A row for each curve, or each level of a random term, in input order.

        The ``score`` is the sum of its individual scales, with an interval. It is ``flagged`` above the
        median plus 1.5 interquartile ranges.
        """
        return Outliers(self._random, self.rows, term).table(level)

    def outlier_functions(self, term: str = "residual") -> np.ndarray:
        """Each row of `outliers` spread along the grid: its own variance at each point."""
        return Outliers(self._random, self.rows, term).functions

    def outlier_regions(self, term: str = "residual") -> pd.DataFrame:
        """Where an outlier function is far above the others, by falling ``ratio`` to their median."""
        return Outliers(self._random, self.rows, term).regions()

    def outlier_groups(self, term: str = "residual") -> pd.DataFrame:
        """The mean individual scale of each row of `outliers` in each wavelet level, or other group."""
        return Outliers(self._random, self.rows, term).by_group()

    def plot_outliers(self, term: str = "residual", ax: Any = None, plane: Any = None) -> np.ndarray:
        """Draw the scores beside the outlier functions of the highest, and return the two axes."""
        from ..plots.outliers import draw_outliers

        found = Outliers(self._random, self.rows, term)
        table = found.table(0.95)
        return draw_outliers(
            ax, self._domain, table, found.fence(table["score"].to_numpy()), *found.local(), plane
        )

    def predict(self, new: Any, residual: bool = True) -> Prediction:
        """A new curve for each row of covariates; without its ``residual``, the subject's own mean curve.

        A level that was fitted brings its random effect. One that was not, or is not given, is drawn anew.
        """
        return predict(self._random, new_rows(self._graph, self._design, new, residual))

    def log_density(self, new: Any, *, curve: Any = None, grid: Any = None) -> np.ndarray:
        """The log predictive density of each new curve on its own, with missing points integrated out.

        ``new`` holds curves and covariates, and ``curve`` and ``grid`` find them, as for `Model`.
        """
        values, table = new_curves(self._design, self._domain, new, curve, grid)
        return log_densities(self._random, new_rows(self._graph, self._design, table, True), values)

    def classify(
        self,
        new: Any,
        by: str,
        prior: Mapping[Any, float] | None = None,
        *,
        curve: Any = None,
        grid: Any = None,
    ) -> pd.DataFrame:
        """The probability of each level of the covariate ``by``, for each new curve of `log_density`.

        The ``prior`` of a level is by default its share of the fitted curves.
        """
        values, table = new_curves(self._design, self._domain, new, curve, grid)
        return class_probabilities(self._random, self._design, values, table, by, prior)

    def loo(self, by: str = "coefficient", draws: int | None = None) -> Loo:
        """How well each complete curve is predicted from the others, by Pareto smoothed importance sampling.

        Args:
            by: "coefficient" reweights the draws for each coefficient of a curve, and adds up. "curve"
                reweights them once for the whole curve, as ArviZ does, and needs far more curves.
            draws: The most draws to use; by default all, or as few as 500 for large data by coefficient.
        """
        return leave_one_out(self._run, self.rows, by, draws)

    def predictive_check(self, replicates: int = 100) -> PredictiveCheck:
        """Compare the residuals with those of data simulated from up to this many draws."""
        return predictive_check(self._random, require_count("replicates", replicates, 1))

    def to_arviz(
        self, points: int | None = None, log_likelihood: bool = True, *, as_sampled: bool = False
    ) -> Any:
        """The effects and variance functions as ArviZ's InferenceData, at all or this many ``points``.

        It also has the data, and the ``log_likelihood`` that ``loo(by="curve")`` uses. For R-hat and
        effective sample sizes, take the draws ``as_sampled``: in the chains' order, without their dependence.
        """
        self._run.require_room(2, "Handing the curves to ArviZ")
        data, run, values, scored = (
            self._inference_data(points, as_sampled),
            self._run,
            None,
            np.ones(0, dtype=bool),
        )
        if log_likelihood and (scored := complete_curves(run)).any():
            values = curve_log_likelihood(run, run.spans()).reshape(
                run.settings.chains, run.settings.draws, -1
            )
        export.add_curves(
            data, self._domain, self.rows, np.asarray(self._graph.response.values), values, scored
        )
        return data

    def plot_means(
        self, by: str, ax: Any = None, level: float = 0.95, data: bool = True, plane: Any = None
    ) -> Any:
        """Draw the `mean_curve` of each level of ``by`` over some of its ``data``, and return the axes."""
        from ..plots.curves import _MOST_CURVES
        from .figures import plot_together

        factor = classes_of(self._design, by, _MOST_GROUPS)
        means = {f"{by} = {name}": self.mean_curve(**{by: name}) for name in factor.categories}
        values = self._graph.response.values
        shown, most = [], max(3, _MOST_CURVES // len(means))
        for code in range(len(means) if data and values.ndim == 2 else 0):  # read no more than are drawn
            rows = np.flatnonzero(factor.codes == code).tolist()
            shown.append(np.array([values[row] for row in rows[:: -(-len(rows) // most)]]))
        return plot_together(
            means, self._design.formula.response if self._design else "Y", ax, level, plane, shown
        )

    def _combination(self, weights: np.ndarray, label: str, record: str = JOINT_EFFECTS) -> PosteriorCurve:
        internal, share = weights @ self._graph.design.to_user, self._run.constant_share(weights)

        def source(chain: int, rows: slice) -> np.ndarray:
            coefficients = self._draws.combination(internal, chain, rows, record)
            return self._run.where_identified(self._graph.response.to_curves(coefficients, share), internal)

        dependence = self._run.dependence
        return self._run.curve(source, label, dependence.freedom(internal) if dependence else np.inf)

    def _unshrunken_draws(self, weights: np.ndarray) -> PosteriorCurve | None:
        return unshrunken_draws(self._run, weights)

    @property
    def _to_user(self) -> np.ndarray:
        return self._graph.design.to_user

    def _as_sampled(self, effect: PosteriorCurve) -> PosteriorCurve:
        if not self._graph.dependence:
            return effect
        weights = np.eye(len(self._fixed.names))[self._fixed.names.index(effect.label)]
        return self._combination(weights, effect.label, "effects")

    def _notes(self) -> list[str]:
        notes = [heavy_tail_note(self._run)]
        with suppress(MissingCodeError):  # the summary says so itself
            notes.append(variance_note(self._run, np.sum(contributions(self._run), axis=0)))
        return list(filter(None, notes))

    def _describe(self) -> list[str]:
        graph = self._graph
        sizes = [f"{len(self.rows):,} curves of {self._domain.description}"]
        sizes += dict.fromkeys(f"{b.rows:,} levels of {b.term.group}" for b in graph.blocks if b.term)
        parts = (
            graph.response.transform.description,
            str(graph.blocks[0].likelihood).partition("(")[0],
            str(graph.prior),
        )
        return [
            self._design.formula.text if self._design else "Y = XB + ZU + E",
            ", ".join(sizes),
            ", ".join(parts),
        ]
