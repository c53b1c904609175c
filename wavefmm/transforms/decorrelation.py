"""Whiten the smooth coefficients of a wavelet transform.

Wavelet details are close to independent, but neighbouring smooth coefficients are not. A
model that ignores this gives intervals too narrow for broad features, and too wide at the ends.
"""

import functools

import numpy as np
from scipy import sparse

from .energy import tamed
from .filters import Level
from .linear import sample_of

_MOST_SMOOTH = 64  # whitening is dense, so a transform with few levels is left alone
_MOST_SMOOTH_IN_REGION = 2048
_LARGEST_CORRELATION = 0.9


def decorrelated(axes: list[list[Level]], curves: np.ndarray) -> list[list[Level]]:
    """Return the levels of each axis, with the last one's smooth part whitened as an AR(1) series."""
    smooth = tamed(sample_of(curves))
    for axis, levels in enumerate(axes, start=1):
        lowpass = functools.reduce(
            lambda finer, level: level @ finer, (v.analysis[: v.smooth] for v in levels)
        )
        moved = np.moveaxis(np.asarray(smooth, dtype=float), axis, 0)
        smooth = np.moveaxis((lowpass @ moved.reshape(len(moved), -1)).reshape(-1, *moved.shape[1:]), 0, axis)
    return [
        [*levels[:-1], _whitened(levels[-1], _neighbour_correlation(np.moveaxis(smooth, axis, -1)))]
        for axis, levels in enumerate(axes, start=1)
    ]


def region_whitening(smooth: np.ndarray, mask: np.ndarray) -> tuple[sparse.csr_array, ...]:
    """Return the matrices that whiten and colour the (curves, points of ``mask``) coefficients, if any."""
    if smooth.shape[1] > _MOST_SMOOTH_IN_REGION:
        return ()
    images = np.zeros((len(smooth), *mask.shape))
    images[:, mask] = smooth
    correlation = np.ones((smooth.shape[1],) * 2)
    for axis, index in enumerate(np.nonzero(mask), start=1):
        correlation *= _neighbour_correlation(np.moveaxis(images, axis, -1)) ** np.abs(index[:, None] - index)
    values, vectors = np.linalg.eigh(correlation)
    return tuple(sparse.csr_array(vectors * values**power @ vectors.T) for power in (-0.5, 0.5))


def _neighbour_correlation(smooth: np.ndarray) -> float:
    """The mean correlation, across curves, of neighbours along the last axis. Outliers are clipped."""
    centred = smooth - np.median(smooth, axis=0)
    limit = 5 * np.median(np.abs(centred), axis=0)
    varies = limit > 1e-9 * np.median(np.abs(smooth), axis=0) + 1e-9
    pairs = varies[..., 1:] & varies[..., :-1]
    if not pairs.any():
        return 0.0
    scores = np.clip(centred, -limit, limit)
    scores = (scores - scores.mean(axis=0)) / np.where(varies, scores.std(axis=0), 1)
    correlation = (scores[..., 1:] * scores[..., :-1]).mean(axis=0)[pairs].mean()
    return float(np.clip(correlation.round(2), 0, _LARGEST_CORRELATION))


def _whitened(level: Level, correlation: float) -> Level:
    if not correlation or level.smooth > _MOST_SMOOTH:
        return level
    index = np.arange(level.smooth)
    values, vectors = np.linalg.eigh(correlation ** np.abs(index[:, None] - index))
    details = sparse.eye_array(level.analysis.shape[0] - level.smooth)
    # The symmetric root keeps each coefficient in its place.
    whiten, colour = (
        sparse.block_diag([vectors * values**power @ vectors.T, details]) for power in (-0.5, 0.5)
    )
    return Level(
        sparse.csr_array(whiten @ level.analysis), sparse.csr_array(level.synthesis @ colour), level.smooth
    )
