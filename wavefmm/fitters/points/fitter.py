"""A model at points with its draws, which are kept on the grid."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from ...answers.loo import Loo
from ...answers.outliers import outlier_threshold
from ...answers.prediction import LevelCurves, Prediction
from ...data.terms import column_name, find_term
from ...errors import InputError, MissingCodeError
from ...likelihoods.noises import NormalNoise
from ...posterior.curve import PosteriorCurve, bounded
from ...posterior.stream import Source
from ...storage.records import TileDraws
from ...storage.values import Tree
from ...support.algebra import power, reciprocal, transposed
from ...support.settings import Settings
from ..seam import Description, Fitter, Quantity
from .checks import dispersion_note, score_table, squares_of, unidentified_note
from .description import describe_points
from .draws import PointDraws
from .influence import chain_mean, mean_covariance_of
from .model import PointModel
from .prediction import population_curve, predicted
from .saved import point_checksum, point_tree

_FAR_OUT = 9.0
_NO_DENSITY = (
    "{} is not offered for a model that is fitted at each point, which has no density of whole curves. "
    "Compare predict() with curves that you held out."
)


class PointFitter(Fitter):
    kind = "pointwise"

    def __init__(self, model: PointModel, settings: Settings, tiles: list[TileDraws]) -> None:
        self.model = model
        self.settings = settings
        self.tiles = tiles
        self.draws = PointDraws(model, settings, tiles)
        self.design = model.design
        self.fixed = model.fixed
        self.terms = model.terms
        self.to_user = model.internal.to_user
        self.domain = model.domain
        self.rows = model.rows
        self.surfaces = tuple(smooth.name for smooth in model.smooths)

    def describe(self) -> Description:
        return describe_points(self.model)

    def saved_form(self) -> Tree:
        return point_tree(self.model)

    def checksum(self) -> str:
        return point_checksum(self.model)

    def combination(self, weights: np.ndarray, label: str, record: str = "effects") -> PosteriorCurve:
        internal_weights = np.pad(weights @ self.to_user, (0, self.model.width - len(weights)))[None]
        return self.draws.curve(
            self.draws.linear(internal_weights, record), label, self.draws.freedom(internal_weights)
        )

    def effect(self, index: int, as_sampled: bool = False) -> PosteriorCurve:
        return self._effect(index, "sampled" if as_sampled else "effects")

    def unshrunken_draws(self, weights: np.ndarray) -> PosteriorCurve | None:
        return self.combination(weights, "unshrunken", "unshrunken") if self.draws.has("unshrunken") else None

    def given_weights(self) -> np.ndarray | None:
        return self.model.weights if (self.model.weights != 1).any() else None

    def unshrunken_effect(self, index: int) -> PosteriorCurve | None:
        return self._effect(index, "unshrunken") if self.draws.has("unshrunken") else None

    def unshrunken(self, weights: np.ndarray) -> np.ndarray:
        return self.combination(weights, "unshrunken", "sampled").mean()

    def mean_curve(self, covariates: Mapping[str, Any], label: str) -> PosteriorCurve:
        return population_curve(self.draws, covariates, label)

    def quantities(self, as_sampled: bool = False) -> Iterator[Quantity]:
        model = self.model
        rate = float(np.mean([chain_mean(tile, "acceptance") for tile in self.tiles]))
        if self.draws.has("dispersion"):
            yield Quantity(
                "variance" if self._has_residual else "dispersion", "residual", self.spread(0, 0, as_sampled)
            )
        for number, term in enumerate(model.terms, 1):
            for column in range(len(term.columns)):
                yield Quantity(
                    "variance", column_name(term, column), self.spread(number, column, as_sampled), rate
                )
        for number, smooth in enumerate(model.smooths if as_sampled else (), len(model.terms) + 1):
            yield Quantity(
                "roughness",
                smooth.name,
                self.draws.curve(self._products(number, np.ones((1, 1))), smooth.name),
            )
        for index, name in enumerate(self.effect_names if as_sampled and self.draws.has("shrinkage") else ()):
            yield Quantity("shrinkage", name, self._effect(index, "shrinkage"))

    def spread(self, number: int, column: int, as_sampled: bool = False) -> PosteriorCurve:
        """The variance of a block's column; for block 0, that of the residuals, or else the dispersion."""
        if number:
            scaling = self.model.scalings[number - 1][column]
            source = self._products(number, np.outer(scaling, scaling))
            label = f"variance({column_name(self.terms[number - 1], column)})"
        else:
            source = self._residual_spread
            label = "variance(residual)" if self._has_residual else "dispersion"
        return bounded(
            self.draws.curve(source if as_sampled else self.draws.coupled(source, number), label), 0
        )

    def variation(self) -> pd.Series:
        def mean(source: Source) -> float:
            return float(
                np.mean([source(chain, slice(None)).mean() for chain in range(self.settings.chains)])
            )

        parts = self._contributions().items()
        return pd.Series(
            {name: sum(mean(source) for _, source in sources) for name, sources in parts}, dtype=float
        )

    def variance(self, term: str, column: str | None, stratum: Any) -> PosteriorCurve:
        return self.spread(*self._find(term, column, stratum))

    def total_variance(self) -> PosteriorCurve:
        if not self._has_residual:
            raise InputError(
                f"With {self.model.family}, a curve has no variance on the link scale. Give term=, to "
                "standardise by the spread of a random term."
            )
        parts = [self.draws.coupled(s, n) for sources in self._contributions().values() for n, s in sources]
        return self.draws.curve(lambda c, rows: np.asarray(sum(each(c, rows) for each in parts)), "variance")

    def variance_share(self, term: str) -> PosteriorCurve:
        number = self._find(term)[0]
        group = self.terms[number - 1].group if number else term
        parts = {
            name: [self.draws.coupled(s, n) for n, s in sources]
            for name, sources in self._contributions().items()
        }

        def source(chain: int, rows: slice) -> np.ndarray:
            sums: dict[str, Any] = {
                name: sum(each(chain, rows) for each in sources) for name, sources in parts.items()
            }
            with np.errstate(invalid="ignore"):
                return sums[group] / sum(sums.values())

        return bounded(self.draws.curve(source, f"share({term})"), 0, 1)

    def surface(
        self, term: str, column: Any, stratum: Any, points: np.ndarray, normalised: bool
    ) -> np.ndarray:
        sides = []
        found = [
            self._find(term, name, stratum)
            for name in (column if isinstance(column, list | tuple) else [column] * 2)
        ]
        if len(found) != 2 or found[0][0] != found[1][0]:
            raise InputError(
                f"column= is one column of {term}, or two that share a term, as in (1 + x|{term})."
            )
        for number, place in found:
            if number:
                covariance = np.concatenate([mean_covariance_of(tile, number) for tile in self.tiles])
                loadings = (
                    self.model.scalings[number - 1][place]
                    @ power(covariance, 0.5)
                    * self.draws.constant("unit")[:, None]
                )
            else:
                loadings = np.sqrt(self.draws.mean_dispersion * self._variance_factor)[:, None]
            rows = self.model.on_grid((self.draws.correlation_rows(number) * loadings.T).sum(axis=1))
            sides.append(rows.reshape(len(rows), -1)[:, points])
        with np.errstate(invalid="ignore"):
            left, right = (side / np.linalg.norm(side, axis=0) if normalised else side for side in sides)
        return np.clip(left.T @ right, -1, 1) if normalised else left.T @ right

    @property
    def main_term(self) -> str:
        return "residual" if self._has_residual or not self.terms else self.terms[0].group

    def random_effects(self, term: str, column: str | None) -> LevelCurves:
        number, place = self._find(term, column)
        random_term = self.terms[number - 1]
        scaling = self.model.scalings[number - 1][place]
        slope = "" if random_term.columns[place] == "Intercept" else f", {random_term.columns[place]}"

        def curve(level: int) -> PosteriorCurve:
            source = self.draws.level(number, level)
            return self.draws.curve(
                lambda c, rows: scaling @ source(c, rows),
                f"{random_term.group} {random_term.levels[level]}{slope}",
            )

        return LevelCurves("Random effects", random_term.group, random_term.levels, curve)

    def observed(self) -> np.ndarray:
        return self.model.y

    def fitted(self, random: bool) -> np.ndarray:
        return self.model.on_grid(self.draws.mean_response(random).T)

    def outliers(self, term: str, level: float) -> pd.DataFrame:
        return score_table(*squares_of(self.draws, find_term(self.terms, term)[0])[:2], level)

    def predict(self, new: Any, residual: bool, observed: Any) -> Prediction:
        if observed is not None:
            raise InputError(
                "observed= is for sparse fits. Fit the new curves with the others, then predict."
            )
        return predicted(self.draws, new, residual)

    def log_density(self, new: Any, curve: Any, grid: Any) -> np.ndarray:
        raise InputError(_NO_DENSITY.format("log_density()"))

    def loo(self, by: str | None, draws: int | None) -> Loo:
        raise InputError(_NO_DENSITY.format("loo()"))

    def log_likelihood(self) -> tuple[Any, np.ndarray]:
        return [], np.empty(0)

    def plot_means(
        self, means: Mapping[str, PosteriorCurve], groups: Any, ax: Any, level: float, plane: Any
    ) -> Any:
        """Single curves of counts would hide the means, so each group's plain mean stands for its data."""
        from ...answers.figures import plot_together

        model = self.model
        shown = []
        for code in range(len(means) if groups is not None and model.y.ndim == 2 else 0):
            inside = (model.by_point(groups, -1.0) == code) & ~np.isnan(model.arrays.y)
            totals = (
                np.sum(counts * np.ones(inside.shape), axis=1, where=inside)
                for counts in (model.arrays.y, model.trials)
            )
            with np.errstate(invalid="ignore"):
                shown.append(model.on_grid(np.divide(*totals)[None]))
        return plot_together(means, model.design.formula.modelled, ax, level, plane, shown)

    def plot_outliers(self, term: str, ax: Any, plane: Any) -> np.ndarray:
        from ...plots.scores import draw_outliers

        index, scores, squares = squares_of(self.draws, find_term(self.terms, term)[0])
        table = score_table(index, scores, 0.95)
        ratios = self.model.on_grid(np.maximum(squares * reciprocal(np.nanmean(squares, axis=0)), 1 / 16))
        threshold = np.full(len(table), outlier_threshold(table["score"]))
        return draw_outliers(ax, self.domain, table, threshold, ratios, ratios > _FAR_OUT, plane, "threshold")

    def notes(self) -> list[str]:
        notes = [unidentified_note(self.draws)]
        with suppress(MissingCodeError):
            notes.append(dispersion_note(self.draws))
        if not self._has_residual:
            notes.append("Effects and variances are on the link scale, and mean_curve() on the response's.")
        return list(filter(None, notes))

    def extra_plots(self, has_factors: bool) -> dict[str, str]:
        return (
            {}
            if has_factors
            else {"plot_means": "The mean curve with no random effect, over that of the data."}
        )

    @property
    def linked(self) -> bool:
        return not self._has_residual

    @property
    def _has_residual(self) -> bool:
        return isinstance(self.model.family, NormalNoise)

    @property
    def _variance_factor(self) -> float:
        return self.model.family.variance_factor if isinstance(self.model.family, NormalNoise) else 1.0

    def _residual_spread(self, chain: int, rows: slice) -> np.ndarray:
        return self._variance_factor * self.draws.dispersion(chain, rows)

    def _products(self, number: int, weights: np.ndarray) -> Source:
        """A weighted sum of a block's covariances. ``weights`` are (q, q), or (points, q, q)."""
        each = np.broadcast_to(weights, (self.model.points, *weights.shape[-2:]))
        return lambda c, rows: np.einsum(
            "sact,sbct,tab->st", roots := self.draws.roots(number, c, rows), roots, each
        )

    def _contributions(self) -> dict[str, list[tuple[int, Source]]]:
        """What each block adds to the variance of a curve, on average, by its source."""
        parts: dict[str, list[tuple[int, Source]]] = {}
        for number, (term, (_, design)) in enumerate(
            zip(self.terms, self.model.arrays.terms, strict=True), 1
        ):
            weights = transposed(design) @ design / design.shape[1]
            parts.setdefault(term.group, []).append((number, self._products(number, weights)))
        return parts | ({"residual": [(0, self._residual_spread)]} if self._has_residual else {})

    def _find(self, term: str, column: str | None = None, stratum: Any = None) -> tuple[int, int]:
        if stratum is not None:
            raise InputError("This fit has no strata. Leave out stratum=.")
        if term == "residual" and not self._has_residual:
            others = [f"the term {random_term.group!r}" for random_term in self.terms[:1]] + [
                "dispersion()"
            ] * self.draws.has("dispersion")
            raise InputError(
                f"With {self.model.family}, the residuals have no variance on the link scale. "
                + (f"Ask for {' or '.join(others)}." if others else "The mean sets their variance.")
            )
        return find_term(self.terms, term, column)

    def _effect(self, index: int, record: str) -> PosteriorCurve:
        model = self.model
        draws = self.draws
        count = len(self.fixed.names)
        if index < count:
            return self.combination(np.eye(count)[index], self.fixed.names[index], record)
        smooth = model.smooths[index - count]
        columns = model.smooth_columns[index - count]
        rows, domain = smooth.surface(model.domain)
        weights = rows @ np.eye(model.width)[columns]
        blank = model.on_grid(np.where(draws.unidentified(weights[None]).T, np.nan, 0)) + np.where(
            domain.inside, 0, np.nan
        )

        def source(chain: int, part: slice) -> np.ndarray:
            return model.on_grid(weights @ draws.effects(chain, part, record)) + blank

        return PosteriorCurve(source, draws.shape, domain, smooth.name, draws.freedom(weights))
