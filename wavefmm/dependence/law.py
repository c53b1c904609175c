"""The law of a whole curve's coefficients: a few components and an independent remainder, with t tails.

Imputation, densities, classes and leaving out subjects all use it. The covariance is that of a sample of
curves, with its correlations pulled towards zero by shares that cross-validation chooses.
"""

from functools import partial

import numpy as np
from scipy import linalg
from scipy.special import gammaln

from .factors import unit

_SHARES = np.array([1, 0.9, 0.75, 0.55, 0.35, 0.2, 0.1, 0.05, 0.02, 0.01, 3e-3, 1e-3, 3e-4, 1e-4])
_MOST_ROWS = 128
_MOST_GROUPS = 12
_SWEEPS = 2
#: Beyond so many rows and coefficients, a law is made from a random part of the rows.
_MOST_LAW_ROWS = 256
_TAIL_FREEDOMS = 3 * 1.6 ** np.arange(16)
_LEAST_VARIANCE = 1e-12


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


def shares_for(rows: np.ndarray, freedoms: np.ndarray, groups: np.ndarray, lost: float = 0.0) -> np.ndarray:
    """Return the `independent_shares` of residuals, which have these ``freedoms`` less ``lost`` in all.

    Rows that depend on each other, as the deviations within a subject do, must be next to each other.
    """
    some = slice(_MOST_ROWS)
    freedom = freedoms[some].sum() - lost * min(_MOST_ROWS / len(rows), 1)
    return independent_shares(unit(rows[some]), freedom, groups)


def law_of(rows: np.ndarray, freedom: float, shares: np.ndarray | float, seed: int = 0) -> "LowRankNormal":
    """Return the law of a new row, given residual rows that have so many degrees of ``freedom``."""
    variances = np.einsum("rk,rk->k", rows, rows) / max(freedom, 1)
    variances = np.maximum(variances, _LEAST_VARIANCE * variances.mean() + 1e-200)
    if min(rows.shape) > _MOST_LAW_ROWS:
        rows = rows[np.random.default_rng(seed).choice(len(rows), _MOST_LAW_ROWS, replace=False)]
    return LowRankNormal(unit(rows) * np.sqrt(variances * (1 - shares)), shares * variances)


def t_kernel(distances: np.ndarray | float, size: int, freedom: float) -> np.ndarray:
    """Return what a multivariate t has in the place of the normal's minus half the squared distance."""
    if np.isinf(freedom):
        return -np.asarray(distances) / 2
    constant = gammaln((freedom + size) / 2) - gammaln(freedom / 2) - size / 2 * np.log(freedom / 2)
    return np.asarray(constant - (freedom + size) / 2 * np.log1p(distances / freedom))


def best_tails(distances: np.ndarray, size: int) -> tuple[float, float]:
    """Return the degrees of freedom and the squared scale of the t that best fits held-out distances."""
    scales = max(float(np.median(distances)) / size, 1e-100) * 1.05 ** np.arange(-8, 9)
    fits = [
        (t_kernel(distances / scale, size, freedom).mean() - size / 2 * np.log(scale), freedom, scale)
        for freedom in _TAIL_FREEDOMS
        for scale in scales
    ]
    return max(fits)[1:]


def tamed(values: np.ndarray, reference: np.ndarray | None = None) -> np.ndarray:
    """Return the values with the wild ones pulled in, as judged by each column of the ``reference``."""
    reference = values if reference is None else reference
    middle = np.nanmedian(reference, axis=0)
    reach = 4 * np.nanquantile(np.abs(reference - middle), 0.8, axis=0)
    return np.asarray(np.where(reach > 0, np.clip(values, middle - reach, middle + reach), values))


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
    """Its mean is zero, and its covariance is rows' rows + diag(``diagonal``).

    By Woodbury's identity, its precision is S (I - E' E) S, for S = diag(``scale``) and E = ``explained``.
    """

    def __init__(self, rows: np.ndarray, diagonal: np.ndarray) -> None:
        self.scale = diagonal**-0.5
        rows = shortened(rows * self.scale)
        root = np.linalg.cholesky(np.eye(len(rows)) + rows @ rows.T)
        self.explained = linalg.solve_triangular(root, rows, lower=True)
        self.log_volume = np.log(np.diag(root)).sum() + np.log(2 * np.pi * diagonal).sum() / 2

    def _products(self, rows: np.ndarray) -> np.ndarray:
        """The products of these rows under the precision, by Woodbury's identity."""
        scaled = rows * self.scale
        explained = scaled @ self.explained.T
        return np.asarray(scaled @ scaled.T - explained @ explained.T)

    def distances(self, rows: np.ndarray) -> np.ndarray:
        """Return each row's squared Mahalanobis distance from zero."""
        scaled = rows * self.scale
        return np.maximum((scaled**2).sum(axis=-1) - ((scaled @ self.explained.T) ** 2).sum(axis=-1), 0)

    def free_along(
        self, values: np.ndarray, basis: np.ndarray, freedom: float = np.inf
    ) -> tuple[float, np.ndarray, np.ndarray]:
        """Let any multiple of each row of ``basis`` be added to the values.

        Returns the log density with those multiples integrated out, as a t with this ``freedom``; their mean;
        and a root of their covariance.
        """
        products = self._products(np.vstack([values, basis]))
        curvatures, axes = np.linalg.eigh(products[1:, 1:])
        informed = curvatures > 1e-14 * curvatures.max(initial=0)
        root = axes[:, informed] / np.sqrt(curvatures[informed])
        slopes = products[0, 1:] @ root
        volume = np.log(2 * np.pi / curvatures[informed]).sum() / 2
        kernel = t_kernel(max(products[0, 0] - slopes @ slopes, 0), len(values) - len(slopes), freedom)
        return float(kernel + volume - self.log_volume), -root @ slopes, root
