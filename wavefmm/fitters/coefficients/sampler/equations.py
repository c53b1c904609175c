"""The mixed-model equations of any design: where each product goes, and the kernels that add them up."""

import numpy as np
from scipy import sparse

from ....likelihoods.blocks import Block
from ....support.kernels import kernel
from ....support.sparse_rows import SparseRows
from .cholesky import analyse, require_room_for_entries


def _row_pairs(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    """Return every pair of entries that share a row, in the order of two nested loops."""
    require_room_for_entries(np.sum(np.diff(matrix.indptr) ** 2.0))
    sizes = np.repeat(np.diff(matrix.indptr), np.diff(matrix.indptr))
    first = np.repeat(np.arange(matrix.nnz), sizes)
    row_start = np.repeat(matrix.indptr[:-1], np.diff(matrix.indptr))
    return first, row_start[first] + np.arange(len(first)) - (np.cumsum(sizes) - sizes)[first]


def level_whitener(block: Block, value: float) -> sparse.csr_array:
    """Return the matrix that makes a block's rows independent."""
    return block.whitening.at(value)[0] if block.whitening else sparse.eye_array(block.rows, format="csr")


def random_design(terms: list[Block], rows: int) -> sparse.csr_array:
    """Return Z for all terms side by side, in the sampler's units."""
    parts = [block.design for block in terms]
    return sparse.csr_array(sparse.hstack(parts) if parts else (rows, 0))


class Equations:
    """The order of the unknowns and the pattern of the factor.

    ``positions[t]`` is (levels, columns): where term t's effects are among the unknowns.
    ``reach`` is nonzero wherever a row of Z is, once whitened.
    """

    def __init__(self, terms: list[Block], reach: sparse.csr_array, fixed: int) -> None:
        whiteners = [b.whitening.pattern if b.whitening else level_whitener(b, 0.0) for b in terms]
        for matrix in (sparse.csr_array(reach), *whiteners):  # all the effects in a row are linked
            require_room_for_entries(float(np.diff(matrix.indptr).max(initial=0)) ** 2)
        links = abs(reach).T @ abs(reach)
        if terms:
            pairs = zip(whiteners, terms, strict=True)
            links += sparse.block_diag([sparse.kron(w.T @ w, np.ones((b.dimension,) * 2)) for w, b in pairs])
        self.count = reach.shape[1]
        self.fixed = fixed
        self.place, self.pattern = analyse(sparse.csr_array(links), fixed)
        parts = np.split(self.place, np.cumsum([b.rows * b.dimension for b in terms], dtype=int))
        self.positions = [part.reshape(b.rows, b.dimension) for part, b in zip(parts, terms, strict=False)]
        self.prior_slots = []
        for whitener, position in zip(whiteners, self.positions, strict=True):
            first, second = (position[whitener.indices[side]] for side in _row_pairs(whitener))
            self.prior_slots.append(self.pattern.slots(first[:, :, None], second[:, None, :]))

    def join(self, random: sparse.csr_array, fixed: np.ndarray) -> sparse.csr_array:
        """Return [Z X] with its columns in the order of the unknowns."""
        ordered = sparse.csr_array(
            (random.data, self.place[random.indices], random.indptr), shape=random.shape
        )
        joined = sparse.csr_array(sparse.hstack([ordered, sparse.csr_array(fixed)]), copy=True)
        joined.eliminate_zeros()
        joined.sort_indices()
        return joined

    def row_slots(self, rows: sparse.csr_array) -> np.ndarray:
        """Return where `add_rows` puts each product of two entries of a row."""
        first, second = _row_pairs(rows)
        lower = first >= second
        return self.pattern.slots(rows.indices[first[lower]], rows.indices[second[lower]])


@kernel
def sum_cells(
    data: np.ndarray,
    weights: np.ndarray,
    precision: np.ndarray,
    strata: np.ndarray,
    cell: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Sum the precisions (``sums[0]``) and the data times them (``sums[1]``) over rows of equal design."""
    sums.fill(0.0)
    for row in range(len(data)):
        target = cell[row]
        stratum = strata[row]
        for k in range(data.shape[1]):
            weight = weights[row, k] * precision[stratum, 0, 0, k]
            sums[0, target, k] += weight
            sums[1, target, k] += weight * data[row, k]


@kernel
def add_rows(
    matrix: SparseRows, slots: np.ndarray, starts: np.ndarray, sums: np.ndarray, values: np.ndarray
) -> None:
    """Start the equations afresh with G'WG and G'Wd, for G = [Z X]."""
    pointers, columns, entries = matrix
    values.fill(0.0)
    lanes = values.shape[1]
    used = 0
    for row in range(len(pointers) - 1):
        for first in range(pointers[row], pointers[row + 1]):
            slot = starts[columns[first] + 1] - 1
            value = entries[first]
            for k in range(lanes):
                values[slot, k] += value * sums[1, row, k]
            for second in range(pointers[row], first + 1):
                slot = slots[used]
                product = value * entries[second]
                used += 1
                for k in range(lanes):
                    values[slot, k] += product * sums[0, row, k]


@kernel
def add_prior(
    whitener: SparseRows,
    slots: np.ndarray,
    strata: np.ndarray,
    weights: np.ndarray,
    precision: np.ndarray,
    values: np.ndarray,
) -> None:
    """Add a random term's prior precision: T' diag(weights) T, times that of its columns."""
    pointers, _, entries = whitener
    used = 0
    for row in range(len(weights)):
        stratum = strata[row]
        for first in range(pointers[row], pointers[row + 1]):
            for second in range(pointers[row], pointers[row + 1]):
                product = entries[first] * entries[second]
                for a in range(slots.shape[1]):
                    for b in range(slots.shape[2]):
                        slot = slots[used, a, b]
                        for k in range(values.shape[1] if slot >= 0 else 0):
                            values[slot, k] += product * weights[row, k] * precision[stratum, a, b, k]
                used += 1
