"""The sources of an estimate's error, whose rows carry its correlation between coefficients."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..support.algebra import power, reciprocal


@dataclass(frozen=True, eq=False)
class SourceRows:
    """One stratum of one block. Sums of products of ``rows`` (rows, q, coefficients) estimate its covariance.

    ``noise`` (q, coefficients) is the variance that finer strata put in the rows.
    """

    block: int
    stratum: int
    freedom: float
    rows: np.ndarray
    noise: np.ndarray

    @cached_property
    def variances(self) -> np.ndarray:
        return np.asarray(np.einsum("rak,rak->ak", self.rows, self.rows))

    @property
    def shortfall(self) -> np.ndarray:
        """What the rows' variance is expected to lack, given that it cannot truly be below ``noise``."""
        width = self.noise * np.sqrt(2 / self.freedom)
        return np.asarray(width * np.logaddexp(0, (self.noise - self.variances) * reciprocal(width)))


@dataclass(frozen=True, eq=False)
class ErrorSource(SourceRows):
    """``loadings`` (coefficients, q p, q p) is the Gram matrix of what carries a row into the effects'
    scores.
    """

    loadings: np.ndarray
    #: The (coefficients, q, q) covariance of a row under the model, if it has several columns.
    covariance: np.ndarray | None = None

    def root_of(self, loadings: np.ndarray) -> np.ndarray:
        """Return a (coefficients, q, p, q p) root of some loadings, which is alike at all coefficients.

        Loadings are the design's, times the inverse of ``covariance``. The root is taken without that factor.
        With it, the root would turn with each coefficient's chance correlations, and their errors fall apart.
        """
        q, lanes = self.noise.shape
        p = loadings.shape[1] // q
        if self.covariance is None:
            return power(loadings, 0.5).reshape(lanes, q, p, q * p)
        factor = np.einsum("kab,ij->kaibj", self.covariance, np.eye(p)).reshape(loadings.shape)
        return np.asarray(np.linalg.solve(factor, power(factor @ loadings @ factor, 0.5))).reshape(
            lanes, q, p, -1
        )


@dataclass(frozen=True, eq=False)
class Errors:
    """Generalised least squares: the (p, coefficients) ``estimate``, its covariance, and its sources."""

    estimate: np.ndarray
    covariance: np.ndarray
    sources: list[ErrorSource]


#: With fewer degrees of freedom, a t has no variance to scale it by.
LEAST_FREEDOM = 3.0


def pooled_freedom(shares: np.ndarray, freedom: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom for a variance that is the sum of these ``shares``."""
    return float(shares.sum() ** 2 / (shares**2 / freedom).sum())
