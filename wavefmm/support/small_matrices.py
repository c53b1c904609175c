"""Kernels on small matrices, one in each lane of the last axis."""

import numpy as np

from .kernels import kernel


@kernel
def factorise(matrix: np.ndarray, volume: np.ndarray) -> None:
    """Make a lower triangle its Cholesky factor, with the diagonal inverted. ``volume`` is its product."""
    lanes = len(volume)
    for k in range(lanes):
        volume[k] = 1.0
    for a in range(len(matrix)):
        for b in range(a + 1):
            for c in range(b):
                for k in range(lanes):
                    matrix[a, b, k] -= matrix[a, c, k] * matrix[b, c, k]
            for k in range(lanes if b < a else 0):
                matrix[a, b, k] *= matrix[b, b, k]
        for k in range(lanes):
            matrix[a, a, k] = 1 / np.sqrt(abs(matrix[a, a, k]) + 1e-200)
            volume[k] *= matrix[a, a, k]


@kernel
def solve_lower(factor: np.ndarray, right: np.ndarray) -> None:
    """Solve in place with what `factorise` leaves."""
    for a in range(len(right)):
        for b in range(a):
            for k in range(right.shape[1]):
                right[a, k] -= factor[a, b, k] * right[b, k]
        for k in range(right.shape[1]):
            right[a, k] *= factor[a, a, k]


@kernel
def add_outer(values: np.ndarray, result: np.ndarray) -> None:
    """Add the outer product of each of the (rows, q, lanes) values."""
    for row in range(len(values)):
        for a in range(len(result)):
            for b in range(len(result)):
                for k in range(result.shape[2]):
                    result[a, b, k] += values[row, a, k] * values[row, b, k]


@kernel
def solve_upper(factor: np.ndarray, right: np.ndarray) -> None:
    """As `solve_lower`, with the factor transposed."""
    for a in range(len(right) - 1, -1, -1):
        for b in range(a + 1, len(right)):
            for k in range(right.shape[1]):
                right[a, k] -= factor[b, a, k] * right[b, k]
        for k in range(right.shape[1]):
            right[a, k] *= factor[a, a, k]


@kernel
def inverted(matrices: np.ndarray) -> np.ndarray:
    """Invert (count, q, q, lanes) positive definite matrices."""
    count, q, _, lanes = matrices.shape
    result = np.zeros(matrices.shape)
    factors = matrices.copy()
    volume = np.empty(lanes)
    for number in range(count):
        factorise(factors[number], volume)
        for a in range(q):
            result[number, a, a].fill(1.0)
            solve_lower(factors[number], result[number, a])
            solve_upper(factors[number], result[number, a])
    return result
