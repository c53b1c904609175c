"""A normal distribution of one curve's coefficients, whose covariance is of low rank plus a diagonal."""

from functools import partial

import numpy as np
from scipy import linalg

_SHARES = np.array([1, 0.9, 0.75, 0.55, 0.35, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3, 3e-4, 1e-4])
_MOST_ROWS = 128
_MOST_GROUPS = 12
_SWEEPS = 2


def independent_shares(rows: np.ndarray, freedom: float, groups: np.ndarray) -> np.ndarray:
    """Return how far to pull each column's correlations towards zero, so as best to predict a new row.

    ``rows`` have unit columns, and those of one of the ``groups`` get one share. A new curve lies outside the
    span of those seen, where the correlation of a sample gives it no density. So the shares are chosen by
    the normal log density of each row given the others.
    """
    count = int(np.clip(round(freedom), 1, len(rows)))
    if count < 3:
        return np.ones(rows.shape[1])
    if count < len(rows) <= _MOST_ROWS:  # rows that add up to zero would predict each other
        turn = np.linalg.qr(np.random.default_rng(0).standard_normal((count, count))).Q
        rows = turn @ np.linalg.eigh(rows @ rows.T)[1][:, -count:].T @ rows
    rows = rows[:_MOST_ROWS] * np.sqrt(len(rows))
    groups = np.minimum(np.unique(groups, return_inverse=True)[1], _MOST_GROUPS - 1)
    grams = np.array([rows[:, groups == g] @ rows[:, groups == g].T for g in range(groups.max() + 1)])
    loss = partial(_left_out_loss, grams, np.bincount(groups))
    shares = min((np.full(len(grams), share) for share in _SHARES), key=loss)
    for group in list(range(len(grams))) * _SWEEPS:
        place = int(np.argmin(np.abs(_SHARES - shares[group])))
        near = _SHARES[max(place - 4, 0) : place + 5]
        shares = min((np.where(np.arange(len(grams)) == group, share, shares) for share in near), key=loss)
    return np.asarray(shares[groups])


def _left_out_loss(grams: np.ndarray, sizes: np.ndarray, shares: np.ndarray) -> float:
    """Minus twice the mean log density of each row, from each group's products of rows."""
    others = grams.shape[1] - 1
    kernel = np.eye(others + 1) + np.tensordot((1 - shares) / shares / others, grams, 1)
    links = np.tensordot(np.sqrt((1 - shares) / others) / shares, grams, 1)
    inverse = np.linalg.inv(kernel)
    solved = inverse @ links
    pivots = np.diag(inverse)
    distances = (
        np.einsum("gii,g->i", grams, 1 / shares)
        - (links * solved).sum(axis=0)
        + np.diag(solved) ** 2 / pivots
    )
    return float(sizes @ np.log(shares) + np.linalg.slogdet(kernel)[1] + np.mean(np.log(pivots) + distances))


def shortened(rows: np.ndarray) -> np.ndarray:
    """Return no more rows than columns, with the same sums of products."""
    return np.asarray(np.linalg.qr(rows, mode="r")) if len(rows) > rows.shape[1] else rows


class LowRankNormal:
    """Its mean is zero, and its covariance is rows' rows + diag(``diagonal``)."""

    def __init__(self, rows: np.ndarray, diagonal: np.ndarray) -> None:
        self._scale = diagonal**-0.5
        rows = shortened(rows * self._scale)
        root = np.linalg.cholesky(np.eye(len(rows)) + rows @ rows.T)
        self._explained = linalg.solve_triangular(root, rows, lower=True)
        self._log_volume = np.log(np.diag(root)).sum() + np.log(2 * np.pi * diagonal).sum() / 2

    def _products(self, rows: np.ndarray) -> np.ndarray:
        """The products of these rows under the precision, by Woodbury's identity."""
        scaled = rows * self._scale
        explained = scaled @ self._explained.T
        return np.asarray(scaled @ scaled.T - explained @ explained.T)

    def free_along(self, values: np.ndarray, basis: np.ndarray) -> tuple[float, np.ndarray, np.ndarray]:
        """Let any multiple of each row of ``basis`` be added to the values.

        Returns the log density with those multiples integrated out, their mean, and a root of their
        covariance.
        """
        products = self._products(np.vstack([values, basis]))
        curvatures, axes = np.linalg.eigh(products[1:, 1:])
        informed = curvatures > 1e-14 * curvatures.max(initial=0)
        root = axes[:, informed] / np.sqrt(curvatures[informed])
        slopes = products[0, 1:] @ root
        volume = np.log(2 * np.pi / curvatures[informed]).sum() / 2
        return float((slopes @ slopes - products[0, 0]) / 2 + volume - self._log_volume), -root @ slopes, root
