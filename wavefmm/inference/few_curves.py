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
    """Collects sets of draws, each with as many as there are degrees of ``freedom``."""

    def __init__(self, freedom: float, points: int) -> None:
        self._size = max(round(freedom), 3) if freedom < _MOST_FREEDOM else 0
        self._points, self._rows = slice(None, None, -(-points // _MOST_POINTS)), list[np.ndarray]()

    def add(self, scores: np.ndarray) -> None:
        """Take (draws, points) standard scores."""
        self._rows.extend(np.array(scores[: _SETS * self._size - len(self._rows), self._points]))

    def corrected(self, largest: np.ndarray) -> np.ndarray:
        """Scale each draw's ``largest`` deviation by the ratio of the two distributions at its rank."""
        size, rng = self._size, np.random.default_rng(0)
        if not size or len(self._rows) < size or not largest.any():
            return largest
        sets = len(self._rows) // size
        rows = _unit(_unit(np.reshape(self._rows[: sets * size], (sets, size, -1)), 2), 1)
        directions = _unit(rng.standard_normal((sets, _DIRECTIONS, size)), 2)
        cosines = np.minimum(
            [np.abs(own @ points).max(axis=1) for own, points in zip(directions, rows, strict=True)], 1 - 1e-9
        ).ravel()
        # At a single point, both are Student t with one degree of freedom less.
        shape = 8, len(cosines)
        true, shared = (
            cosines / np.sqrt(1 - cosines**2),
            cosines * np.sqrt(rng.chisquare(size, shape) / rng.chisquare(size - 1, shape)),
        )
        ratios = np.maximum(np.quantile(true, _LEVELS) / np.quantile(shared, _LEVELS), 1)
        ordered = np.sort(largest)
        scaled = np.maximum.accumulate(ordered * np.interp(ordered, np.quantile(ordered, _LEVELS), ratios))
        return np.asarray(np.interp(largest, ordered, scaled))


def _unit(values: np.ndarray, axis: int) -> np.ndarray:
    return np.asarray(values / (np.linalg.norm(values, axis=axis, keepdims=True) + 1e-300))
