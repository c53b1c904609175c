"""Where points are missing, and what each adds to the coefficients."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....data.domain import Domain
from ....posterior.regions import marked_in_words
from ....transforms.base import BoundTransform

LONGEST_RUN = 64
_MOST_MISSING = 0.9


@dataclass(frozen=True, eq=False)
class Gaps:
    """Missing value v is at ``point[v]`` of ``curve[v]``; ``runs`` bounds those that are drawn together.

    Row ``basis_row[v]`` of ``basis`` holds the coefficients of a unit spike at that point.
    """

    curve: np.ndarray
    point: np.ndarray
    runs: np.ndarray
    basis_row: np.ndarray
    basis: sparse.csr_array


def find_gaps(missing: np.ndarray, transform: BoundTransform) -> Gaps:
    """Describe the True entries of a (curves, points) mask."""
    curve, point = np.divmod(np.flatnonzero(missing), missing.shape[1])
    starts = np.flatnonzero(np.append(True, (np.diff(curve) != 0) | (np.diff(point) != 1)))
    ends = np.append(starts[1:], len(curve))
    runs = np.concatenate(
        [*(np.arange(*run, LONGEST_RUN) for run in zip(starts, ends, strict=True)), ends[-1:]]
    )
    points, basis_row = np.unique(point, return_inverse=True)
    parts = []
    for batch in np.array_split(points, -(-len(points) // 64)):
        spikes = np.zeros((len(batch), missing.shape[1]))
        spikes[np.arange(len(batch)), batch] = 1
        parts.append(sparse.csr_array(transform.forward(spikes.reshape(-1, *transform.shape))))
    return Gaps(curve, point, runs, basis_row, sparse.csr_array(sparse.vstack(parts)))


def imputation(gaps: Gaps, shifts: np.ndarray, curves: int) -> sparse.csr_array:
    """Return what these values of the "imputed" record add to the (curves, coefficients) data."""
    shape = curves, gaps.basis.shape[0]
    return sparse.csr_array((shifts, (gaps.curve, gaps.basis_row)), shape=shape) @ gaps.basis


def mostly_missing(gaps: Gaps, curves: int) -> np.ndarray:
    """Mark the coefficients of which more than half is at missing points, on average over the curves."""
    shares = np.bincount(gaps.basis_row) / curves
    squares = gaps.basis.power(2)
    return np.asarray(shares @ squares > squares.sum(axis=0) / 2)


def scarcity_note(gaps: Gaps | None, domain: Domain, curves: int) -> str | None:
    """Imputed values hold the effects in place, so imputations hardly move where they are nearly all the
    data.
    """
    missing = np.bincount(gaps.point, minlength=domain.size) if gaps else np.zeros(domain.size)
    if not (scarce := missing > _MOST_MISSING * curves).any():
        return None
    return (
        f"There are too few data at {marked_in_words(domain, scarce.reshape(domain.shape))}: more than "
        f"{_MOST_MISSING:.0%} of the curves have no value there. Results there rest mostly on imputed "
        "values, and are very uncertain. Leave those points out, with mask=."
    )


class UnidentifiedPoints:
    """The points at which the curves that have a value do not span ``design``, and the sums lost there."""

    def __init__(self, design: np.ndarray, gaps: Gaps | None, size: int) -> None:
        self._size = size
        self._lost = list[tuple[np.ndarray, np.ndarray]]()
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
        direction = np.linalg.solve(self._triangle.T, weights)
        for points, directions in self._lost:
            marked[points] = np.linalg.norm(direction @ directions) > 1e-6 * np.linalg.norm(direction)
        return marked
