"""Kernels on a term's covariance, at each point along the last axis."""

import numpy as np

from ...support.kernels import Held, kernel, log
from ...support.small_matrices import add_outer, factorise, solve_lower


@kernel
def draw_root(values: np.ndarray, root: np.ndarray, prior: np.ndarray, stream: Held) -> None:
    """Update ``root`` given the levels' ``values``, whose covariance is the sum of its rows' outer products.

    Those q rows are independent normals with the precision ``prior``, so the covariance is Wishart. The
    proposal is the inverse Wishart that the values alone give, and the prior decides. ``root`` must be
    triangular.
    """
    rng = stream[0]
    levels, q, points = values.shape
    if levels <= q:
        return
    scatter = np.zeros((q, q, points))
    bartlett = np.empty((q, q, points))
    new = np.zeros((q, q, points))
    volume = np.empty(points)
    ratio = np.zeros(points)
    freedom = max(levels - q, q)
    add_outer(values, scatter)
    factorise(scatter, volume)
    for a in range(q):
        for k in range(points):
            bartlett[a, a, k] = 1 / np.sqrt(rng.chisquare(freedom - a))
            volume[k] *= root[a, a, k] / bartlett[a, a, k]
        for b in range(a + 1):
            for k in range(points):
                new[b, a, k] = scatter[a, b, k] if b < a else 1 / scatter[a, a, k]
            for k in range(points if b < a else 0):
                bartlett[a, b, k] = rng.standard_normal()
    for a in range(q):
        for b in range(a):
            for c in range(q):
                for k in range(points):
                    new[a, c, k] -= bartlett[a, b, k] * new[b, c, k]
        for c in range(q):
            for k in range(points):
                new[a, c, k] *= bartlett[a, a, k]
            for b in range(c + 1):
                half = 0.5 if b == c else 1.0
                for k in range(points):
                    change = new[a, b, k] * new[a, c, k] - root[a, b, k] * root[a, c, k]
                    ratio[k] -= half * prior[b, c, k] * change
    for k in range(points):
        if ratio[k] - (freedom - levels + q) * log(volume[k]) > -rng.standard_exponential():
            for a in range(q):
                for b in range(q):
                    root[a, b, k] = new[a, b, k]


@kernel
def standardise(values: np.ndarray, root: np.ndarray, precision: np.ndarray, standard: np.ndarray) -> None:
    """Make ``root`` upper triangular, and set the precision and the values in standard units to match."""
    _, q, points = values.shape
    lower = np.zeros((q, q, points))
    inverse = np.zeros((q, q, points))
    add_outer(root, lower)
    factorise(lower, np.empty(points))
    for a in range(q):
        for k in range(points):
            inverse[a, a, k] = 1.0
        solve_lower(lower, inverse[a])
        for b in range(q):
            for k in range(points):
                root[a, b, k] = lower[b, a, k] if a < b else 1 / lower[a, a, k] if a == b else 0.0
    for a in range(q):
        for b in range(q):
            for k in range(points):
                precision[a, b, k] = 0.0
            for c in range(q):
                for k in range(points):
                    precision[a, b, k] += inverse[a, c, k] * inverse[b, c, k]
    combine(values, inverse, standard)


@kernel
def combine(values: np.ndarray, matrix: np.ndarray, result: np.ndarray) -> None:
    """Set each row of ``result`` to that of ``values`` times the matrix."""
    for row in range(len(values)):
        for b in range(matrix.shape[1]):
            for k in range(values.shape[2]):
                result[row, b, k] = 0.0
            for a in range(len(matrix)):
                for k in range(values.shape[2]):
                    result[row, b, k] += values[row, a, k] * matrix[a, b, k]


@kernel
def root_design(design: np.ndarray, index: np.ndarray, standard: np.ndarray, result: np.ndarray) -> None:
    """Set what multiplies each entry of a root in the predictor, given the values in standard units."""
    _, q, points = design.shape
    for row in range(len(index)):
        level = index[row]
        for a in range(q):
            for b in range(q):
                for k in range(points):
                    result[row, a * q + b, k] = standard[level, a, k] * design[row, b, k]
