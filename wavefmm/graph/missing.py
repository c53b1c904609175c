"""Impute missing points, a run of neighbours at a time, from their full conditional."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..kernels import kernel
from ..transforms.base import BoundTransform
from .equations import Rows

_LONGEST_RUN = 64


@dataclass(frozen=True, eq=False)
class Gaps:
    """Missing value v is at ``point[v]`` of ``curve[v]``; ``runs`` bounds those that are drawn together.

    Row ``basis_row[v]`` of ``basis`` holds the coefficients of a unit spike at that point.
    """

    curve: np.ndarray
    point: np.ndarray
    runs: np.ndarray
    basis_row: np.ndarray
    basis: sparse.csr_array


def find_gaps(missing: np.ndarray, transform: BoundTransform) -> Gaps:
    """Describe the True entries of a (curves, points) mask."""
    curve, point = np.divmod(np.flatnonzero(missing), missing.shape[1])
    starts = np.flatnonzero(np.append(True, (np.diff(curve) != 0) | (np.diff(point) != 1)))
    ends = np.append(starts[1:], len(curve))
    runs = np.concatenate(
        [*(np.arange(*run, _LONGEST_RUN) for run in zip(starts, ends, strict=True)), ends[-1:]]
    )
    points, basis_row = np.unique(point, return_inverse=True)
    parts = []
    for batch in np.array_split(points, -(-len(points) // 64)):
        spikes = np.zeros((len(batch), missing.shape[1]))
        spikes[np.arange(len(batch)), batch] = 1
        parts.append(sparse.csr_array(transform.forward(spikes.reshape(-1, *transform.shape))))
    return Gaps(curve, point, runs, basis_row, sparse.csr_array(sparse.vstack(parts)))


def imputation(gaps: Gaps, shifts: np.ndarray, curves: int) -> sparse.csr_array:
    """Return what these values of the "imputed" record add to the (curves, coefficients) data."""
    shape = curves, gaps.basis.shape[0]
    return sparse.csr_array((shifts, (gaps.curve, gaps.basis_row)), shape=shape) @ gaps.basis


@kernel
def impute(
    gaps: tuple[np.ndarray, ...],
    basis: Rows,
    influence: Rows,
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
    curvature, slope, change = np.empty(lanes), np.empty(lanes), np.empty(lanes)
    root, move = np.empty((_LONGEST_RUN, _LONGEST_RUN)), np.empty(_LONGEST_RUN)
    for run in range(len(runs) - 1):
        first, size = runs[run], runs[run + 1] - runs[run]
        curve = curves[first]
        curvature.fill(0.0)
        slope.fill(0.0)
        change.fill(0.0)
        for link in range(influence[0][curve], influence[0][curve + 1]):
            row, factor = influence[1][link], influence[2][link]
            for k in range(lanes):
                curvature[k] += factor * factor * precision[row, k]
                slope[k] -= factor * precision[row, k] * residuals[row, k]
        for a in range(size):  # a row of the precision matrix, its Cholesky factor and the forward solve
            start, end = pointers[basis_row[first + a]], pointers[basis_row[first + a] + 1]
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
            row, factor = influence[1][link], influence[2][link]
            for k in range(lanes):
                residuals[row, k] += factor * change[k]
