"""Leave-one-out densities by Pareto smoothed importance sampling (Vehtari et al., 2024)."""

import numpy as np

from ..support.kernels import exp, kernel, log

_LEAST_TAIL = 5


def psis_loo(log_likelihood: np.ndarray) -> np.ndarray:
    """From (observations, draws), return three rows: the left-out and the fitted log density, and k.

    Draws count as independent, as with ``reff=1`` in ArviZ.
    """
    ordered = np.sort(log_likelihood, axis=1)
    count = ordered.shape[1]
    longest = int(np.ceil(min(count / 5, 3 * np.sqrt(count))))
    return _smooth(np.exp(ordered[:, :1] - ordered), ordered, min(longest, count - 1))


@kernel
def add_ratios(log_likelihood: np.ndarray, centre: np.ndarray, sums: np.ndarray) -> None:
    """Add one draw's importance ratios, and their reciprocals, relative to the ``centre``."""
    ratios = sums[0]
    densities = sums[1]
    for k in range(len(centre)):
        density = exp(log_likelihood[k] - centre[k])
        ratios[k] += 1 / density
        densities[k] += density


def largest_good_k(draws: int) -> float:
    """The Pareto k above which this many draws cannot be trusted."""
    return float(min(1 - 1 / np.log10(max(draws, 2)), 0.7))


@kernel
def _fit_pareto(excess: np.ndarray) -> tuple[float, float]:
    """Return the shape and scale of a descending sample (Zhang and Stephens, 2009), k drawn towards 0.5."""
    n = len(excess)
    size = 30 + int(np.sqrt(n))
    quartile = excess[n - int(n / 4 + 0.5)]
    grid = 1 / excess[0] + (1 - np.sqrt(size / (np.arange(size) + 0.5))) / (3 * quartile)
    shapes = np.zeros(size)
    for value in excess:
        for j in range(size):
            shapes[j] += log(1 - grid[j] * value)
    shapes /= n
    profile = n * (np.log(-grid / shapes) - shapes - 1)
    weights = np.exp(profile - profile.max())
    rate = (grid * weights).sum() / weights.sum()
    shape = np.log1p(-rate * excess).mean()
    return (n * shape + 5) / (n + 10), -shape / rate


@kernel
def _smooth(weights: np.ndarray, ordered: np.ndarray, longest: int) -> np.ndarray:
    """Each row of ``ordered`` ascends, and ``weights`` are its importance ratios, the first being 1."""
    rows, count = weights.shape
    result = np.empty((3, rows))
    for row in range(rows):
        row_weights = weights[row]
        values = ordered[row]
        cutoff = max(row_weights[longest], 2.3e-308)
        tail = 0
        while tail < longest and row_weights[tail] > cutoff:
            tail += 1
        k = np.inf
        scale = 0.0
        if tail >= _LEAST_TAIL:
            k, scale = _fit_pareto(row_weights[:tail] - cutoff)
        if not np.isfinite(k):
            k = np.inf
            tail = 0
        total = row_weights[tail:].sum()
        ratios = float(count - tail)
        for i in range(tail):
            smoothed = min(1.0, cutoff + scale * np.expm1(-k * np.log((i + 0.5) / tail)) / k)
            total += smoothed
            ratios += smoothed / row_weights[i]
        result[0, row] = values[0] + np.log(ratios / total)
        if row_weights[-1] > 1e-280:
            result[1, row] = values[0] + np.log((1 / row_weights).mean())
        else:
            result[1, row] = values[-1] + np.log(np.exp(values - values[-1]).mean())
        result[2, row] = k
    return result
