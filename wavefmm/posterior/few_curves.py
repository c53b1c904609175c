"""Correct a maximum over points for a correlation that was estimated from few curves.

Draws lie in the span of the curves' residuals, and share one uncertain variance. In truth each point's
variance errs in its own way, so that the largest t statistic is larger than the draws' largest deviation.
Both distributions follow from the angle between a random direction and the nearest point's residuals
(Langsrud, 2005), and some of the draws can stand in for those residuals.
"""

from functools import lru_cache

import numpy as np

#: With more degrees of freedom than this, the correction is below the Monte Carlo error.
_MOST_FREEDOM = 60
_SETS = 8
_DIRECTIONS = 256
_MOST_POINTS = 4096
_LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


class FewCurves:
    """Takes sets of draws at these ``points``, each with as many as there are degrees of ``freedom``."""

    def __init__(self, freedom: float, points: int) -> None:
        self._size = max(round(freedom), 3) if freedom < _MOST_FREEDOM else 0
        self.points = slice(None, None, -(-points // _MOST_POINTS))
        self._waiting = list[np.ndarray]()
        self._cosines = list[np.ndarray]()
        self._plain_cosines = list[np.ndarray]()

    @property
    def wanted(self) -> int:
        return (_SETS - len(self._cosines)) * self._size - len(self._waiting)

    def add(self, scores: np.ndarray) -> None:
        """Take (draws, points) standard scores, no more than are ``wanted``."""
        self._waiting += list(scores)
        while len(self._waiting) >= self._size:
            draws = np.array(self._waiting[: self._size])
            self._waiting = self._waiting[self._size :]
            directions = _chances(self._size)[0][len(self._cosines)]
            # Rows of one length are rid of the shared variance. But those lengths differ between a curve and
            # its moving averages, and would hide how far the two agree.
            self._cosines.append(_largest_cosines(directions, _unit(draws, 1)))
            self._plain_cosines.append(_largest_cosines(directions, draws))

    @property
    def rotated(self) -> np.ndarray | None:
        """The largest t statistic for each random direction, if enough draws were taken to say."""
        if not self._plain_cosines:
            return None
        cosines = np.concatenate(self._plain_cosines)
        return np.asarray(cosines / np.sqrt(1 - cosines**2) * np.sqrt(self._size - 1))

    def corrected(self, largest: np.ndarray) -> np.ndarray:
        """Scale each draw's ``largest`` deviation by the ratio of the two distributions at its rank."""
        if not self._cosines or not largest.any():
            return largest
        cosines = np.concatenate(self._cosines)
        factors = _chances(self._size)[1][:, : len(cosines)]
        # At a single point, both are Student t with one degree of freedom less.
        true = np.sort(cosines / np.sqrt(1 - cosines**2))
        shared = np.sort(cosines * factors, axis=None)
        ratios = np.maximum(_at_levels(true) / _at_levels(shared), 1)
        ordered = np.sort(largest)
        scaled = np.maximum.accumulate(ordered * np.interp(ordered, _at_levels(ordered), ratios))
        return np.asarray(np.interp(largest, ordered, scaled))


@lru_cache(maxsize=16)
def _chances(size: int) -> tuple[np.ndarray, np.ndarray]:
    """Random directions for each set, and the errors of a shared standard deviation."""
    rng = np.random.default_rng(0)
    shape = (8, _SETS * _DIRECTIONS)
    directions = _unit(rng.standard_normal((_SETS, _DIRECTIONS, size)), 2).astype(np.float32)
    return directions, np.sqrt(rng.chisquare(size, shape) / rng.chisquare(size - 1, shape))


def _largest_cosines(directions: np.ndarray, residuals: np.ndarray) -> np.ndarray:
    """Return the cosine of each direction with the nearest column of the residuals."""
    columns = _unit(residuals, 0).T
    cosines = np.concatenate([np.abs(columns @ half.T).max(axis=0) for half in np.split(directions, 2)])
    return np.clip(cosines.astype(float), 1e-7, 1 - 1e-7)


def _at_levels(ordered: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(_LEVELS * (len(ordered) - 1), np.arange(len(ordered)), ordered))


def _unit(values: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(values / (np.linalg.norm(values, axis=axis, keepdims=True) + 1e-30))
