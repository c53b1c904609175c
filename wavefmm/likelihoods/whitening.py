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
class Constant(Whitening):
    parameter = None
    root: np.ndarray
    log_determinant: float

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        return self.root, self.log_determinant
