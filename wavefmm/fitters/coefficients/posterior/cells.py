"""Curves that share their design, and so their fitted value and its uncertainty."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....support.kernels import kernel
from ..sampler.general import distinct_rows


@dataclass(frozen=True, eq=False)
class DesignCells:
    """Curve i is in cell ``of[i]``, whose ``first`` curve has these rows of X and Z."""

    of: np.ndarray
    first: np.ndarray
    fixed: np.ndarray
    random: sparse.csr_array

    def fitted(self, effects: np.ndarray, random: list[np.ndarray] | None) -> np.ndarray:
        """Return each cell's Xb + Zu, given each term's (levels, columns, coefficients) effects."""
        fitted = self.fixed @ effects
        if random:
            fitted += self.random @ np.concatenate([u.reshape(-1, u.shape[-1]) for u in random])
        return np.asarray(fitted)


def cells_of(fixed: np.ndarray, random: sparse.csr_array, strata: np.ndarray) -> DesignCells:
    rows = sparse.hstack([sparse.csr_array(np.column_stack([fixed, strata])), random], "csr")
    first, cell = distinct_rows(sparse.csr_array(rows))
    return DesignCells(cell, first, fixed[first], random[first])


@kernel
def add_squares(data: np.ndarray, fitted: np.ndarray, cell: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Add the squared residuals to ``total``, and return each curve's sum of them."""
    sums = np.empty(len(data))
    residuals = np.empty(data.shape[1])
    for row in range(len(data)):
        source = cell[row]
        for k in range(len(residuals)):
            residuals[k] = data[row, k] - fitted[source, k]
            total[row, k] += residuals[k] * residuals[k]
        sums[row] = np.dot(residuals, residuals)
    return sums


@kernel
def normal_densities(
    data: np.ndarray, fitted: np.ndarray, cell: np.ndarray, heights: np.ndarray, rates: np.ndarray
) -> np.ndarray:
    """Each is its cell's height, less its rate times the squared residual."""
    result = np.empty(data.shape)
    for row in range(len(data)):
        source = cell[row]
        for k in range(data.shape[1]):
            result[row, k] = heights[source, k] - rates[source, k] * (data[row, k] - fitted[source, k]) ** 2
    return result
