"""A model at points with its draws, which are kept on the grid."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np
from scipy.special import ndtr

from ...dependence.adjustments import wild_errors
from ...dependence.clusters import LEAST_CLUSTER_FREEDOM, Scores
from ...errors import InputError, MissingCodeError
from ...likelihoods.blocks import plain_blocks
from ...likelihoods.noises import NormalNoise
from ...posterior.curve import PosteriorCurve, bounded, stream_of
from ...posterior.stream import Source
from ...storage.designs import UserCode
from ...storage.records import TileDraws
from ...storage.values import Tree
from ...support.algebra import power, transposed
from ...support.audience import by_route
from ...support.settings import Settings
from ..seam import BlockLevel, Fitter, IndividualScales, LevelReader, NewEffect, Quantity, Version
from .checks import dispersion_note, dropout_note, squares_of, unidentified_note
from .draws import PointDraws
from .influence import chain_mean, mean_covariance_of
from .model import PointModel
from .saved import AbsentFamily, check_point_draws, point_checksum, point_model_from, point_tree
from .scores import point_scores, unpenalised_columns

_NEW_EFFECT_STREAM = 6
_RECORDS = {"shrunken": "effects", "unshrunken": "unshrunken", "sampled": "sampled"}


class PointFitter(Fitter):
    kind = "pointwise"

    def __init__(self, model: PointModel, settings: Settings, tiles: list[TileDraws]) -> None:
        self.model = model
        self.settings = settings
        self.tiles = tiles
        self.draws = PointDraws(model, settings, tiles)
        self.design = model.design
        self.fixed = model.fixed
        self.to_user = model.internal.to_user
        self.blocks = plain_blocks(len(model.y), model.terms, model.scalings)
        self.domain = model.domain
        self.rows = model.rows
        self.smooths = model.smooths
        self.concurrent = model.concurrent
        self.family = None if isinstance(model.family, NormalNoise) else model.family

    def model_effects(self, weights: np.ndarray, label: str, version: Version) -> PosteriorCurve:
        return self._sum_of(_RECORDS[version], weights, label)

    @property
    def has_unshrunken(self) -> bool:
        return self.draws.has("unshrunken")

    def scores(self) -> Iterator[Scores]:
        return point_scores(self.model, self.tiles)

    def lanes_to_grid(self, values: np.ndarray) -> np.ndarray:
        return self.model.on_grid(values)

    def small_basis(self, smooth: int) -> list[PosteriorCurve]:
        """The sampled columns are penalised, so these come from the working model, with a wild bootstrap."""
        if self.smooths[smooth].historical or isinstance(self.model.family, AbsentFamily):
            return []
        estimates, scores, freedom = unpenalised_columns(self.model, self.tiles, smooth)
        if freedom < LEAST_CLUSTER_FREEDOM:
            return []
        errors = wild_errors(
            scores.astype(np.float32), np.full(len(estimates), freedom), self.settings, 1 + smooth
        )

        def column(number: int) -> PosteriorCurve:
            source = errors(np.eye(len(estimates))[number, :, None])
            return self.draws.curve(lambda chain, rows: estimates[number] + source(chain, rows), "", freedom)

        return [column(number) for number in range(len(estimates))]

    def variance(self, block: int, weights: np.ndarray, as_sampled: bool = False) -> PosteriorCurve:
        def of_residuals(chain: int, rows: slice) -> np.ndarray:
            return weights.item() * self._variance_factor * self.draws.dispersion(chain, rows)

        source = self._products(block, weights) if block else of_residuals
        curve = self.draws.curve(source if as_sampled else self.draws.coupled(source, block), "")
        stream_of(curve).direct_mean = self.draws.curve(
            source, ""
        ).mean  # reordering leaves the mean as it is
        return curve

    def dispersion(self, as_sampled: bool = False) -> PosteriorCurve:
        """Return the family's dispersion, if it is on the scale of a link."""
        if not self.linked or not self.draws.has("dispersion"):
            raise InputError("This fit's likelihood has no dispersion. For its variances, use variance().")
        curve = self.variance(0, np.ones((1, 1, 1)), as_sampled)
        curve.label = "dispersion"
        return bounded(curve, 0)

    def mean_products(self, block: int) -> np.ndarray:
        """A slope's covariate may change along the curve, and the weights then do too."""
        if not block:
            return np.full((1, 1, 1), np.mean(1 / self.model.weights))
        design = self.model.arrays.terms[block - 1][1]
        return np.asarray(transposed(design) @ design / design.shape[1])

    def covariance_rows(self, block: int, stratum: int, loadings: np.ndarray) -> Iterator[np.ndarray]:
        if block:
            covariance = np.concatenate([mean_covariance_of(tile, block) for tile in self.tiles])
            roots = loadings @ power(covariance, 0.5) * self.draws.constant("unit")[:, None]
        else:
            roots = np.sqrt(self.draws.mean_dispersion * self._variance_factor)[:, None]
        yield self.model.on_grid((self.draws.correlation_rows(block) * roots.T).sum(axis=1))

    def level_effects(self, wanted: Sequence[BlockLevel]) -> LevelReader:
        def read(level: BlockLevel, loadings: np.ndarray) -> Source:
            return self._loaded(self.draws.level(*level), loadings)

        return read

    def new_effect(self, effect: NewEffect) -> Source:
        def source(chain: int, rows: slice) -> np.ndarray:
            roots = self.draws.roots(effect.block, chain, rows)
            return np.asarray(np.einsum("sabt,sbt->sat", roots, self._normals(effect, chain, rows)))

        return self._loaded(source, effect.loadings)

    def new_observation(self, predictor: Source, residual: NewEffect, trials: float) -> Source:
        """Points are joined by a normal copula, with the correlation of the Pearson residuals."""

        def source(chain: int, rows: slice) -> np.ndarray:
            eta = predictor(chain, rows)[:, self.domain.inside]
            shares = np.clip(ndtr(self._normals(residual, chain, rows)[:, 0]), 1e-12, 1 - 1e-12)
            dispersion = self.draws.dispersion(chain, rows) * residual.loadings[0] ** 2
            values = self.model.family.quantile(shares, np.asarray(trials), np.nan_to_num(eta), dispersion)
            return self.model.on_grid(np.where(np.isnan(eta), np.nan, values))

        return source

    def individual_scales(self, blocks: Sequence[int]) -> IndividualScales:
        totals, squares = map(sum, zip(*(squares_of(self.draws, block) for block in blocks), strict=True))
        return IndividualScales(np.asarray(totals), partial(self.model.on_grid, np.asarray(squares)))

    def observed(self) -> np.ndarray:
        return self.model.y

    def fitted(self, random: bool) -> np.ndarray:
        return self.model.on_grid(self.draws.mean_response(random).T)

    def sampled(self) -> Iterator[Quantity]:
        if self.linked and self.draws.has("dispersion"):
            yield Quantity("dispersion", "residual", self.dispersion(as_sampled=True))
        for number, smooth in enumerate(self.smooths, len(self.blocks)):
            roughness = self.draws.curve(self._products(number, np.ones((1, 1))), smooth.name)
            yield Quantity("roughness", smooth.name, roughness)
        if self.draws.has("shrinkage"):
            names = [*self.fixed.names, *(s.name for s in self.smooths for _ in range(s.width))]
            for name in self.effect_names:  # a smooth is judged by its leading column
                weights = np.eye(len(names))[names.index(name)]
                yield Quantity("shrinkage", name, self._sum_of("shrinkage", weights, name))

    def acceptance(self, block: int) -> float:
        return float(np.mean([chain_mean(tile, "acceptance") for tile in self.tiles])) if block else np.nan

    def warnings(self) -> list[str]:
        found = [unidentified_note(self.draws)]
        with suppress(MissingCodeError):
            found.append(dispersion_note(self.draws))
            inside = self.domain.inside
            if np.isnan(self.model.y[:, inside]).any():
                subjects = [term.index for term in self.terms if term.index is not None]
                codes = min(subjects, key=np.max, default=np.arange(len(self.rows)))
                residuals = (self.observed() - self.fitted(random=False))[:, inside]
                found.append(dropout_note(residuals, self.model.arrays.fixed.mean(axis=0), codes))
        return list(filter(None, found))

    def notes(self) -> list[str]:
        means = by_route("mean_curve()", "mean_curve()", "fitted curves")
        return (
            [f"Effects and variances are on the link scale, and {means} on the response's."]
            if self.linked
            else []
        )

    def saved_form(self) -> Tree:
        return point_tree(self.model)

    def checksum(self) -> str:
        return point_checksum(self.model)

    def curve_weights(self) -> np.ndarray | None:
        return self.model.weights if (self.model.weights != 1).any() else None

    def design_rows(self) -> np.ndarray:
        return self.model.by_curve(super().design_rows())

    def internal_weights(self, weights: np.ndarray) -> np.ndarray:
        """Return (points or 1, columns) weights on the sampler's effects."""
        weights = np.atleast_2d(weights)
        count = len(self.fixed.names)
        internal = np.zeros((len(weights), self.model.width))
        internal[:, :count] = weights[:, :count] @ self.to_user
        if weights.shape[1] > count:
            internal[:, np.concatenate(self.model.smooth_columns)[: weights.shape[1] - count]] = weights[
                :, count:
            ]
        return internal

    def _sum_of(self, record: str, weights: np.ndarray, label: str) -> PosteriorCurve:
        internal = self.internal_weights(weights)
        return self.draws.curve(self.draws.linear(internal, record), label, self.draws.freedom(internal))

    @property
    def _variance_factor(self) -> float:
        return self.model.family.variance_factor if isinstance(self.model.family, NormalNoise) else 1.0

    def _products(self, block: int, weights: np.ndarray) -> Source:
        """Return a weighted sum of a block's covariances. ``weights`` are (q, q), or (points or 1, q, q)."""
        each = np.broadcast_to(weights, (self.model.points, *weights.shape[-2:]))

        def source(chain: int, rows: slice) -> np.ndarray:
            roots = self.draws.roots(block, chain, rows)
            return np.asarray(np.einsum("sact,sbct,tab->st", roots, roots, each))

        return source

    def _loaded(self, columns: Source, loadings: np.ndarray) -> Source:
        """Return the sum of (draws, q, points) columns times their loadings, on the grid."""
        by_column = np.atleast_2d(loadings).T
        return lambda chain, rows: self.model.on_grid((columns(chain, rows) * by_column).sum(axis=1))

    def _normals(self, effect: NewEffect, chain: int, rows: slice) -> np.ndarray:
        """Return (draws, q, points) standard normals, correlated along the curve as a block's rows are."""
        factor = self.draws.correlation_rows(effect.block)
        normals = self.draws.normals((_NEW_EFFECT_STREAM, effect.block, effect.key), chain, len(factor))
        return np.tensordot(normals[rows], factor, 1)


def loaded_point_fitter(
    tree: Tree, settings: Settings, tiles: list[TileDraws], code: UserCode
) -> PointFitter:
    model = point_model_from(tree, code)
    check_point_draws(model, settings, tiles)
    return PointFitter(model, settings, tiles)
