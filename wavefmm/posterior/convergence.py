"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021).

Each function takes draws of shape (points, chains, draws), and gives NaN for a point that
never varies or has fewer than four draws.
"""

from functools import lru_cache

import numpy as np
from scipy.special import ndtri

from ..support.kernels import kernel

_LEAST_DRAWS = 4


def rhat(draws: np.ndarray) -> np.ndarray:
    """The larger of the split R-hat of the ranks and of the ranks of the distance from the median."""
    return np.full(len(draws), np.nan) if draws.shape[2] < _LEAST_DRAWS else _rhat(_scores(_split(draws))[1])


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    """The effective sample size of the ranks."""
    return np.asarray(convergence(draws)[1])


def ess_tail(draws: np.ndarray) -> np.ndarray:
    """The smaller effective sample size of the 5% and 95% quantiles."""
    return np.asarray(convergence(draws)[2])


def convergence(draws: np.ndarray) -> np.ndarray:
    """Return `rhat`, `ess_bulk` and `ess_tail`, which share one sort."""
    if draws.shape[2] < _LEAST_DRAWS:
        return np.full((3, len(draws)), np.nan)
    ordered, scores = _scores(halves := _split(draws))
    if draws.shape[2] % 2:  # the halves lack each chain's middle draw
        ordered = np.sort(draws.reshape(len(draws), -1))
    below = [ordered[:, int(level * (ordered.shape[1] - 1)), None, None] for level in (0.05, 0.95)]
    tails = np.fmin(*(_ess((halves <= limit).astype(float)) for limit in below))
    return np.array([_rhat(scores), _ess(scores[0]), tails])


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    even = np.delete(draws, half, axis=2) if draws.shape[2] % 2 else draws
    return np.require(even, float, ["C", "W"]).reshape(len(draws), -1, half)


@lru_cache(maxsize=8)
def _normal_scores(count: int) -> np.ndarray:
    """By twice the rank, since ties share the mean of their ranks."""
    return np.asarray(ndtri((1 + np.arange(2 * count - 1) / 2 - 3 / 8) / (count + 1 / 4)))


def _scores(halves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the sorted draws; and the normal scores of their ranks, and of their distances from the median.

    Values sort several times faster than indices, so each carries its index in its last bits.
    """
    flat = halves.reshape(len(halves), -1)
    mask = (1 << (count := flat.shape[1]).bit_length()) - 1
    keys = (flat - flat[:, :1]).view(np.int64)
    keys &= ~mask
    keys |= np.arange(count)
    keys.view(float).sort(axis=1)
    keys &= mask
    ordered = np.empty(flat.shape)
    scores = np.empty((2, *flat.shape))
    _rank(flat, keys, _normal_scores(count), ordered, scores)
    return ordered, scores.reshape(2, *halves.shape)


@kernel
def _rank(
    values: np.ndarray, orders: np.ndarray, table: np.ndarray, ordered: np.ndarray, scores: np.ndarray
) -> None:
    """The distances from the median are sorted by merging the two halves of the sorted values."""
    count = values.shape[1]
    distances = np.empty(count)
    places = np.empty(count, np.int64)
    for point in range(len(values)):
        point_draws = ordered[point]
        order = orders[point]
        for n in range(count):
            point_draws[n] = values[point, np.uint64(order[n])]
        _look_up(point_draws, order, table, scores[0, point])
        low = 0
        high = count - 1
        median = (point_draws[count // 2 - 1] + point_draws[count // 2]) / 2
        for n in range(count - 1, -1, -1):
            left = abs(point_draws[np.uint64(low)] - median)
            right = abs(point_draws[np.uint64(high)] - median)
            lower = int(left > right)
            distances[n] = max(left, right)
            places[n] = order[np.uint64(high + lower * (low - high))]
            low = low + lower
            high = high + lower - 1
        _look_up(distances, places, table, scores[1, point])


@kernel
def _look_up(ordered: np.ndarray, order: np.ndarray, table: np.ndarray, scores: np.ndarray) -> None:
    first = 0
    for last in range(len(ordered)):
        if last + 1 == len(ordered) or ordered[last + 1] != ordered[last]:
            score = table[np.uint64(first + last)]
            scores[np.uint64(order[last])] = score
            while first < last:
                scores[order[first]] = score
                first += 1
            first += 1


def _rhat(scores: np.ndarray) -> np.ndarray:
    length = scores.shape[-1]
    means = scores.mean(axis=-1)
    within = (np.einsum("...i,...i->...", scores, scores) - length * means**2).mean(axis=-1) / (length - 1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(
            np.fmax(*np.sqrt(1 - 1 / length + means.var(axis=-1, ddof=1) / np.maximum(within, 0)))
        )


def _ess(draws: np.ndarray) -> np.ndarray:
    """It centres the ``draws`` in place."""
    means = draws.mean(axis=2, keepdims=True)
    draws -= means
    return _geyer(draws, means[:, :, 0].var(axis=1, ddof=1))


@kernel
def _autocovariance(centred: np.ndarray, lag: int) -> float:
    total = 0.0
    for chain in range(len(centred)):
        total += np.dot(centred[chain, : centred.shape[1] - lag], centred[chain, lag:])
    return total / centred.size


@kernel
def _geyer(centred: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Sum autocorrelations in pairs while they stay positive. For chains that mix, this beats an FFT."""
    points, chains, length = centred.shape
    result = np.empty(points)
    for point in range(points):
        series = centred[point]
        variance = _autocovariance(series, 0)
        within = variance * length / (length - 1)
        pooled = variance + between[point]
        even = 1.0
        odd = 1 - (within - _autocovariance(series, 1)) / pooled
        total = 0.0
        ceiling = np.inf
        lag = 0
        while lag + 4 < length and even + odd > 0:
            ceiling = min(ceiling, even + odd)
            total += ceiling
            lag += 2
            even = 1 - (within - _autocovariance(series, lag)) / pooled
            odd = 1 - (within - _autocovariance(series, lag + 1)) / pooled
        time = 2 * total - 1 + (even if even > 0 or even + odd >= 0 else 0.0)
        result[point] = chains * length / max(time, 1 / np.log10(chains * length)) if pooled > 0 else np.nan
    return result
