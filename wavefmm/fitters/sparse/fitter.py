"""A sparse model with its draws, which are kept as spline coefficients."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ...data.axis_labels import with_labels
from ...data.centring import centre_design
from ...data.domain import make_domain
from ...dependence.clusters import Scores
from ...errors import InputError
from ...likelihoods.blocks import plain_blocks
from ...posterior.curve import PosteriorCurve, stream_of
from ...posterior.stream import Source
from ...storage.designs import UserCode
from ...storage.records import TileDraws
from ...storage.values import Tree
from ...support.algebra import power
from ...support.settings import Settings, stream_key
from ..seam import BlockLevel, Fitter, IndividualScales, LevelReader, NewEffect, Version
from .new_subjects import NewSubjects
from .observations import Observations
from .saved import sparse_checksum, sparse_data, sparse_tree
from .scores import subject_scores
from .spline_draws import SplineDraws, SubjectPoints
from .splines import Splines


class SparseFitter(Fitter):
    """``options`` has every choice of `fit_sparse`, resolved to text, numbers, lists and dicts."""

    kind = "sparse"
    rows_are_curves = False
    #: Any clustered errors, on the splines, once the grid has been changed.
    clustered_splines: Any = None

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
        self.to_user = centre_design(self.fixed).to_user
        self.blocks = plain_blocks(len(rows), data.design.random, [np.eye(1)])
        self.domain = make_domain((len(options["positions"]),), options["positions"], data.grid)
        if "labels" in options:
            self.domain = with_labels(self.domain, options["labels"])
        splines = Splines(options["bounds"], options["breakpoints"], options["degree"])
        self.posterior = SplineDraws(data, splines, settings, tiles[0], self.domain)
        self.subjects = NewSubjects(self.posterior, options.get("weights"))

    def model_effects(self, weights: np.ndarray, label: str, version: Version) -> PosteriorCurve:
        return self.posterior.curve(self.posterior.mean(weights), label)

    def scores(self) -> Iterator[Scores]:
        yield subject_scores(self.posterior, self.to_user)[0]

    def prior_errors(self) -> np.ndarray:
        return subject_scores(self.posterior, self.to_user)[1]

    def lanes_to_grid(self, values: np.ndarray) -> np.ndarray:
        return values

    def on_grid(self, positions: np.ndarray) -> "SparseFitter":
        """Return the same fit, with its curves at other times."""
        options = self.options | {"positions": positions.tolist()}
        moved = SparseFitter(self.data, self.rows, options, self.settings, self.tiles)
        moved.adjustments = self.adjustments
        moved.clustered_splines = self.clustered_splines
        if (clustered := self.adjustments.clustered) is not None:
            if self.clustered_splines is None:  # the first grid is fine enough to give the splines back
                moved.clustered_splines = clustered.rows @ np.linalg.pinv(self.posterior.basis).T
            rows = (moved.clustered_splines @ moved.posterior.basis.T).astype(np.float32)
            moved.adjustments = replace(self.adjustments, clustered=replace(clustered, rows=rows))
        return moved

    def variance(self, block: int, weights: np.ndarray, as_sampled: bool = False) -> PosteriorCurve:
        posterior = self.posterior
        basis = posterior.basis
        if not block:
            return posterior.curve(weights.item() * posterior.variance[None], "", np.ones((len(basis), 1)))
        products = (basis[:, :, None] * basis[:, None]).reshape(len(basis), -1)
        return posterior.curve(
            posterior.covariance.reshape(-1, posterior.count), "", weights.item() * products
        )

    def mean_products(self, block: int) -> np.ndarray:
        return super().mean_products(block) / (1.0 if block else self.data.precision_unit)

    def covariance_rows(self, block: int, stratum: int, loadings: np.ndarray) -> Iterator[np.ndarray]:
        posterior = self.posterior
        if block:
            yield power(posterior.covariance.mean(axis=-1), 0.5) @ posterior.basis.T
        else:
            yield np.eye(self.domain.size) * np.sqrt(posterior.variance.mean())

    def covariance_draws(self, block: int, stratum: int, loadings: np.ndarray, place: np.ndarray) -> Source:
        if not block:
            raise InputError(
                "The residuals of a sparse fit are independent, so their variance says all. "
                f"For the subjects' covariance, give term={self.data.group!r}."
            )
        posterior = self.posterior
        return self._source(np.einsum("a,abd->bd", place @ posterior.basis, posterior.covariance))

    def level_effects(self, wanted: Sequence[BlockLevel]) -> LevelReader:
        def read(level: BlockLevel, loadings: np.ndarray) -> Source:
            subject = level[1]
            return self.conditioned(
                self.posterior.points(subject), stream_key(str(self.data.levels[subject]))
            )

        return read

    def conditioned(self, points: SubjectPoints | None, key: int) -> Source:
        """Return the draws of a subject's random effect, given what has been seen of that subject."""
        return self._source(self.posterior.deviation(points, key))

    def new_effect(self, effect: NewEffect) -> Source:
        if effect.block:
            return self.conditioned(None, effect.key)
        noise = effect.loadings[0] * self.posterior.noise(effect.key, self.domain.size)
        by_chain = noise.T.reshape(*self.posterior.shape, -1)
        return lambda chain, rows: by_chain[chain, rows]

    def individual_scales(self, blocks: Sequence[int]) -> IndividualScales:
        """A scale is a mean square: of a subject's residuals, or of its random effect over the range."""
        posterior = self.posterior
        gram = posterior.splines.gram()
        squares = []
        for subject, level in enumerate(self.data.levels):
            points = posterior.points(subject)
            departure = posterior.deviation(points, stream_key(str(level)))
            if blocks[0]:
                squares.append((departure * (gram @ departure)).sum(axis=0))
                continue
            curves = posterior.splines(points.times) @ (departure + posterior.mean(points.weights))
            squares.append((points.precisions[:, None] * (points.values[:, None] - curves) ** 2).mean(axis=0))
        return IndividualScales(np.transpose(squares))

    def observed(self) -> np.ndarray:
        return np.asarray(self.data.values + self.data.offsets)

    def fitted(self, random: bool) -> np.ndarray:
        posterior = self.posterior
        result = self.data.offsets.copy()
        for subject, rows in enumerate(self.data.rows_of):
            points = posterior.points(subject)
            coefficients = posterior.mean(points.weights) + (posterior.deviation(points) if random else 0)
            result[rows] += posterior.splines(points.times) @ coefficients.mean(axis=1)
        return result

    def saved_form(self) -> Tree:
        return sparse_tree(self.data, self.rows, self.options)

    def checksum(self) -> str:
        return sparse_checksum(self.data)

    def curve_weights(self) -> np.ndarray | None:
        return self.data.precisions if "weights" in self.options else None

    def _source(self, coefficients: np.ndarray) -> Source:
        return stream_of(self.posterior.curve(coefficients, "")).source


def loaded_sparse_fitter(
    tree: Tree, settings: Settings, tiles: list[TileDraws], code: UserCode
) -> SparseFitter:
    data = sparse_data(tree, settings, tiles, code)
    return SparseFitter(data, tree["rows"], tree["options"], settings, tiles)
