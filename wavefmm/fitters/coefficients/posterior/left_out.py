"""The log density of each curve's coefficients given a draw and all the other curves."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from ....support.kernels import kernel
from ....support.settings import LOO_STREAM
from ....support.sparse_rows import SparseRows, parts_of
from ..sampler.conditional import Conditional
from ..sampler.equations import level_whitener
from .cells import normal_densities
from .random_effects import conditional
from .states import Run, Span, State

_REPLACEMENTS = 8


class LeftOut:
    """In a Gaussian model, the random effects are integrated out given the other curves.

    Otherwise the stored ones are conditioned on. That estimates the same leave-one-out density,
    with a larger Pareto k.
    """

    def __init__(self, run: Run) -> None:
        graph = run.graph
        self.run = run
        self.block = graph.blocks[0]
        gaussian = not any(block.likelihood.heavy_tailed for block in graph.blocks)
        self.plan = None
        if gaussian and len(graph.blocks) > 1 and graph.sampled_gaps is None:
            self.plan = run.conditional_plan
        self._value = np.nan
        #: One curve of each kind that has its own uncertainty.
        self._rows = np.arange(self.block.rows) if self.block.whitening else run.cells.first

    def densities(self, spans: list[Span], part: slice) -> Iterator[np.ndarray]:
        """Yield a (curves, coefficients) array for each draw, at ``draws.live[part]``."""
        run = self.run
        data = run.coefficients(part)
        equations = conditional(run, part) if self.plan else None
        for state in run.states(spans, part, random=equations is None):
            self._correlate(state.correlations[0])
            random = state.random
            if equations:
                equations.given(state.covariances, state.correlations)
                random = equations.random_effects(state.effects)
            complete = run.data(state, data, part)
            fitted = run.cells.fitted(state.effects, random)
            if self.block.likelihood.heavy_tailed:
                yield self._heavy_tailed(state, complete - fitted[run.cells.of], part)
            elif self.block.whitening:
                scores = self._inverse @ (complete - fitted[run.cells.of])
                rows = np.arange(len(data))
                yield normal_densities(scores, 0 * scores, rows, *self._gaussian(state, equations))
            else:
                yield normal_densities(complete, fitted, run.cells.of, *self._gaussian(state, equations))

    def _correlate(self, value: float) -> None:
        if value != self._value:
            self._value = value
            self._whitener = level_whitener(self.block, value)
            self._inverse = sparse.csr_array(self._whitener.T @ self._whitener)
            self._diagonal = self._inverse.diagonal()[self._rows, None]
            if self.plan:
                no_fixed = np.zeros((len(self._rows), 0))
                self._reach = parts_of(
                    self.plan.equations.join(self._inverse[self._rows] @ self.run.random_design, no_fixed)
                )

    def _gaussian(self, state: State, equations: Conditional | None) -> tuple[np.ndarray, np.ndarray]:
        """With Q the inverse covariance of all curves, row i given the rest has precision Q[i, i].

        Returns the heights and rates of `normal_densities`.
        """
        weights = (1 / state.covariances[0][:, 0, 0])[self.block.strata[self._rows]]
        share = self._diagonal
        if equations:
            pattern = equations.plan.equations.pattern
            factor = equations.solver.factor
            count = equations.plan.equations.count
            leverage = _quadratic_forms(self._reach, pattern.starts, pattern.rows, factor, count)
            share = np.maximum(share - weights * leverage, 1e-12)
        return 0.5 * np.log(weights * share / (2 * np.pi)), 0.5 * weights / share

    def _heavy_tailed(self, state: State, residuals: np.ndarray, part: slice) -> np.ndarray:
        likelihood = self.block.likelihood
        parameters = state.parameters[0]
        scales = np.sqrt(state.covariances[0][:, 0, 0])
        whitened = (self._whitener @ residuals if self.block.whitening else residuals) / scales[
            self.block.strata
        ]
        row_density = likelihood.log_density(whitened**2, 1, parameters)
        density = row_density - np.log(scales)[self.block.strata]
        if self.block.whitening is None:
            return np.asarray(density)
        # A curve also enters its neighbours' whitened rows, and its conditional has no closed form.
        # Replacing its own row by draws from the prior estimates the normalising constant without bias.
        diagonal = self._whitener.diagonal()[:, None]
        links = sparse.coo_array(sparse.tril(self._whitener, -1) + sparse.triu(self._whitener, 1))
        gather = sparse.csr_array(
            (np.ones(links.nnz), (links.col, np.arange(links.nnz))), (len(row_density), links.nnz)
        )
        rng = self.run.settings.stream(LOO_STREAM, state.chain, state.draw, part.start or 0)
        constant = np.full(row_density.shape, -np.inf)
        for _ in range(_REPLACEMENTS // 2):
            draws = rng.standard_normal(row_density.shape) / np.sqrt(
                likelihood.draw_weights(rng, row_density.shape, 1, parameters)
            )
            for replaced in (draws, -draws):
                moved = (
                    whitened[links.row] + links.data[:, None] * ((replaced - whitened) / diagonal)[links.col]
                )
                change = gather @ (likelihood.log_density(moved**2, 1, parameters) - row_density[links.row])
                constant = np.logaddexp(constant, change)
        return np.asarray(density + np.log(np.abs(diagonal) * _REPLACEMENTS) - constant)


@kernel
def _quadratic_forms(
    matrix: SparseRows, starts: np.ndarray, rows: np.ndarray, factor: np.ndarray, count: int
) -> np.ndarray:
    """Return a'Ca for each row a of ``matrix``, with C the covariance of the ``count`` random effects.

    ``factor`` is what `eliminate` leaves. The forward solve visits only the ancestors of a's entries.
    """
    pointers, columns, entries = matrix
    lanes = factor.shape[1]
    result = np.zeros((len(pointers) - 1, lanes))
    work = np.zeros((count, lanes))
    seen = np.full(count, -1)
    path = np.empty(count, dtype=np.int64)
    for row in range(len(result)):
        length = 0
        for entry in range(pointers[row], pointers[row + 1]):
            column = columns[entry]
            for k in range(lanes):
                work[column, k] = entries[entry]
            while column < count and seen[column] != row:
                seen[column] = row
                path[length] = column
                column = rows[starts[column] + 1]
                length = length + 1
        if length > 1:
            path[:length].sort()
        for step in range(length):
            column = path[step]
            diagonal = starts[column]
            entry = diagonal + 1
            while rows[entry] < count:
                for k in range(lanes):
                    work[rows[entry], k] -= factor[entry, k] * factor[diagonal, k] * work[column, k]
                entry += 1
            for k in range(lanes):
                result[row, k] += factor[diagonal, k] * work[column, k] ** 2
                work[column, k] = 0.0
    return result
