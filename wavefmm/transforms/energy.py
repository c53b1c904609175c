"""The variation of curves about their mean, and how much of it a transform keeps."""

from collections.abc import Callable

import numpy as np

from .base import BoundTransform
from .linear import batches, one_batch_of, sample_of

_WILD = 200  # times the deviation that nine values in ten stay within


def tamed(curves: np.ndarray) -> np.ndarray:
    """Replace absurd values, such as a code of 1e9, by their point's median, so that they steer nothing."""
    return tamer(sample_of(curves))(curves)


def tamer(sample: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
    """Return what `tamed` does to curves of which this is a sample."""
    middle = np.median(sample, axis=0)
    deviations = sample - middle
    if not np.abs(deviations, out=deviations).any():
        return lambda curves: curves
    some = one_batch_of(deviations)
    some = some if some.any() else deviations
    usual = np.quantile(some[some > 0], 0.9, method="lower", overwrite_input=True)
    limit = _WILD * np.maximum(usual, np.median(deviations, axis=0, overwrite_input=True))

    def tame(curves: np.ndarray) -> np.ndarray:
        wild = (curves > middle + limit) | (curves < middle - limit)
        return np.where(wild, middle, curves) if wild.any() else curves

    return tame


def mean_curve(curves: np.ndarray) -> np.ndarray:
    """The mean, without any absurd values."""
    return np.asarray(tamed(curves).mean(axis=0))


def lost_energy(transform: BoundTransform, curves: np.ndarray, mean: np.ndarray) -> np.ndarray:
    """Return each curve's sum of squares about the mean that is lost, and its whole sum, as (2, curves)."""
    sums = np.empty((2, len(curves)))
    for rows in batches(len(curves), mean.size):
        centred = curves[rows] - mean
        lost = centred - transform.inverse(transform.forward(centred))
        sums[:, rows] = [(part**2).reshape(len(part), -1).sum(axis=1) for part in (lost, centred)]
    return sums


def lost_shares(lost: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """Divide by each curve's energy. A curve that equals the mean, up to rounding, has nothing to lose."""
    varies = whole > 1e-20 * np.median(whole)
    return np.asarray(np.divide(lost, whole, out=np.zeros(lost.shape), where=varies))
