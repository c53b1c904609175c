"""The state of one block in one chain: its covariance, weights and correlation parameter."""

import numpy as np

from ....likelihoods.blocks import Block
from ....support.kernels import held
from ....support.small_matrices import inverted
from ....support.sparse_rows import SparseRows, multiply, parts_of
from .covariance import add_scatter, draw_precision, find_distances, stretch
from .equations import level_whitener
from .solver import TileData, starting_step

_TARGET_ACCEPTANCE = 0.44
_CORRELATION_STEPS = 2
_INDEPENDENT_RATE = 0.1

#: The rows of [Z X], their `sum_cells`, their fitted values, and the solution that gives those.
Fitted = tuple[SparseRows, np.ndarray, np.ndarray, np.ndarray]


class BlockState:
    """How one block's rows vary. ``strata`` may describe fewer rows than the block has, after a rotation."""

    def __init__(self, block: Block, tile: TileData, strata: np.ndarray, share: float) -> None:
        self.block = block
        self.strata = strata
        self._sizes = np.diff(tile.bounds)
        q = block.dimension
        lanes = len(tile.scale)
        self.runs, self.scale = tile.sharing(block)
        self.counts = np.bincount(block.strata).astype(float)
        start = np.eye(q)[:, :, None] / np.repeat(self.scale * share, np.diff(self.runs), axis=1)
        self.precision = np.tile(start, (len(self.counts), 1, 1, 1))
        self.weights = np.ones((len(strata), lanes))
        self.weight_step = block.likelihood.start(q, tile.bounds)
        self.state = {"precision": self.precision}
        if block.term:
            self.state["stretched"] = np.zeros(2)  # the moves accepted, and those proposed
        self._distances = np.empty_like(self.weights)
        if block.likelihood.heavy_tailed:
            self.state |= {"weights": self.weights, "scale_total": np.zeros_like(self.weights)}
            self.state |= {"probes": np.zeros(1), **self.weight_step.state}
        self.correlation = np.zeros(1)
        if block.whitening and block.estimates_correlation:
            self.correlation[0] = np.mean(block.whitening.bounds)
            step = np.minimum(starting_step(np.full(1, self.weights.size * q)), 0.5)
            self.state |= {"correlation": self.correlation, "step": step, "accepted": np.zeros(2)}
        self._whitened_at = np.nan

    @property
    def whitener(self) -> SparseRows:
        """The whitening matrix at the current correlation."""
        if self._whitened_at != self.correlation[0]:
            self._whitened_at = self.correlation[0]
            self._whitener = parts_of(level_whitener(self.block, self._whitened_at))
        return self._whitener

    def whiten(self, values: np.ndarray, whitener: SparseRows | None = None) -> np.ndarray:
        """Make the rows of (rows, ..., coefficients) values independent."""
        if self.block.whitening is None:
            return values
        result = np.empty_like(values)
        multiply(whitener or self.whitener, values.reshape(len(values), -1), result.reshape(len(values), -1))
        return result

    def log_density(self, whitened: np.ndarray) -> np.ndarray:
        """Each row's log density at each coefficient, up to a constant, with the weights integrated out."""
        find_distances(whitened, self.strata, self.precision, self._distances)
        parameters = {
            name: np.repeat(values, self._sizes) for name, values in self.weight_step.parameters.items()
        }
        return self.block.likelihood.log_density(self._distances, self.block.dimension, parameters)

    def update_weights(self, whitened: np.ndarray, rng: np.random.Generator, gain: float) -> None:
        if self.block.likelihood.heavy_tailed:
            find_distances(whitened, self.strata, self.precision, self._distances)
            self.weight_step.update(self._distances, self.weights, rng, gain)

    def update_covariance(
        self, whitened: np.ndarray, rng: np.random.Generator, leftover: np.ndarray | None = None
    ) -> None:
        """``leftover`` is the scatter of the rows that a rotation took away."""
        scatter = np.zeros_like(self.precision) if leftover is None else leftover.copy()
        add_scatter(whitened, self.strata, self.weights, scatter)
        draw_precision(scatter, self.counts, self.runs, self.scale, self.precision, held(rng))

    def stretch(self, rows: Fitted, positions: np.ndarray, rng: np.random.Generator, gain: float) -> None:
        """Move a term's covariance together with its effects, which are at ``positions`` in the solution."""
        tally = self.state["stretched"] if not gain else np.zeros(2)
        stretch(*rows, positions, self.strata, self.runs, self.scale, self.precision, tally, held(rng))

    def update_correlation(self, values: np.ndarray, rng: np.random.Generator, gain: float) -> None:
        """Random-walk Metropolis on the correlation parameter, given the values before whitening.

        Odd lags can give it a second mode of the other sign, so some proposals ignore the present value.
        """
        whitening = self.block.whitening
        assert whitening is not None

        def log_likelihood(value: float) -> float:
            matrix, log_determinant = whitening.at(value)
            find_distances(
                self.whiten(values, parts_of(matrix)), self.strata, self.precision, self._distances
            )
            return float(values[0].size * log_determinant - 0.5 * np.vdot(self._distances, self.weights))

        current = log_likelihood(self.correlation[0])
        for independent in ([True] if rng.random() < _INDEPENDENT_RATE + 3 * gain else []) + [
            False
        ] * _CORRELATION_STEPS:
            proposal = self.correlation[0] + self.state["step"][0] * rng.standard_normal()
            if independent:
                proposal = -self.correlation[0] if rng.random() < 0.3 else rng.uniform(*whitening.bounds)
            inside = whitening.bounds[0] < proposal < whitening.bounds[1]
            proposed = log_likelihood(proposal) if inside else -np.inf
            accept = proposed - current > -rng.standard_exponential()
            if accept:
                self.correlation[0] = proposal
                current = proposed
            if not independent:
                self.state["step"] *= 1 + gain * (accept - _TARGET_ACCEPTANCE)
                self.state["accepted"] += (0, 0) if gain else (accept, 1)

    def scatter(self, rng: np.random.Generator) -> None:
        sizes = np.diff(self.runs)
        step = np.minimum(starting_step(self.counts[:, None] * sizes / 2), 1)
        q = self.block.dimension
        shears = 0.5 * step[..., None, None] * rng.standard_normal((*step.shape, q, q))
        roots = np.repeat(np.tril(shears, -1) + np.exp(shears) * np.eye(q), sizes, axis=1)
        self.precision[...] = np.einsum("skab,sbck,skdc->sadk", roots, self.precision, roots)
        self.block.likelihood._scatter(self.weight_step, rng)
        if self.block.whitening and self.block.estimates_correlation:
            low, high = self.block.whitening.bounds
            self.correlation[0] = low + (high - low) * rng.uniform(0.05, 0.95)
            self.state["step"][0] = max(self.state["step"][0], 0.05 * (high - low))

    def covariance(self) -> np.ndarray:
        return 1 / self.precision if self.block.dimension == 1 else inverted(self.precision)

    def draw(self) -> dict[str, np.ndarray]:
        draw = {"covariance": self.covariance()}
        draw |= {f"parameter.{name}": value for name, value in self.weight_step.parameters.items()}
        if self.block.estimates_correlation:
            draw["correlation"] = self.correlation
        return draw

    def probe(self) -> dict[str, np.ndarray]:
        """Sum each row's individual variances over the tile, and keep their running total."""
        if not self.block.likelihood.heavy_tailed:
            return {}
        scales = np.trace(self.covariance(), axis1=1, axis2=2)[self.strata] / self.weights
        self.state["scale_total"] += scales
        self.state["probes"] += 1
        return {"score": scales.sum(axis=1)}

    def totals(self) -> dict[str, np.ndarray]:
        totals = {}
        if self.block.term:
            totals["acceptance"] = self.state["stretched"][:1] / self.state["stretched"][1]
        if self.block.likelihood.heavy_tailed:
            totals["scale"] = self.state["scale_total"] / self.state["probes"]
        if self.block.estimates_correlation:
            totals["correlation_acceptance"] = self.state["accepted"][:1] / self.state["accepted"][1]
        return totals
