"""Linear algebra on maps that are too large to hold as dense matrices."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

BATCH_VALUES = 4_000_000
_CACHED_VALUES = 16_384
_ROUNDING = 1e-15
#: A dense product is about so many times as fast as a sparse one, for each entry.
_DENSE_SPEED = 8
#: Dense blocks are faster than either, for a middling axis and many columns.
_BLOCK_ROWS = 32
_BLOCKED_WIDTH = 96
_MOST_BLOCKED = 512


def batch_rows(width: int) -> int:
    """It does not depend on the memory at hand, so that sums round alike on any machine."""
    return max(1, BATCH_VALUES // width)


def batches(count: int, width: int) -> Iterator[slice]:
    """Cut ``count`` rows of ``width`` values into batches that are light on memory."""
    step = batch_rows(width)
    return (slice(start, min(start + step, count)) for start in range(0, count, step))


def sample_step(count: int, width: int) -> int:
    """The spacing of a sample of curves: all of a small data set, and at least 30 of a large one."""
    return max(1, min(count * width // BATCH_VALUES, count // 30))


def sample_of(curves: np.ndarray) -> np.ndarray:
    return curves[:: sample_step(len(curves), math.prod(curves.shape[1:]))]


def one_batch_of(sample: np.ndarray) -> np.ndarray:
    """Return evenly spaced rows with about a batch of values, for a statistic that pools all points."""
    return sample[:: max(1, sample.size // BATCH_VALUES)]


def unit_vectors(count: int, width: int) -> Iterator[tuple[slice, np.ndarray]]:
    """Yield the rows of an identity matrix in batches."""
    return ((rows, np.eye(rows.stop - rows.start, count, rows.start)) for rows in batches(count, width))


def in_batches(function: Callable[[np.ndarray], np.ndarray], rows: np.ndarray, size: int) -> np.ndarray:
    """Apply a map to ``size`` coefficients to each row, without large temporary arrays."""
    result = np.empty((len(rows), size))
    for batch in batches(len(rows), max(size, math.prod(rows.shape[1:]))):
        result[batch] = function(rows[batch])
    return result


def matrix_of(
    function: Callable[[np.ndarray], np.ndarray], shape: tuple[int, ...], width: int
) -> sparse.csr_array:
    """Return M such that the function is ``x @ M``. Entries that are mere rounding are left out."""
    parts = []
    for _, units in unit_vectors(math.prod(shape), width):
        rows = function(units.reshape(-1, *shape)).reshape(len(units), -1)
        size = np.abs(rows)
        least = _ROUNDING * np.minimum(size.max(axis=1, keepdims=True), size.max(axis=0))
        parts.append(sparse.csr_array(np.where(size > least, rows, 0)))
    return sparse.csr_array(sparse.vstack(parts))


def log_volume(matrix: Any) -> float:
    """Return log det(M'M) / 2 for independent columns, which is log|det M| if M is square."""
    from scipy.sparse.linalg import splu

    if not sparse.issparse(matrix):
        return float(np.log(np.abs(np.diagonal(np.linalg.qr(matrix, mode="r")))).sum())
    # Elimination is stable on M'M. On a filter matrix itself, the pivots can grow without limit.
    factors = splu(sparse.csc_array(matrix.T @ matrix), "MMD_AT_PLUS_A", diag_pivot_thresh=0)
    return float(np.log(np.abs(factors.U.diagonal())).sum() / 2)


class AxisMap:
    """A sparse matrix whose rows each use a few neighbouring columns, in the forms that multiply fastest."""

    def __init__(self, matrix: sparse.csr_array) -> None:
        self.matrix = matrix

    @cached_property
    def _dense(self) -> np.ndarray:
        return np.asarray(self.matrix.toarray())

    @cached_property
    def _blocks(self) -> list[tuple[slice, np.ndarray, np.ndarray]]:
        """Runs of rows, each with the columns that it uses, and its dense entries in those."""
        blocks = []
        for first in range(0, self.matrix.shape[0], _BLOCK_ROWS):
            rows = slice(first, first + _BLOCK_ROWS)
            used = np.flatnonzero(self._dense[rows].any(axis=0))
            blocks.append((rows, used, self._dense[rows, used]))
        return blocks

    def times(self, stack: np.ndarray) -> np.ndarray:
        """Return the matrix times each of a stack of matrices."""
        count, length, width = stack.shape
        height = self.matrix.shape[0]
        if width >= _BLOCKED_WIDTH and 2 * _BLOCK_ROWS < length <= _MOST_BLOCKED:
            result = np.empty((count, height, width))
            for rows, used, entries in self._blocks:
                np.matmul(entries, stack[:, used], out=result[:, rows])
            return result
        if height * length <= _DENSE_SPEED * self.matrix.nnz:
            return self._dense @ stack if width > 1 else (stack[..., 0] @ self._dense.T)[..., None]
        columns = stack.swapaxes(0, 1).reshape(length, -1)
        return np.asarray(self.matrix @ columns).reshape(height, count, width).swapaxes(0, 1)


def along_axes(matrices: list[Any], array: np.ndarray, first: int = 0) -> np.ndarray:
    """Apply a sparse matrix or an `AxisMap` along each axis from the ``first``. Any other counts curves."""
    for axis, matrix in enumerate(matrices, first):
        axis_map = matrix if isinstance(matrix, AxisMap) else AxisMap(matrix)
        before = array.shape[:axis]
        after = array.shape[axis + 1 :]
        shape = math.prod(before), array.shape[axis], math.prod(after)
        stack = axis_map.times(np.ascontiguousarray(array, float).reshape(shape))
        array = stack.reshape(*before, stack.shape[1], *after)
    return array


def in_row_order(values: np.ndarray) -> np.ndarray:
    """As np.ascontiguousarray, but a few columns at a time, which is much faster for long rows."""
    if values.flags.c_contiguous:
        return values
    result = np.empty(values.shape, values.dtype)
    step = max(1, _CACHED_VALUES // len(values))
    for first in range(0, values.shape[1], step):
        result[:, first : first + step] = values[:, first : first + step]
    return result
