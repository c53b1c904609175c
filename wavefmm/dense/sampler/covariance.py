"""Kernels for a block's covariance, held as a precision of shape (strata, q, q, coefficients).

The prior is that of Huang and Wand (2013): half-t standard deviations and, with two degrees
of freedom, uniform correlations. Coefficients ``runs[u]:runs[u + 1]`` share one covariance.
"""

import numpy as np

from ...support.kernels import Held, kernel, log
from ...support.variates import fill_gamma, fill_normal_and_uniform
from .equations import SparseRows
from .solver import PRIOR_DF, VARIANCE_FLOOR


@kernel
def find_distances(
    values: np.ndarray, strata: np.ndarray, precision: np.ndarray, distances: np.ndarray
) -> None:
    """Set each row's squared Mahalanobis distance; ``values`` is (rows, q, coefficients)."""
    rows, q, lanes = values.shape
    for row in range(rows):
        stratum = strata[row]
        for k in range(lanes):
            distances[row, k] = values[row, 0, k] * values[row, 0, k] * precision[stratum, 0, 0, k]
        for a in range(1, q):
            for b in range(a + 1):
                twice = 1.0 if a == b else 2.0
                for k in range(lanes):
                    distances[row, k] += (
                        twice * values[row, a, k] * values[row, b, k] * precision[stratum, a, b, k]
                    )


@kernel
def add_scatter(values: np.ndarray, strata: np.ndarray, weights: np.ndarray, scatter: np.ndarray) -> None:
    """Add each row's weighted outer product to the lower triangle of its stratum."""
    rows, q, lanes = values.shape
    for row in range(rows):
        stratum = strata[row]
        for a in range(q):
            for b in range(a + 1):
                for k in range(lanes):
                    scatter[stratum, a, b, k] += weights[row, k] * values[row, a, k] * values[row, b, k]


@kernel
def draw_precision(
    scatter: np.ndarray,
    counts: np.ndarray,
    runs: np.ndarray,
    scale: np.ndarray,
    precision: np.ndarray,
    stream: Held,
) -> None:
    """Draw the prior's auxiliary scales given the precision, then the precision from its Wishart.

    ``scale`` is (q, runs).
    """
    rng = stream[0]
    q = precision.shape[1]
    if q == 1 and len(runs) - 1 == precision.shape[3]:
        _draw_scalar_precision(scatter, counts, scale[0], precision, rng)
        return
    root, factor = np.empty((q, q)), np.empty((q, q))
    for s in range(len(precision)):
        for u in range(len(runs) - 1):
            first, end = runs[u], runs[u + 1]
            for a in range(q):  # Cholesky factor of the scatter plus the prior's
                for b in range(a + 1):
                    total = 0.0
                    for k in range(first, end):
                        total += scatter[s, a, b, k]
                    for c in range(b):
                        total -= root[a, c] * root[b, c]
                    if a == b:
                        rate = PRIOR_DF * precision[s, a, a, first] + 1 / scale[a, u]
                        prior = 2 * PRIOR_DF * rng.standard_gamma((PRIOR_DF + q) / 2) / rate
                        root[a, a] = np.sqrt(abs(total) + prior + VARIANCE_FLOOR * scale[a, u])
                    else:
                        root[a, b] = total / root[b, b]
            freedom = PRIOR_DF + q - 1 + counts[s] * (end - first)
            for b in range(q):  # Bartlett's triangle, solved against the transposed factor
                for a in range(q - 1, -1, -1):
                    total = rng.standard_normal() if a > b else 0.0
                    if a == b:
                        total = np.sqrt(2 * rng.standard_gamma((freedom - a) / 2))
                    for c in range(a + 1, q):
                        total -= root[c, a] * factor[c, b]
                    factor[a, b] = total / root[a, a]
            for a in range(q):
                for b in range(q):
                    total = 0.0
                    for c in range(q):
                        total += factor[a, c] * factor[b, c]
                    for k in range(first, end):
                        precision[s, a, b, k] = total


@kernel
def _draw_scalar_precision(
    scatter: np.ndarray,
    counts: np.ndarray,
    scale: np.ndarray,
    precision: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """The same two draws, for one column and a variance for each coefficient, all coefficients at once."""
    shape, auxiliary, gamma, scratch = [np.empty(len(scale)) for _ in range(4)]
    for s in range(len(precision)):
        shape.fill((PRIOR_DF + 1) / 2)
        fill_gamma(shape, auxiliary, scratch, rng)
        shape.fill((PRIOR_DF + counts[s]) / 2)
        fill_gamma(shape, gamma, scratch, rng)
        for k in range(len(scale)):
            prior = 2 * PRIOR_DF * auxiliary[k] / (PRIOR_DF * precision[s, 0, 0, k] + 1 / scale[k])
            precision[s, 0, 0, k] = 2 * gamma[k] / (scatter[s, 0, 0, k] + prior + VARIANCE_FLOOR * scale[k])


@kernel
def stretch(
    matrix: SparseRows,
    sums: np.ndarray,
    fitted: np.ndarray,
    solution: np.ndarray,
    positions: np.ndarray,
    target: int,
    source: int,
    runs: np.ndarray,
    scale: np.ndarray,
    precision: np.ndarray,
    stream: Held,
) -> float:
    """Add g times column ``source`` of a term to column ``target``, and move its covariance to match.

    Given its effects, a small variance hardly moves; given them in standard units, it does (Yu and
    Meng, 2011). The likelihood of g is normal, and is the proposal, so the prior alone decides.
    ``positions`` (levels, q) and ``precision`` (q, q, coefficients) are those of one stratum, and
    ``scale`` is that of column ``source``. Returns the share accepted.
    """
    rng = stream[0]
    pointers, columns, entries = matrix
    cells, lanes = fitted.shape
    q = len(precision)
    origin = np.full(len(solution), -1)
    for level in range(len(positions)):
        origin[positions[level, target]] = positions[level, source]
    curvature, slope, move, undo, uniform, prior_scale, direction = [np.zeros(lanes) for _ in range(7)]
    for cell in range(cells):
        for entry in range(pointers[cell], pointers[cell + 1]):
            column, value = origin[columns[entry]], entries[entry]
            for k in range(lanes if column >= 0 else 0):
                direction[k] += value * solution[column, k]
        for k in range(lanes):
            curvature[k] += sums[0, cell, k] * direction[k] * direction[k]
            slope[k] += (sums[1, cell, k] - sums[0, cell, k] * fitted[cell, k]) * direction[k]
            direction[k] = 0.0
    fill_normal_and_uniform(move, uniform, rng)
    for u in range(len(scale)):
        first, end = runs[u], runs[u + 1]
        prior_scale[first] = scale[u]
        for k in range(first + 1, end):
            curvature[first] += curvature[k]
            slope[first] += slope[k]
    for k in range(lanes):  # only the first of each run counts
        g = (slope[k] + np.sqrt(curvature[k]) * move[k]) / curvature[k]
        factor = 1 + g if source == target else 1.0
        back = g / factor  # the inverse map takes this much of column `source` from column `target`
        old = precision[source, source, k]
        new = old - 2 * back * precision[source, target, k] + back * back * precision[target, target, k]
        size = PRIOR_DF * prior_scale[k]
        ratio = (PRIOR_DF + q) * log((size * old + 1) / ((size * new + 1) * factor * factor))
        ratio += VARIANCE_FLOOR * prior_scale[k] * (old - new)
        accept = ratio > 2 * log(uniform[k])  # false for the NaN of a stratum with no data
        move[k], undo[k] = (g, back) if accept else (0.0, 0.0)
    accepted = 0.0
    for u in range(len(scale)):
        first = runs[u]
        accepted += move[first] != 0
        for k in range(first + 1, runs[u + 1]):
            move[k], undo[k] = move[first], undo[first]
    for a in range(q):
        for k in range(lanes):
            precision[source, a, k] -= undo[k] * precision[target, a, k]
    for a in range(q):
        for k in range(lanes):
            precision[a, source, k] -= undo[k] * precision[a, target, k]
    for cell in range(cells):
        for entry in range(pointers[cell], pointers[cell + 1]):
            column, value = origin[columns[entry]], entries[entry]
            for k in range(lanes if column >= 0 else 0):
                fitted[cell, k] += value * move[k] * solution[column, k]
    for level in range(len(positions)):
        to, of = positions[level, target], positions[level, source]
        for k in range(lanes):
            solution[to, k] += move[k] * solution[of, k]
    return accepted / len(scale)
