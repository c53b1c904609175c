"""A model in coefficients with its draws. Curves are rebuilt from those on request."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import partial

import numpy as np

from wavefmm_formulas import Design

from ...data.left_side import with_offsets
from ...dependence.adjustments import wild_errors
from ...dependence.clusters import Scores
from ...errors import MissingCodeError
from ...likelihoods.weights import Weights
from ...posterior.curve import PosteriorCurve, stream_of
from ...posterior.stream import Source
from ...priors.base import flat_at
from ...storage.distributions import component_name
from ...storage.records import TileDraws
from ...storage.values import Tree
from ...support.algebra import diagonals
from ...support.settings import NEW_STREAM, Settings
from ..seam import BlockLevel, Fitter, IndividualScales, LevelReader, NewEffect, Quantity, Version
from .design.gaps import scarcity_note
from .posterior.covariances import (
    covariance_rows,
    independent_covariance_draws,
    independent_draws,
    mean_variance,
    variance_draws,
    variance_traces,
)
from .posterior.draws import JOINT_EFFECTS, Draws
from .posterior.fitted import fitted_curves, lost_parts, mean_effects
from .posterior.new_curves import new_coefficients
from .posterior.outliers import individual_scales
from .posterior.random_effects import RandomEffects
from .posterior.residual_shape import shape_note
from .posterior.scores import curve_scores
from .posterior.shrinkage import inclusion_shares, sampled_covariances, unshrunken_curve, unshrunken_draws
from .posterior.states import Run
from .posterior.variance_guard import variance_note
from .sampler.graph import Graph
from .saved import dense_checksum, dense_tree

_SUMMARY_DRAWS = 200


class CoefficientFitter(Fitter):
    kind = "dense"

    def __init__(
        self,
        graph: Graph,
        design: Design | None,
        rows: np.ndarray,
        settings: Settings,
        tiles: list[TileDraws],
    ) -> None:
        self.graph = graph
        self.design = design
        self.rows = rows
        self.settings = settings
        self.tiles = tiles
        self.fixed = graph.plain
        self.to_user = graph.design.to_user[: len(self.fixed.names), : len(self.fixed.names)]
        self.blocks = graph.blocks
        self.domain = graph.response.domain
        self.smooths = [smooth for smooth, _ in graph.smooths]
        self.shrinks = component_name(graph.prior) != "Flat"
        self.run = Run(graph, self._draws(), settings)
        self.random = RandomEffects(self.run)
        #: The graph has each curve less its offset.
        self.offsets = design.offsets if design else None

    def _draws(self) -> Draws:
        return Draws(self.tiles, self.settings)

    def _coefficient_draws(self, internal: np.ndarray, version: Version) -> Source:
        if version == "unshrunken":
            return unshrunken_draws(self.run, internal)
        record = "effects" if version == "sampled" else JOINT_EFFECTS
        return partial(self.run.draws.combination, internal, name=record)

    def model_effects(self, weights: np.ndarray, label: str, version: Version) -> PosteriorCurve:
        run = self.run
        weights = self._padded(weights)
        internal = weights @ self.graph.design.to_user
        share = run.constant_share(weights)
        coefficients = self._coefficient_draws(internal, version)

        def source(chain: int, rows: slice) -> np.ndarray:
            curves = self.graph.response.to_curves(coefficients(chain, rows), share)
            return run.where_identified(curves, internal)

        freedom = run.dependence.freedom(internal) if run.dependence else np.inf
        return run.curve(source, label, freedom, (version, *weights))

    def inclusion(self, effect: int) -> np.ndarray:
        """Return the probability that each coefficient of an effect is not zero."""
        return inclusion_shares(self.run, effect)

    def imputation_errors(self, weights: np.ndarray) -> Source | None:
        if (completion := self.graph.completion) is None:
            return None
        freedom = np.full(completion.errors.shape[1], len(completion.sets) - 1)
        internal = self._padded(weights) @ self.graph.design.to_user
        return wild_errors(completion.errors, freedom, self.settings, 1)(internal[:, None])

    @property
    def has_unshrunken(self) -> bool:
        return self.run.dependence is not None and self.run.dependence.unshrunken is not None

    def estimate(self, weights: np.ndarray) -> np.ndarray:
        return unshrunken_curve(self.run, self._padded(weights))

    def scores(self) -> Iterator[Scores]:
        return curve_scores(self.run)

    def lanes_to_grid(self, values: np.ndarray) -> np.ndarray:
        return self._to_curves(values)

    def posterior_covariances(self) -> np.ndarray:
        """Return the effects' covariance at each sampled coefficient, as (coefficients, effects, effects)."""
        return sampled_covariances(self.run)

    def _unshrunken_variances(self) -> np.ndarray:
        return self.run.draws.constant("variance")[:, self.run.draws.live].T

    def shrunken_sds(self) -> np.ndarray | None:
        if not self.shrinks:
            return None
        shares = np.maximum(diagonals(self.posterior_covariances()), 0) / self._unshrunken_variances()
        flat = flat_at(self.graph.prior, self.graph.response.transform.smooth)[self.run.draws.live]
        return np.where(flat, 1.0, np.sqrt(shares.T))

    def variance(self, block: int, weights: np.ndarray, as_sampled: bool = False) -> PosteriorCurve:
        draws = independent_draws if as_sampled else variance_draws
        key = "variance", block, weights.tobytes(), as_sampled
        curve = self.run.curve(draws(self.run, block, weights), "", key=key)
        if not as_sampled:
            stream_of(curve).direct_mean = partial(mean_variance, self.run, block, weights)
        return curve

    def covariance_rows(self, block: int, stratum: int, loadings: np.ndarray) -> Iterator[np.ndarray]:
        return covariance_rows(self.run, block, stratum, loadings)

    def covariance_freedom(self, block: int, stratum: int) -> float:
        dependence = self.run.dependence
        return dependence.factors[block][stratum].freedom if dependence else np.inf

    def covariance_draws(
        self, block: int, stratum: int, loadings: np.ndarray, place: np.ndarray
    ) -> Source | None:
        if self.run.dependence:
            return None
        weights = np.zeros((len(self.blocks[block].stratum_names), len(loadings), len(loadings)))
        weights[stratum] = np.outer(loadings, loadings)
        return independent_covariance_draws(self.run, block, weights, place)

    def level_effects(self, wanted: Sequence[BlockLevel]) -> LevelReader:
        windows = self.random.windows(wanted)

        def read(level: BlockLevel, loadings: np.ndarray) -> Source:
            return lambda chain, rows: self._to_curves(
                loadings @ self.random.read(level, windows[level], chain, rows)
            )

        return read

    def new_effect(self, effect: NewEffect) -> Source:
        coefficients = new_coefficients(self.run, effect)

        def source(chain: int, rows: slice) -> np.ndarray:
            curves = self._to_curves(coefficients(chain, rows))
            if effect.block == 0 and not self.graph.response.transform.lossless:
                # The model says nothing of what the transform drops, so borrow it from a fitted curve.
                rng = self.settings.stream(NEW_STREAM, effect.key, chain)
                curves += lost_parts(self.run, rng.integers(len(self.rows), size=self.settings.draws)[rows])
            return curves

        return source

    def individual_scales(self, blocks: Sequence[int]) -> IndividualScales:
        return individual_scales(self.random, blocks)

    def observed(self) -> np.ndarray:
        self.run.require_room(2, "Holding the curves")
        return with_offsets(np.asarray(self.graph.response.values), self.offsets)

    def some_curves(self, rows: Sequence[int]) -> np.ndarray:
        """Return these rows of `observed`, and read no others."""
        offsets = None if self.offsets is None else self.offsets[list(rows)]
        return with_offsets(np.array([self.graph.response.values[row] for row in rows]), offsets)

    def fitted(self, random: bool) -> np.ndarray:
        fitted = with_offsets(fitted_curves(self.run, random), self.offsets)
        if (share := self.adjustments.shrinkage) is None:
            return fitted
        undone = self.graph.response.to_curves(self.run.draws.constant("estimate") - mean_effects(self.run))
        return np.asarray(fitted + np.tensordot(self.graph.design.matrix, (1 - share) * undone, 1))

    def sampled(self) -> Iterator[Quantity]:
        draws = self.run.draws
        for number, block in enumerate(self.blocks):
            if block.whitening and (parameter := block.whitening.parameter):
                chains = range(self.settings.chains)
                values = np.array(
                    [[draws.shared(f"correlation.{number}", c, (slice(None), 0)) for c in chains]]
                )
                rate = draws.average(f"correlation_acceptance.{number}")
                yield Quantity(parameter, block.source, block.whitening.reported(values), rate)

    def acceptance(self, block: int) -> float:
        return self.run.draws.average(f"acceptance.{block}")

    def variance_traces(self) -> dict[str, np.ndarray]:
        return variance_traces(self.run)

    def notes(self) -> list[str]:
        run = self.run
        notes = [scarcity_note(self.graph.response.gaps, self.domain, len(self.rows)), shape_note(run)]
        with suppress(MissingCodeError):  # the summary says so itself
            parts = [
                mean_variance(run, n, b.mean_products(), _SUMMARY_DRAWS) for n, b in enumerate(self.blocks)
            ]
            notes.append(variance_note(run, np.sum(parts, axis=0)))
        return list(filter(None, notes))

    def saved_form(self) -> Tree:
        return dense_tree(self.graph, self.design, self.rows)

    def checksum(self) -> str:
        return dense_checksum(self.graph)

    def curve_weights(self) -> np.ndarray | None:
        given = self.blocks[0].likelihood.correlation
        return given.values(self.design.table) if self.design and isinstance(given, Weights) else None

    def _padded(self, weights: np.ndarray) -> np.ndarray:
        return np.pad(weights, (0, len(self.graph.fixed.names) - len(weights)))

    def _to_curves(self, sampled: np.ndarray) -> np.ndarray:
        return self.graph.response.to_curves(self.run.draws.widen(sampled))
