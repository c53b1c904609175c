"""The draws of a model at points, in the user's units. The last axis is the points inside the mask."""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from ...dependence.sources import pooled_freedom
from ...likelihoods.noises import NormalNoise
from ...posterior.curve import PosteriorCurve
from ...posterior.stream import Source
from ...storage.records import TileDraws
from ...support.algebra import power, reciprocal, transposed
from ...support.settings import NEW_STREAM, VARIANCE_STREAM, Settings
from .coupling import covariances_of, lifted
from .influence import chain_mean, few_units
from .model import PointModel

_VARIANCE_ORDER_STREAM = 4
_LEVEL_STREAM = 5


@dataclass(frozen=True, eq=False)
class LevelMoments:
    """A term's levels given the effects b: ``mean + slope @ (b - centre)``, with the noise ``root``.

    Each array starts (points, levels, q), and is for the sampler's columns.
    """

    mean: np.ndarray
    slope: np.ndarray
    root: np.ndarray
    centre: np.ndarray


class PointDraws:
    def __init__(self, model: PointModel, settings: Settings, tiles: list[TileDraws]) -> None:
        self.model = model
        self.settings = settings
        self.tiles = tiles
        self.joint = tiles[0].joint
        self.shape = (settings.chains, settings.draws)
        self._levels = dict[int, LevelMoments]()

    def constant(self, name: str) -> np.ndarray:
        return np.concatenate([tile.constants[name] for tile in self.tiles])

    def record(self, name: str, chain: int, rows: slice) -> np.ndarray:
        return np.concatenate([tile.chains[chain][name][rows] for tile in self.tiles], axis=-1, dtype=float)

    def has(self, name: str) -> bool:
        return name in self.tiles[0].chains[0] or f"{name}.0" in self.joint

    def effects(self, chain: int, rows: slice, record: str = "effects") -> np.ndarray:
        """Return (draws, columns, points). The record "sampled" is the chains' own, point by point."""
        if record != "sampled":
            return self.joint[f"{record}.{chain}"][rows] + self._origin
        parts = [lifted(tile, np.asarray(tile.chains[chain]["effects"][rows])) for tile in self.tiles]
        return np.concatenate(parts, axis=-1) + self._origin

    @cached_property
    def _origin(self) -> np.ndarray:
        return np.asarray(self.joint["origin"])

    @cached_property
    def mean_effects(self) -> np.ndarray:
        means = [
            np.mean(self.joint[f"effects.{chain}"], axis=0, dtype=float) for chain in range(self.shape[0])
        ]
        return np.mean(means, axis=0) + self._origin

    def unidentified(self, weights: np.ndarray) -> np.ndarray:
        """Mark where the data say nothing of the sums with these (points or 1, ..., columns) weights."""
        lost = self.constant("lost")
        flat_weights = weights.reshape(len(weights), -1, weights.shape[-1])[..., : lost.shape[1]]
        marked = np.linalg.norm(flat_weights @ lost, axis=2) > 1e-6 * np.linalg.norm(flat_weights, axis=2)
        return marked.reshape(-1, *weights.shape[1:-1])

    def linear(self, weights: np.ndarray, record: str = "effects") -> Source:
        """Draws of a sum of the sampler's effects, whose weights are (points or 1, columns)."""
        blank = np.where(self.unidentified(weights), np.nan, 0)
        used = np.flatnonzero(weights.any(axis=0))
        return lambda chain, rows: (
            (self.effects(chain, rows, record)[:, used] * weights.T[used]).sum(axis=1) + blank
        )

    def freedom(self, weights: np.ndarray) -> float:
        shares = np.einsum("ta,sab,tb->s", weights, np.asarray(self.joint["errors"]), weights)
        return pooled_freedom(shares, np.asarray(self.joint["freedom"])) if shares[1:].any() else np.inf

    def curve(self, source: Source, label: str, freedom: float = np.inf) -> PosteriorCurve:
        model = self.model
        return PosteriorCurve(
            lambda c, rows: model.on_grid(source(c, rows)), self.shape, model.domain, label, freedom
        )

    def roots(self, number: int, chain: int, rows: slice) -> np.ndarray:
        """The (draws, q, q, points) roots of a block's covariance, for the sampler's columns."""
        return self.record(f"root.{number}", chain, rows) * self.constant("unit")

    def dispersion(self, chain: int, rows: slice) -> np.ndarray:
        if not self.has("dispersion"):
            return np.ones((len(range(self.shape[1])[rows]), self.model.points))
        return self.record("dispersion", chain, rows) * self.constant("unit") ** 2

    def levels(self, number: int) -> LevelMoments:
        if number not in self._levels:
            effects, square, mean, level_square, cross = (
                np.concatenate([chain_mean(tile, name) for tile in self.tiles])
                for name in ("sum.0", "square.0", f"sum.{number}", f"square.{number}", f"cross.{number}")
            )
            lift = self.constant("lift")
            unit = self.constant("unit")[:, None, None, None]
            covariance = lift @ (square - effects[..., None] * effects[:, None]) @ transposed(lift)
            cross = (cross - mean[..., None] * effects[:, None, None]) @ transposed(lift)[:, None] * unit
            slope = cross @ np.linalg.pinv(covariance, rcond=1e-10, hermitian=True)[:, None]
            rest = (level_square - mean[..., None] * mean[..., None, :]) * unit**2 - slope @ transposed(cross)
            centre = self.constant("origin") + (lift @ effects[..., None])[..., 0]
            self._levels[number] = LevelMoments(mean * unit[..., 0], slope, power(rest, 0.5), centre)
        return self._levels[number]

    def mean_levels(self, number: int) -> np.ndarray:
        moments = self.levels(number)
        return moments.mean + np.einsum("tlqa,ta->tlq", moments.slope, self.mean_effects.T - moments.centre)

    def level(self, number: int, level: int) -> Source:
        """One level's (draws, q, points), taken as normal, with noise that is correlated as residuals are."""
        moments = self.levels(number)
        rows_of_noise = self.correlation_rows(0)[:, 0]

        def source(chain: int, rows: slice) -> np.ndarray:
            normals = self.normals(
                (_LEVEL_STREAM, number, level), chain, moments.mean.shape[2], len(rows_of_noise)
            )[rows]
            moved = np.einsum(
                "tqa,sat->sqt", moments.slope[:, level], self.effects(chain, rows) - moments.centre.T
            )
            return (
                moments.mean[:, level].T
                + moved
                + np.einsum("tab,sbt->sat", moments.root[:, level], normals @ rows_of_noise)
            )

        return source

    def normals(self, key: tuple[int, ...], chain: int, *shape: int) -> np.ndarray:
        """A chain's (draws, *shape) standard normals, the same on every call."""
        return self.settings.stream(NEW_STREAM, *key, chain).standard_normal((self.shape[1], *shape))

    def mean_predictor(self, random: bool) -> np.ndarray:
        """Return (points, curves) at the posterior means, with NaN where those are not identified."""
        arrays = self.model.arrays
        eta = arrays.offset + (arrays.fixed @ self.mean_effects.T[..., None])[..., 0]
        for number, (index, design) in enumerate(arrays.terms if random else (), 1):
            eta += (design * self.mean_levels(number)[:, index]).sum(axis=2)
        covered = self.model.by_point(np.zeros(len(self.model.cells)), np.nan)
        return np.where(self.unidentified(arrays.fixed), np.nan, eta + covered)

    def through_levels(self) -> np.ndarray:
        """How the (points, curves) predictor moves with each effect, when the levels follow."""
        design = self.model.arrays.fixed
        for number, (index, values) in enumerate(self.model.arrays.terms, 1):
            design = design + (values[..., None] * self.levels(number).slope[:, index]).sum(axis=2)
        return design

    def mean_response(self, random: bool) -> np.ndarray:
        """The posterior mean of each (point, curve), with the predictor's posterior taken as normal."""
        arrays = self.model.arrays
        eta = self.mean_predictor(random)
        if isinstance(arrays.family, NormalNoise):
            return eta
        design = self.through_levels() if random else arrays.fixed
        covariance = np.mean(
            [covariances_of(self.effects(c, slice(None)).T) for c in range(self.shape[0])], axis=0
        )
        variance = (design @ covariance * design).sum(axis=2)
        for number, (index, values) in enumerate(arrays.terms if random else (), 1):
            variance += ((values[..., None] * self.levels(number).root[:, index]).sum(axis=2) ** 2).sum(
                axis=2
            )
        nodes, weights = np.polynomial.hermite_e.hermegauss(9)
        means = (
            w * arrays.family.mean(eta + x * np.sqrt(variance)) for x, w in zip(nodes, weights, strict=True)
        )
        return arrays.trials * sum(means) / weights.sum()

    @cached_property
    def mean_dispersion(self) -> np.ndarray:
        return np.mean([self.dispersion(c, slice(None)).mean(axis=0) for c in range(self.shape[0])], axis=0)

    @cached_property
    def pearson(self) -> tuple[np.ndarray, np.ndarray]:
        """The (points, curves) residuals in units of their sd, NaN where missing; and their information."""
        arrays = self.model.arrays
        eta = self.mean_predictor(True)
        with np.errstate(all="ignore"):
            _, slope, weight = arrays.family.terms(
                arrays.y, arrays.trials, eta, self.mean_dispersion[:, None] / arrays.weights
            )
            if isinstance(arrays.family, NormalNoise):  # a robust slope would hide the outliers
                slope = (arrays.y - eta) * weight
            return slope / np.sqrt(weight), weight + 0 * eta

    def correlation_rows(self, number: int) -> np.ndarray:
        """(rows, q, points) whose products add up to a block's correlation: the identity at one point."""
        return self._correlation_rows[number]

    @cached_property
    def _correlation_rows(self) -> list[np.ndarray]:
        blocks = [np.nan_to_num(self.pearson[0], posinf=0, neginf=0)[..., None]]
        blocks += [self.levels(number + 1).mean for number in range(len(self.model.terms))]
        rows = []
        for block_values in map(few_units, blocks):
            size = np.sqrt((block_values**2).mean(axis=(1, 2), keepdims=True))
            block_values = block_values * reciprocal(size) + 1e-6 * np.eye(*block_values.shape[1:])
            rows.append(
                (block_values @ power(transposed(block_values) @ block_values, -0.5, 1e-14)).transpose(
                    1, 2, 0
                )
            )
        return rows

    def coupled(self, source: Source, number: int) -> Source:
        """Reorder a variance's draws, so that its points move together as its block's squares do."""

        @cache
        def reordered_draws() -> np.ndarray:
            draws = np.concatenate([source(chain, slice(None)) for chain in range(self.shape[0])])
            squares = (self.correlation_rows(number) ** 2).sum(axis=1)
            squares -= (1 - len(squares) ** -0.5) * squares.mean(axis=0)
            rng = self.settings.stream(VARIANCE_STREAM, _VARIANCE_ORDER_STREAM, number)
            order = np.argsort(rng.standard_normal((len(draws), len(squares))) @ squares, axis=0)
            np.put_along_axis(draws, order, np.sort(draws, axis=0), axis=0)
            return draws.reshape(*self.shape, -1)

        return lambda chain, rows: reordered_draws()[chain, rows]
