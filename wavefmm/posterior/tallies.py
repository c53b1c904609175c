"""Kernels that take a statistic of a batch of (draws, points) values in one pass."""

import numpy as np

from ..support.kernels import kernel

_LANES = 64


@kernel
def add_moments(values: np.ndarray, origin: np.ndarray, sums: np.ndarray) -> None:
    """Add each point's distances from the ``origin``, and their squares."""
    total = sums[0]
    squares = sums[1]
    for row in range(len(values)):
        for k in range(len(origin)):
            distance = values[row, k] - origin[k]
            total[k] += distance
            squares[k] += distance * distance


@kernel
def add_eighth_powers(values: np.ndarray, mean: np.ndarray, rate: np.ndarray, total: np.ndarray) -> None:
    for row in range(len(values)):
        for k in range(len(mean)):
            square = ((values[row, k] - mean[k]) * rate[k]) ** 2
            total[k] += (square * square) ** 2


@kernel
def largest_scores(values: np.ndarray, mean: np.ndarray, rate: np.ndarray) -> np.ndarray:
    """Each draw's largest distance from the mean, times ``rate``. NaN counts for nothing."""
    result = np.zeros(len(values))
    best = np.empty(_LANES)
    for row in range(len(values)):
        best.fill(0.0)
        for first in range(0, len(mean), _LANES):  # a single running maximum would not vectorise
            run = values[row, first:]
            centre = mean[first:]
            factor = rate[first:]
            for k in range(min(_LANES, len(centre))):
                score = abs(run[k] - centre[k]) * factor[k]
                before = best[k]
                best[k] = score if score > before else before
        largest = 0.0
        for k in range(_LANES):
            largest = best[k] if best[k] > largest else largest
        result[row] = largest
    return result


@kernel
def window_sums(values: np.ndarray, starts: np.ndarray, width: int) -> np.ndarray:
    """Sum windows along the middle of three axes, with NaN as zero."""
    outer, _, inner = values.shape
    sums = np.zeros((outer, len(starts), inner))
    for row in range(outer):
        for step in range(width if inner == 1 else 0):  # the windows' sums do not wait for one another
            for window in range(len(starts)):
                value = values[row, np.uint64(starts[window] + step), 0]
                sums[row, window, 0] += value if value == value else 0.0
        for window in range(len(starts) if inner > 1 else 0):
            for place in range(starts[window], starts[window] + width):
                for k in range(inner):
                    value = values[row, place, k]
                    sums[row, window, k] += value if value == value else 0.0
    return sums
