"""Rank-normalised R-hat and effective sample sizes (Vehtari et al., 2021).

Each function takes draws of shape (points, chains, draws), and gives NaN for a point that
never varies or has fewer than four draws.
"""

import numpy as np
from scipy.special import ndtri

from ..support.kernels import kernel

_LEAST_DRAWS = 4


def rhat(draws: np.ndarray) -> np.ndarray:
    """The larger of the split R-hat of the ranks and of the ranks of the distance from the median."""
    if draws.shape[2] < _LEAST_DRAWS:
        return np.full(len(draws), np.nan)
    halves = _split(draws)
    folded = np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True))
    return np.asarray(np.fmax(_plain_rhat(_normal_scores(halves)), _plain_rhat(_normal_scores(folded))))


def ess_bulk(draws: np.ndarray) -> np.ndarray:
    """The effective sample size of the ranks."""
    if draws.shape[2] < _LEAST_DRAWS:
        return np.full(len(draws), np.nan)
    return _ess(_normal_scores(_split(draws)))


def ess_tail(draws: np.ndarray) -> np.ndarray:
    """The smaller effective sample size of the 5% and 95% quantiles."""
    if draws.shape[2] < _LEAST_DRAWS:
        return np.full(len(draws), np.nan)
    limits = np.quantile(draws, [0.05, 0.95], axis=(1, 2), keepdims=True)
    return np.asarray(np.fmin(*(_ess(_split(draws <= limit)) for limit in limits)))


def _split(draws: np.ndarray) -> np.ndarray:
    half = draws.shape[2] // 2
    return np.ascontiguousarray(
        np.concatenate([draws[:, :, :half], draws[:, :, -half:]], axis=1), dtype=float
    )


def _normal_scores(draws: np.ndarray) -> np.ndarray:
    flat = draws.reshape(len(draws), -1)
    count = flat.shape[1]
    ranks = 1 + np.arange(2 * count - 1) / 2  # ties share the mean of their ranks
    return _look_up_ranks(flat, np.argsort(flat), ndtri((ranks - 3 / 8) / (count + 1 / 4))).reshape(
        draws.shape
    )


@kernel
def _look_up_ranks(values: np.ndarray, order: np.ndarray, table: np.ndarray) -> np.ndarray:
    scores = np.empty(values.shape)
    for point in range(len(values)):
        first = 0
        for last in range(values.shape[1]):
            value = values[point, order[point, last]]
            if last + 1 == values.shape[1] or values[point, order[point, last + 1]] != value:
                for tied in range(first, last + 1):
                    scores[point, order[point, tied]] = table[first + last]
                first = last + 1
    return scores


def _plain_rhat(draws: np.ndarray) -> np.ndarray:
    within = draws.var(axis=2, ddof=1).mean(axis=1)
    between = draws.mean(axis=2).var(axis=1, ddof=1)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.sqrt(1 - 1 / draws.shape[2] + between / within))


def _ess(draws: np.ndarray) -> np.ndarray:
    means = draws.mean(axis=2, keepdims=True)
    return _geyer(draws - means, means[:, :, 0].var(axis=1, ddof=1))


@kernel
def _autocovariance(centred: np.ndarray, lag: int) -> float:
    total = 0.0
    for chain in range(len(centred)):
        for draw in range(centred.shape[1] - lag):
            total += centred[chain, draw] * centred[chain, draw + lag]
    return total / centred.size


@kernel
def _geyer(centred: np.ndarray, between: np.ndarray) -> np.ndarray:
    """Sum autocorrelations in pairs while they stay positive. For chains that mix, this beats an FFT."""
    points, chains, length = centred.shape
    result = np.empty(points)
    for point in range(points):
        series = centred[point]
        variance = _autocovariance(series, 0)
        within, pooled = variance * length / (length - 1), variance + between[point]
        even, odd = 1.0, 1 - (within - _autocovariance(series, 1)) / pooled
        total, ceiling, lag = 0.0, np.inf, 0
        while lag + 4 < length and even + odd > 0:
            ceiling = min(ceiling, even + odd)
            total += ceiling
            lag += 2
            even = 1 - (within - _autocovariance(series, lag)) / pooled
            odd = 1 - (within - _autocovariance(series, lag + 1)) / pooled
        time = 2 * total - 1 + (even if even > 0 or even + odd >= 0 else 0.0)
        result[point] = chains * length / max(time, 1 / np.log10(chains * length)) if pooled > 0 else np.nan
    return result
