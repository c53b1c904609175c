"""Where so many values are missing that the data say nothing of an effect."""

import numpy as np

from .gaps import Gaps


class Blind:
    """The points at which the curves that have a value do not span ``design``, and the sums lost there."""

    def __init__(self, design: np.ndarray, gaps: Gaps | None, size: int) -> None:
        self._size, self._lost = size, list[tuple[np.ndarray, np.ndarray]]()
        if gaps is None:
            return
        basis, self._triangle = np.linalg.qr(design)
        order = np.argsort(gaps.point, kind="stable")
        points, starts = np.unique(gaps.point[order], return_index=True)
        patterns: dict[bytes, list[int]] = {}
        for point, curves in zip(points.tolist(), np.split(gaps.curve[order], starts[1:]), strict=True):
            patterns.setdefault(curves.astype(np.int64).tobytes(), []).append(point)
        for key, alike in patterns.items():
            missing = basis[np.frombuffer(key, np.int64)]
            shares, directions = np.linalg.eigh(missing.T @ missing)
            if (lost := shares > 1 - 1e-10).any():
                self._lost.append((np.array(alike), directions[:, lost]))

    def points(self, weights: np.ndarray) -> np.ndarray:
        """Mark the flat points at which this weighted sum of the design's effects is not identified."""
        marked = np.zeros(self._size, dtype=bool)
        if not self._lost:
            return marked
        own = np.linalg.solve(self._triangle.T, weights)
        for points, directions in self._lost:
            marked[points] = np.linalg.norm(own @ directions) > 1e-6 * np.linalg.norm(own)
        return marked
