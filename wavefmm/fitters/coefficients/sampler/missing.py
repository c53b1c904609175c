"""Impute missing points from their full conditional: shared ends together, and the rest a run at a time."""

import numpy as np
from scipy import sparse

from ....likelihoods.blocks import Block
from ....support.kernels import kernel
from ....support.sparse_rows import SparseRows, parts_of
from ..design.gaps import LONGEST_RUN, Gaps
from .block_state import BlockState
from .dropout import shared_ends


class Imputer:
    """``live`` picks the coefficients that are sampled."""

    def __init__(self, gaps: Gaps, residual: Block, live: np.ndarray | slice) -> None:
        basis = gaps.basis[:, live]
        plain = not (residual.likelihood.heavy_tailed or residual.whitening)
        self._ends = shared_ends(gaps, basis, residual.strata) if plain else []
        self._basis = parts_of(basis)
        left = np.ones(len(gaps.curve), bool)
        for ends in self._ends:
            left[ends.values] = False
        self._rest = np.flatnonzero(left)
        runs = np.unique(np.searchsorted(self._rest, gaps.runs))
        self._runs = gaps.curve[self._rest], runs, gaps.basis_row[self._rest]

    def __call__(
        self,
        block_state: BlockState,
        residuals: np.ndarray,
        data: np.ndarray,
        shifts: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        for ends in self._ends:
            ends.impute(block_state.precision[ends.stratum, 0, 0], residuals, data, shifts, rng)
        if len(self._rest):
            influence = pointers, columns, entries = block_state.whitener
            if block_state.block.whitening:
                influence = parts_of(sparse.csr_array(sparse.csr_array((entries, columns, pointers)).T))
            precision = block_state.weights * block_state.precision[block_state.strata, 0, 0]
            rest_shifts = shifts[self._rest]
            impute(self._runs, self._basis, influence, precision, residuals, data, rest_shifts, rng)
            shifts[self._rest] = rest_shifts


@kernel
def impute(
    gaps: tuple[np.ndarray, ...],
    basis: SparseRows,
    influence: SparseRows,
    precision: np.ndarray,
    residuals: np.ndarray,
    data: np.ndarray,
    shifts: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Draw each run given everything else, and carry the change into ``data`` and ``residuals``.

    Row i of ``influence`` lists the whitened rows that curve i enters. ``residuals`` are whitened,
    with this ``precision``. ``shifts`` is how far each value has moved from its first guess.
    """
    curves, runs, basis_row = gaps
    pointers, columns, entries = basis
    lanes = data.shape[1]
    curvature = np.empty(lanes)
    slope = np.empty(lanes)
    change = np.empty(lanes)
    root = np.empty((LONGEST_RUN, LONGEST_RUN))
    move = np.empty(LONGEST_RUN)
    for run in range(len(runs) - 1):
        first = runs[run]
        size = runs[run + 1] - runs[run]
        curve = curves[first]
        curvature.fill(0.0)
        slope.fill(0.0)
        change.fill(0.0)
        for link in range(influence[0][curve], influence[0][curve + 1]):
            row = influence[1][link]
            factor = influence[2][link]
            for k in range(lanes):
                curvature[k] += factor * factor * precision[row, k]
                slope[k] -= factor * precision[row, k] * residuals[row, k]
        for a in range(size):  # a row of the precision matrix, its Cholesky factor and the forward solve
            start = pointers[basis_row[first + a]]
            end = pointers[basis_row[first + a] + 1]
            move[a] = 0.0
            for entry in range(start, end):
                change[columns[entry]] = entries[entry] * curvature[columns[entry]]
                move[a] += entries[entry] * slope[columns[entry]]
            for b in range(a + 1):
                total = 0.0
                for entry in range(pointers[basis_row[first + b]], pointers[basis_row[first + b] + 1]):
                    total += entries[entry] * change[columns[entry]]
                for c in range(b):
                    total -= root[a, c] * root[b, c]
                root[a, b] = np.sqrt(abs(total)) if a == b else total / root[b, b]
            for b in range(a):
                move[a] -= root[a, b] * move[b]
            move[a] /= root[a, a]
            for entry in range(start, end):
                change[columns[entry]] = 0.0
        for a in range(size - 1, -1, -1):
            move[a] += rng.standard_normal()
            for b in range(a + 1, size):
                move[a] -= root[b, a] * move[b]
            move[a] /= root[a, a]
            shifts[first + a] += move[a]
            for entry in range(pointers[basis_row[first + a]], pointers[basis_row[first + a] + 1]):
                change[columns[entry]] += entries[entry] * move[a]
        for k in range(lanes):
            data[curve, k] += change[k]
        for link in range(influence[0][curve], influence[0][curve + 1]):
            row = influence[1][link]
            factor = influence[2][link]
            for k in range(lanes):
                residuals[row, k] += factor * change[k]
