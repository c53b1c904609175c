"""A correlation C on particular rows, held as a sparse whitening matrix T with T C T' = I."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar

import numpy as np
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Whitening(ABC):
    """T has entries at ``row`` and ``column``, which are a function of one number within ``bounds``.

    The prior of that number is uniform. ``parameter`` is None if there is nothing to estimate.
    """

    parameter: ClassVar[str | None] = "rho"
    row: np.ndarray
    column: np.ndarray
    bounds: tuple[float, float]

    @cached_property
    def _order(self) -> np.ndarray:
        return np.lexsort((self.column, self.row))

    @cached_property
    def pattern(self) -> sparse.csr_array:
        pointers = np.concatenate([[0], np.cumsum(np.bincount(self.row))])
        parts = np.ones(len(self.row)), self.column[self._order], pointers
        return sparse.csr_array(parts, shape=(len(pointers) - 1,) * 2)

    @abstractmethod
    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        """Return T at ``row`` and ``column``, and its log determinant."""

    def at(self, value: float) -> tuple[sparse.csr_array, float]:
        """Return T, whose pattern never changes, and its log determinant."""
        entries, log_determinant = self._entries(value)
        parts = entries[self._order], self.pattern.indices, self.pattern.indptr
        return sparse.csr_array(parts, shape=self.pattern.shape), log_determinant

    def reported(self, value: np.ndarray) -> np.ndarray:
        """Put sampled values on the scale of ``parameter``."""
        return value


@dataclass(frozen=True, eq=False)
class Markov(Whitening):
    """Correlation ``value ** gap`` along each series. Each of the ``later`` rows needs only the previous."""

    later: np.ndarray
    gaps: np.ndarray

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        neighbour = value**self.gaps
        scale = 1 / np.sqrt(1 - neighbour**2)
        diagonal = np.ones(self.pattern.shape[0])
        diagonal[self.later] = scale
        return np.concatenate([diagonal, -neighbour * scale]), float(np.log(scale).sum())


@dataclass(frozen=True, eq=False)
class Decay(Markov):
    """Sampled as the correlation at the median gap, so that the prior has no units."""

    parameter = "range"
    typical_gap: float

    def reported(self, value: np.ndarray) -> np.ndarray:
        return np.asarray(-self.typical_gap / np.log(value))


@dataclass(frozen=True, eq=False)
class Exchangeable(Whitening):
    """The symmetric root, so that no row comes first."""

    sizes: np.ndarray
    series: np.ndarray
    diagonal: np.ndarray

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        within = (1 - value) ** -0.5
        between = (1 + (self.sizes - 1) * value) ** -0.5
        entries = self.diagonal * within + ((between - within) / self.sizes)[self.series]
        return entries, float(((self.sizes - 1) * np.log(within) + np.log(between)).sum())


@dataclass(frozen=True, eq=False)
class Halving(Whitening):
    """A root of the same correlation as `Exchangeable`, with n log n entries for a cluster of n.

    Its rows are an orthonormal Haar basis: the cluster's mean, the difference of its halves, that of the
    halves of each half, and so on. Each entry has its ``weights`` in that basis, its cluster as ``series``,
    and whether it is ``of_mean``. Normal rows have the same likelihood under any root.
    """

    sizes: np.ndarray
    series: np.ndarray
    weights: np.ndarray
    of_mean: np.ndarray

    @classmethod
    def of(cls, cluster: np.ndarray, bounds: tuple[float, float]) -> "Halving":
        """Return the root for rows in these clusters, which count from 0."""
        sizes = np.bincount(cluster)
        members = np.argsort(cluster, kind="stable")
        place = np.arange(len(cluster))
        # Each row lies in a run of the members, from start up to end, which is halved until it is alone.
        end = np.repeat(np.cumsum(sizes), sizes)
        start = end - np.repeat(sizes, sizes)
        parts = [(start, place, (end - start) ** -0.5)]
        while (shared := end - start > 1).any():
            place, start, end = place[shared], start[shared], end[shared]
            middle = (start + end) // 2
            in_first = place < middle
            half = np.where(in_first, middle - start, end - middle)
            weights = np.sqrt(1 / half - 1 / (end - start))
            parts.append((middle, place, np.where(in_first, -weights, weights)))
            start = np.where(in_first, start, middle)
            end = np.where(in_first, middle, end)
        rows, columns, weights = map(np.concatenate, zip(*parts, strict=True))
        of_mean = np.arange(len(rows)) < len(cluster)
        return cls(members[rows], members[columns], bounds, sizes, cluster[members[rows]], weights, of_mean)

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        within = (1 - value) ** -0.5
        between = (1 + (self.sizes - 1) * value) ** -0.5
        entries = self.weights * np.where(self.of_mean, between[self.series], within)
        return entries, float(((self.sizes - 1) * np.log(within) + np.log(between)).sum())


@dataclass(frozen=True, eq=False)
class Constant(Whitening):
    parameter = None
    root: np.ndarray
    log_determinant: float

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        return self.root, self.log_determinant
