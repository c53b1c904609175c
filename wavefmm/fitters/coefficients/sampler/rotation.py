"""Rotate Gaussian rows so that few of them matter.

An orthogonal rotation within each cell of the random terms moves all of Z into a few
*lead* rows. The rest hold only residuals, and reduce to at most p rows and a sum of squares.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....likelihoods.blocks import Block

_MOST_DENSE_COLUMNS = 64


@dataclass(frozen=True, eq=False)
class Pool:
    """``count`` independent rows of one variance, reduced to ``design``, ``data`` and what is left over."""

    count: int
    design: np.ndarray
    data: np.ndarray
    leftover: np.ndarray


def pool_rows(design: np.ndarray, data: np.ndarray, count: int) -> Pool:
    """Reduce rows to the rank of their design, keeping |data - design b|^2 for every b."""
    left, values, right = np.linalg.svd(design, full_matrices=False)
    rank = min(count, int((values > 1e-11).sum()))  # absolute, as the columns have unit mean square
    projected = left[:, :rank].T @ data
    leftover = ((data - left[:, :rank] @ projected) ** 2).sum(axis=0)
    return Pool(count, values[:rank, None] * right[:rank], projected, leftover)


@dataclass(frozen=True, eq=False)
class Rotation:
    """``lead`` has orthonormal rows that span Z, each within the residual stratum in ``lead_strata``."""

    lead: sparse.csr_array
    lead_strata: np.ndarray
    strata: np.ndarray

    def split(self, design: np.ndarray, data: np.ndarray) -> tuple[np.ndarray, np.ndarray, list[Pool]]:
        """Return the design and data of the lead rows, and the other rows pooled by stratum."""
        lead_design = self.lead @ design
        lead_data = self.lead @ data
        design = design - self.lead.T @ lead_design
        data = data - self.lead.T @ lead_data
        pools = []
        for stratum in range(self.strata.max() + 1):
            rows = self.strata == stratum
            count = int(rows.sum() - (self.lead_strata == stratum).sum())
            pools.append(pool_rows(design[rows], data[rows], count))
        return lead_design, lead_data, pools


def rotate_terms(residual: Block, terms: list[Block]) -> tuple[Rotation, np.ndarray]:
    """Return a rotation with few lead rows, and the columns of Z that its lead rows do not span.

    A small factor crossed with a large one makes many cells. It is cheaper to rotate by the large
    one alone, and to carry the small one's columns along with the fixed effects.
    """
    whole = rotate_within_cells(residual, terms)
    sizes = [block.rows * block.dimension for block in terms]
    if len(terms) > 1 and sum(sizes) - max(sizes) <= _MOST_DENSE_COLUMNS:
        largest = int(np.argmax(sizes))
        partial = rotate_within_cells(residual, [terms[largest]])
        if 2 * partial.lead.shape[0] < whole.lead.shape[0]:
            return partial, np.flatnonzero(np.repeat(np.arange(len(terms)), sizes) != largest)
    return whole, np.zeros(0, dtype=int)


def rotate_within_cells(residual: Block, terms: list[Block]) -> Rotation:
    """Orthonormalise Z's columns within every cell at once, from sums over cells."""
    keys = np.array([residual.strata, *(b.term.index for b in terms if b.term)]).T
    cells, cell = np.unique(keys, axis=0, return_inverse=True)
    cell = cell.ravel()
    basis: list[np.ndarray] = []
    for column in (column for block in terms if block.term for column in block.term.values.T):
        size = np.bincount(cell, column**2)
        for earlier in basis + basis:  # twice, to remove the first pass's rounding
            column = column - earlier * np.bincount(cell, earlier * column)[cell]
        left = np.bincount(cell, column**2)
        basis.append(column / np.sqrt(np.where(left > 1e-20 * size, left, np.inf))[cell])
    rows = np.arange(residual.rows)
    parts = [sparse.csr_array((values, (cell, rows)), shape=(len(cells), len(rows))) for values in basis]
    lead = sparse.csr_array(sparse.vstack(parts) if parts else (0, len(rows)))
    lead.eliminate_zeros()
    used = np.flatnonzero(np.diff(lead.indptr))
    return Rotation(lead[used], np.tile(cells[:, 0], len(parts))[used], residual.strata)
