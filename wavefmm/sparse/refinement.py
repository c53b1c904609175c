"""More candidate breakpoints where the effects change too fast for the evenly spaced ones."""

from itertools import pairwise

import numpy as np

from .observations import Observations
from .splines import Splines

#: The F statistic at which a breakpoint is added. It is a candidate only, which the sampler may drop.
_EVIDENCE = 10.0
_MOST_ADDED, _FEWEST_TIMES = 10, 3


def refined(places: np.ndarray, data: Observations, degree: int, ends: np.ndarray) -> np.ndarray:
    """Halve the interval that most improves a quick fit, and its neighbours, while one clearly does."""
    distinct, most = np.unique(data.times), len(places) + _MOST_ADDED
    while len(places) + 3 <= min(most, len(distinct) - degree - 1):
        edges = np.searchsorted(distinct, [ends[0], *places, ends[1]])
        middles = [distinct[(a + b) // 2] for a, b in pairwise(edges) if b - a >= 2 * _FEWEST_TIMES]
        scores = _improvements(places, middles, data, degree, ends)
        if not len(scores) or scores.max() < _EVIDENCE:
            break
        best = int(scores.argmax())
        places = np.unique([*places, *middles[max(best - 1, 0) : best + 2]])
    return places


def _improvements(
    places: np.ndarray, middles: list[float], data: Observations, degree: int, ends: np.ndarray
) -> np.ndarray:
    """Each new breakpoint's largest F statistic for any effect, in a fit with a level for each subject."""
    order = np.concatenate(data.rows_of)  # so that the table's order does not matter
    times, subject, counts = data.times[order], data.subject[order], np.bincount(data.subject)
    covariates, starts = data.covariates[subject], np.cumsum(counts) - counts

    def within(values: np.ndarray) -> np.ndarray:
        return np.asarray(values - (np.add.reduceat(values, starts) / counts[:, None])[subject])

    def design(breakpoints: np.ndarray) -> np.ndarray:
        return np.asarray(Splines(ends.tolist(), breakpoints.tolist(), degree)(times))

    vectors, sizes, _ = np.linalg.svd(
        within((design(places)[:, :, None] * covariates[:, None]).reshape(len(times), -1)),
        full_matrices=False,
    )
    vectors = vectors[:, sizes > 1e-9 * sizes[0]]

    def unexplained(values: np.ndarray) -> np.ndarray:
        values = within(values)
        return np.asarray(values - vectors @ (vectors.T @ values))

    residuals = unexplained((data.values[order, None] - data.centre) / data.unit)[:, 0]
    if (freedom := len(times) - len(counts) - vectors.shape[1]) < 1:
        return np.zeros(0)
    scores = []
    for middle in middles:
        place = int(np.searchsorted(places, middle))
        gained = unexplained(
            design(np.insert(places, place, middle))[:, [place + (degree + 1) // 2]] * covariates
        )
        scores.append(np.max((residuals @ gained) ** 2 / ((gained**2).sum(axis=0) + 1e-12)))
    return np.asarray(np.array(scores) / (residuals @ residuals / freedom + 1e-12))
