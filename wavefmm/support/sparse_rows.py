"""A sparse matrix times many vectors at once."""

import numpy as np
from scipy import sparse

from .kernels import kernel

SparseRows = tuple[np.ndarray, np.ndarray, np.ndarray]


def parts_of(matrix: sparse.csr_array) -> SparseRows:
    """Return a sparse matrix as kernels take it, with one index type so that they compile once."""
    return (
        matrix.indptr.astype(np.int64, copy=False),
        matrix.indices.astype(np.int64, copy=False),
        matrix.data,
    )


@kernel
def multiply(matrix: SparseRows, dense: np.ndarray, result: np.ndarray) -> None:
    """Set ``result`` to ``matrix @ dense``. Four entries at a time spare most of the stores."""
    pointers, columns, entries = matrix
    lanes = result.shape[1]
    for row in range(len(result)):
        entry = pointers[row]
        end = pointers[row + 1]
        for k in range(lanes):
            result[row, k] = 0.0
        while entry + 4 <= end:
            a = columns[entry]
            b = columns[entry + 1]
            c = columns[entry + 2]
            d = columns[entry + 3]
            u = entries[entry]
            v = entries[entry + 1]
            w = entries[entry + 2]
            x = entries[entry + 3]
            for k in range(lanes):
                result[row, k] += u * dense[a, k] + v * dense[b, k] + w * dense[c, k] + x * dense[d, k]
            entry += 4
        for last in range(entry, end):
            a = columns[last]
            u = entries[last]
            for k in range(lanes):
                result[row, k] += u * dense[a, k]


@kernel
def _multiply_each(matrix: SparseRows, stack: np.ndarray, result: np.ndarray) -> None:
    for number in range(len(stack)):
        multiply(matrix, stack[number], result[number])


def products(matrix: SparseRows, stack: np.ndarray) -> np.ndarray:
    """Return ``matrix @ stack``, which has three axes."""
    result = np.empty((len(stack), len(matrix[0]) - 1, stack.shape[2]))
    _multiply_each(matrix, stack, result)
    return result


def product(matrix: SparseRows, dense: np.ndarray) -> np.ndarray:
    return np.asarray(products(matrix, np.ascontiguousarray(dense)[None])[0])
