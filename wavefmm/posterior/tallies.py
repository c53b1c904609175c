"""Statistics of a batch of (draws, points) values.

They are plain NumPy, so that a summary compiles nothing.
"""

import math
from collections.abc import Iterator

import numpy as np

_CACHED_VALUES = 32_768


def _parts(values: np.ndarray) -> Iterator[tuple[slice, slice]]:
    """Yield the draws and points of parts that stay in the processor's cache through several passes."""
    draws, points = values.shape
    width = min(points, _CACHED_VALUES // 8)
    step = _CACHED_VALUES // width
    return (
        (slice(row, row + step), slice(first, first + width))
        for first in range(0, points, width)
        for row in range(0, draws, step)
    )


def _column_sums(values: np.ndarray) -> np.ndarray:
    """A product is several times as fast as NumPy's sum when the rows are short."""
    return np.asarray(np.ones(len(values)) @ values)


def add_moments(values: np.ndarray, origin: np.ndarray, sums: np.ndarray) -> None:
    """Add each point's distances from the ``origin``, and their squares."""
    for draws, points in _parts(values):
        distances = values[draws, points] - origin[points]
        sums[0, points] += _column_sums(distances)
        sums[1, points] += _column_sums(np.square(distances, out=distances))


def add_powers(values: np.ndarray, origin: np.ndarray, unit: float, sums: np.ndarray) -> None:
    """Add the first, second and further powers of each point's distances from the ``origin``."""
    for draws, points in _parts(values):
        distances = values[draws, points] - origin[points]
        distances /= unit
        powers = distances.copy()
        for total in sums:
            total[points] += _column_sums(powers)
            powers *= distances


def moment_about(centre: np.ndarray, moments: np.ndarray) -> np.ndarray:
    """Return the last of the first few ``moments`` about zero, taken about the ``centre`` instead."""
    order = len(moments)
    result = np.ones_like(centre)
    for power, moment in enumerate(moments, 1):  # the binomial theorem, by Horner's rule
        result = math.comb(order, power) * moment - centre * result
    return result


def add_eighth_powers(values: np.ndarray, mean: np.ndarray, rate: np.ndarray, total: np.ndarray) -> None:
    for draws, points in _parts(values):
        scores = values[draws, points] - mean[points]
        scores *= rate[points]
        for _ in range(3):
            np.square(scores, out=scores)
        total[points] += _column_sums(scores)


def largest_scores(values: np.ndarray, mean: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Return each draw's largest distance from the mean, times ``rate``. NaN counts for nothing."""
    largest = np.zeros(len(values))
    for draws, points in _parts(values):
        scores = values[draws, points] - mean[points]
        scores *= rate[points]
        largest[draws] = np.fmax(largest[draws], np.fmax.reduce(np.abs(scores, out=scores), axis=1))
    return largest
