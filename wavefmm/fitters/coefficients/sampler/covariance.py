"""Kernels for a block's covariance, held as a precision of shape (strata, q, q, coefficients).

The prior is that of Huang and Wand (2013): half-t standard deviations and, with two degrees
of freedom, uniform correlations. Coefficients ``runs[u]:runs[u + 1]`` share one covariance.
"""

import numpy as np

from ....support.kernels import Held, kernel, log
from ....support.small_matrices import add_outer, factorise, solve_upper
from ....support.sparse_rows import SparseRows
from ....support.variates import fill_gamma, fill_normal, fill_normal_and_uniform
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
    count = len(runs) - 1
    root = np.empty((q, q, count))
    factor = np.empty((q, q, count))
    drawn = np.empty((q, q, count))
    shape = np.empty(count)
    gamma = np.empty(count)
    scratch = np.empty(count)
    for s in range(len(precision)):
        shape.fill((PRIOR_DF + q) / 2)
        for a in range(q):
            for b in range(a + 1):
                for u in range(count):
                    root[a, b, u] = scatter[s, a, b, runs[u]]
                for u in range(count if count < runs[-1] else 0):
                    for k in range(runs[u] + 1, runs[u + 1]):
                        root[a, b, u] += scatter[s, a, b, k]
            fill_gamma(shape, gamma, scratch, rng)
            for u in range(count):
                scratch[u] = precision[s, a, a, runs[u]]
            for u in range(count):
                prior = 2 * PRIOR_DF * gamma[u] / (PRIOR_DF * scratch[u] + 1 / scale[a, u])
                root[a, a, u] += prior + VARIANCE_FLOOR * scale[a, u]
        factorise(root, scratch)
        factor.fill(0.0)
        for b in range(q):  # each column of Bartlett's triangle, solved against the transposed factor
            for u in range(count):
                shape[u] = (PRIOR_DF + q - 1 + counts[s] * (runs[u + 1] - runs[u]) - b) / 2
            fill_gamma(shape, gamma, scratch, rng)
            for u in range(count):
                factor[b, b, u] = np.sqrt(2 * gamma[u])
            for a in range(b + 1, q):
                fill_normal(factor[b, a], rng)
            solve_upper(root, factor[b])
        drawn.fill(0.0)
        add_outer(factor, drawn)
        for a in range(q):
            for b in range(q):
                for u in range(count):
                    for k in range(runs[u], runs[u + 1]):
                        precision[s, a, b, np.uint64(k)] = drawn[a, b, u]


@kernel
def stretch(
    matrix: SparseRows,
    sums: np.ndarray,
    fitted: np.ndarray,
    solution: np.ndarray,
    positions: np.ndarray,
    strata: np.ndarray,
    runs: np.ndarray,
    scale: np.ndarray,
    precision: np.ndarray,
    tally: np.ndarray,
    stream: Held,
) -> None:
    """In each stratum, add to each column of a term a multiple of itself, and one of another column."""
    q = positions.shape[1]
    origin = np.empty(len(solution), np.int64)
    for stratum in range(len(precision)):
        for target in range(q):
            other = (target + 1 + int(stream[0].random() * (q - 1))) % q
            for turn in range(min(q, 2)):
                source = other if turn else target
                origin.fill(-1)
                for level in range(len(positions)):
                    if strata[level] == stratum:
                        origin[positions[level, target]] = positions[level, source]
                rows = (matrix, sums, fitted, solution)
                stratum_precision = precision[stratum]
                tally[0] += _shear(
                    *rows, origin, target, source, runs, scale[source], stratum_precision, stream
                )
                tally[1] += 1


@kernel
def _shear(
    matrix: SparseRows,
    sums: np.ndarray,
    fitted: np.ndarray,
    solution: np.ndarray,
    origin: np.ndarray,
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
    ``origin`` gives each unknown that moves the place of its source, and the others -1. ``precision``
    (q, q, coefficients) is that of their stratum, and ``scale`` that of the source. Returns the share
    accepted.
    """
    rng = stream[0]
    pointers, columns, entries = matrix
    cells, lanes = fitted.shape
    q = len(precision)
    work = np.zeros((7, lanes))
    curvature = work[0]
    slope = work[1]
    move = work[2]
    undo = work[3]
    uniform = work[4]
    prior_scale = work[5]
    for cell in range(cells):
        count = 0
        column = 0
        value = 0.0
        for entry in range(pointers[cell], pointers[cell + 1]):
            if origin[columns[entry]] >= 0:
                count = count + 1
                column = origin[columns[entry]]
                value = entries[entry]
        direction = solution[column]
        if count > 1:  # as with a correlation, or a curve that has several levels
            direction = work[6]
            value = 1.0
            direction.fill(0.0)
            for entry in range(pointers[cell], pointers[cell + 1]):
                column = origin[columns[entry]]
                for k in range(lanes if column >= 0 else 0):
                    direction[k] += entries[entry] * solution[column, k]
        for k in range(lanes if count else 0):
            step = value * direction[k]
            weight = sums[0, cell, k]
            curvature[k] += weight * step * step
            slope[k] += (sums[1, cell, k] - weight * fitted[cell, k]) * step
    fill_normal_and_uniform(move, uniform, rng)
    for u in range(len(scale)):
        first = runs[u]
        end = runs[u + 1]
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
            move[k] = move[first]
            undo[k] = undo[first]
    for a in range(q):
        for k in range(lanes):
            precision[source, a, k] -= undo[k] * precision[target, a, k]
    for a in range(q):
        for k in range(lanes):
            precision[a, source, k] -= undo[k] * precision[a, target, k]
    for cell in range(cells):
        for entry in range(pointers[cell], pointers[cell + 1]):
            column = origin[columns[entry]]
            value = entries[entry]
            for k in range(lanes if column >= 0 else 0):
                fitted[cell, k] += value * move[k] * solution[column, k]
    for to in range(len(origin)):
        of = origin[to]
        for k in range(lanes if of >= 0 else 0):
            solution[to, k] += move[k] * solution[of, k]
    return accepted / len(scale)
