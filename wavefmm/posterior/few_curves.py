"""Correct a maximum over points for a correlation that was estimated from few curves.

Draws lie in the span of the curves' residuals, and share one uncertain variance. In truth each point's
variance errs in its own way, so that the largest t statistic is larger than the draws' largest deviation.
Both distributions follow from the angle between a random direction and the nearest point's residuals
(Langsrud, 2005), and some of the draws can stand in for those residuals.
"""

import numpy as np

#: With more degrees of freedom than this, the correction is below the Monte Carlo error.
_MOST_FREEDOM = 60
_SETS, _DIRECTIONS, _MOST_POINTS = 8, 256, 4096
_LEVELS = np.array([0.25, 0.5, 0.75, 0.9, 0.95, 0.99])


class FewCurves:
    """Takes sets of draws, each with as many as there are degrees of ``freedom``."""

    def __init__(self, freedom: float, points: int) -> None:
        self._size = max(round(freedom), 3) if freedom < _MOST_FREEDOM else 0
        self._points, self._rng = slice(None, None, -(-points // _MOST_POINTS)), np.random.default_rng(0)
        self._waiting, self._cosines = list[np.ndarray](), list[np.ndarray]()

    def add(self, scores: np.ndarray) -> None:
        """Take (draws, points) standard scores."""
        for row in scores[: (_SETS - len(self._cosines)) * self._size - len(self._waiting), self._points]:
            self._waiting.append(_unit(row, 0))
            if len(self._waiting) == self._size:
                residuals, self._waiting = _unit(np.array(self._waiting), 0).astype(np.float32), []
                directions = _unit(self._rng.standard_normal((_DIRECTIONS, self._size)), 1)
                parts = np.split(directions.astype(np.float32), 4)
                self._cosines.append(np.concatenate([np.abs(own @ residuals).max(axis=1) for own in parts]))

    def corrected(self, largest: np.ndarray) -> np.ndarray:
        """Scale each draw's ``largest`` deviation by the ratio of the two distributions at its rank."""
        if not self._cosines or not largest.any():
            return largest
        size, rng = self._size, self._rng
        cosines = np.clip(np.concatenate(self._cosines, dtype=float), 1e-7, 1 - 1e-7)
        # At a single point, both are Student t with one degree of freedom less.
        shape = 8, len(cosines)
        true = cosines / np.sqrt(1 - cosines**2)
        shared = cosines * np.sqrt(rng.chisquare(size, shape) / rng.chisquare(size - 1, shape))
        ratios = np.maximum(np.quantile(true, _LEVELS) / np.quantile(shared, _LEVELS), 1)
        ordered = np.sort(largest)
        scaled = np.maximum.accumulate(ordered * np.interp(ordered, np.quantile(ordered, _LEVELS), ratios))
        return np.asarray(np.interp(largest, ordered, scaled))


def _unit(values: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(values / (np.linalg.norm(values, axis=axis, keepdims=True) + 1e-300))
