"""Impute the missing ends of many curves at once.

Taken from the end inwards, the points that a curve lacks are the first few of those that any lacks. Gaussian
curves of one stratum share their precision, and so the leading blocks of one Cholesky factor serve them all.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.linalg.blas import dtrsm
from scipy.linalg.lapack import dpotrf

from ....support.sparse_rows import SparseRows, parts_of, product
from ..design.gaps import Gaps

#: Shorter or rarer ends are cheaper one at a time, and a longer one is drawn in parts.
_SHORTEST = 8
_FEWEST_CURVES = 4
_LONGEST = 2048


@dataclass(frozen=True, eq=False)
class Ends:
    """``lacking`` marks the (points, curves) that are missing, and ``values`` are their places in the gaps.

    ``spikes`` holds the (coefficients, points) of a unit spike at each point. ``forward`` is the same as
    sparse rows, and ``backward`` its transpose.
    """

    stratum: int
    curves: np.ndarray
    lacking: np.ndarray
    values: np.ndarray
    spikes: np.ndarray
    forward: SparseRows
    backward: SparseRows

    def impute(
        self,
        precision: np.ndarray,
        residuals: np.ndarray,
        data: np.ndarray,
        shifts: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """As `impute`, for residuals that have this ``precision`` at each coefficient."""
        root, failed = dpotrf(
            product(self.backward, self.spikes * precision[:, None]).T, lower=1, overwrite_a=1
        )
        if failed:  # that depends on the precision alone, so staying put is a valid move
            return
        slopes = product(self.backward, (residuals[self.curves] * -precision).T)
        white = dtrsm(1.0, root, slopes.T, side=1, lower=1, trans_a=1, overwrite_b=1).T
        white *= self.lacking
        white[self.lacking] += rng.standard_normal(len(self.values))
        moves = dtrsm(1.0, root, white.T, side=1, lower=1, overwrite_b=1).T
        shifts[self.values] += moves[self.lacking]
        change = product(self.forward, moves).T
        data[self.curves] += change
        residuals[self.curves] += change


def shared_ends(gaps: Gaps, basis: sparse.csr_array, strata: np.ndarray) -> list[Ends]:
    """``basis`` is that of the gaps, at the sampled coefficients. No value is in two of the results."""
    places = np.full((basis.shape[0], len(strata)), -1)
    places[gaps.basis_row, gaps.curve] = np.arange(len(gaps.curve))
    found = []
    for stratum in np.unique(strata).tolist():
        for order in (np.arange(len(places))[::-1][:_LONGEST], np.arange(len(places))[:_LONGEST]):
            lengths = np.logical_and.accumulate(places[order] >= 0).sum(axis=0) * (strata == stratum)
            if len(curves := np.flatnonzero(lengths >= _SHORTEST)) < _FEWEST_CURVES:
                continue
            points = order[: lengths.max()]
            rows = basis[points]
            lacking = np.arange(len(points))[:, None] < lengths[curves]
            if np.linalg.cond((rows @ rows.T).toarray()) < 1e10:  # else pinned coefficients hide a direction
                values = places[np.ix_(points, curves)][lacking]
                columns = sparse.csr_array(rows.T)
                found.append(
                    Ends(
                        stratum, curves, lacking, values, columns.toarray(), parts_of(columns), parts_of(rows)
                    )
                )
                places[gaps.basis_row[values], gaps.curve[values]] = -1
    return found
