"""Linear algebra on stacks of small symmetric matrices."""

import numpy as np

_RIDGE = 1e-10


def transposed(matrices: np.ndarray) -> np.ndarray:
    return matrices.swapaxes(-1, -2)


def diagonals(matrices: np.ndarray) -> np.ndarray:
    return np.diagonal(matrices, axis1=-2, axis2=-1)


def power(matrices: np.ndarray, exponent: float, least: float = 0.0) -> np.ndarray:
    """Raise the eigenvalues to ``least``, and then to this power.

    A symmetric root changes smoothly with its matrix, so neighbouring coefficients get like roots.
    """
    values, vectors = np.linalg.eigh(matrices)
    return np.asarray((vectors * np.maximum(values, least)[..., None, :] ** exponent) @ transposed(vectors))


def reciprocal(values: np.ndarray) -> np.ndarray:
    """One over each value that is above zero, and zero for the rest."""
    return np.asarray(np.divide(1, values, out=np.zeros_like(values), where=values > 0))


def correlations(covariances: np.ndarray) -> np.ndarray:
    """A variable that never varies is taken as uncorrelated."""
    scales = reciprocal(np.sqrt(diagonals(covariances)))
    scaled = covariances * scales[..., None] * scales[..., None, :]
    return np.where(np.eye(scales.shape[-1], dtype=bool), 1.0, scaled)


def matching(total: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """Return what changes errors of the covariance ``total`` as little as can be, to have the other."""
    change = _transport(correlations(total) + _RIDGE * np.eye(total.shape[1]), correlations(covariance))
    change *= np.sqrt(diagonals(covariance))[..., None] * reciprocal(np.sqrt(diagonals(total)))[:, None]
    return change


def _transport(source: np.ndarray, target: np.ndarray) -> np.ndarray:
    """Return the M nearest to the identity with M source M' = target, whatever the basis."""
    root = np.linalg.cholesky(source)
    inverse = np.linalg.inv(root)
    return np.asarray(root @ power(inverse @ target @ transposed(inverse), 0.5) @ inverse)
