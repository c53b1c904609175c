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

    @property
    def wanted(self) -> int:
        return (_SETS - len(self._cosines)) * self._size - len(self._waiting)

    def add(self, scores: np.ndarray) -> None:
        """Take (draws, points) standard scores, no more than are ``wanted``."""
        self._waiting += list(_unit(scores, 1).astype(np.float32))
        while len(self._waiting) >= self._size:
            residuals = _unit(np.array(self._waiting[: self._size]), 0)
            self._waiting = self._waiting[self._size :]
            parts = np.split(_chances(self._size)[0][len(self._cosines)], 2)
            self._cosines.append(np.concatenate([np.abs(part @ residuals).max(axis=1) for part in parts]))

    @property
    def rotated(self) -> np.ndarray | None:
        """The largest t statistic for each random direction, if enough draws were taken to say."""
        if not self._cosines:
            return None
        cosines = self._all_cosines()
        return np.asarray(cosines / np.sqrt(1 - cosines**2) * np.sqrt(self._size - 1))

    def _all_cosines(self) -> np.ndarray:
        return np.clip(np.concatenate(self._cosines, dtype=float), 1e-7, 1 - 1e-7)

    def corrected(self, largest: np.ndarray) -> np.ndarray:
        """Scale each draw's ``largest`` deviation by the ratio of the two distributions at its rank."""
        if not self._cosines or not largest.any():
            return largest
        cosines = self._all_cosines()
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


def _at_levels(ordered: np.ndarray) -> np.ndarray:
    return np.asarray(np.interp(_LEVELS * (len(ordered) - 1), np.arange(len(ordered)), ordered))


def _unit(values: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(values / (np.linalg.norm(values, axis=axis, keepdims=True) + 1e-30))
