"""Correlation between curves (R) or between the levels of a random term (P).

Each structure is held as a sparse whitening matrix T, with T C T' = I.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.curves import numeric_array
from ..errors import InputError, listing


class Whitening(ABC):
    """A correlation structure on particular rows, as a function of one number within ``bounds``.

    The prior of that number is uniform. ``parameter`` is None if there is nothing to estimate.
    """

    parameter: str | None = "rho"
    bounds: tuple[float, float] = (-1.0, 1.0)

    def __init__(self, rows: np.ndarray, columns: np.ndarray) -> None:
        size = int(rows.max()) + 1
        self._order = np.lexsort((columns, rows))
        pointers = np.concatenate([[0], np.cumsum(np.bincount(rows))])
        self.pattern = sparse.csr_array(
            (np.ones(len(rows)), columns[self._order], pointers), shape=(size, size)
        )

    @abstractmethod
    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        """Return T at the constructor's rows and columns, and its log determinant."""

    def at(self, value: float) -> tuple[sparse.csr_array, float]:
        """Return T, whose pattern never changes, and its log determinant."""
        entries, log_determinant = self._entries(value)
        parts = entries[self._order], self.pattern.indices, self.pattern.indptr
        return sparse.csr_array(parts, shape=self.pattern.shape), log_determinant

    def reported(self, value: np.ndarray) -> np.ndarray:
        """Put sampled values on the scale of ``parameter``."""
        return value


class Correlation(ABC):
    """A choice of correlation structure, before it has met any data."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that it reads."""

    @abstractmethod
    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        """Return the structure for a table with a row for each curve, or for each level.

        For curves, ``kept`` marks which of the rows that the user gave are in the table.
        """


def _series(table: pd.DataFrame, within: str | None) -> np.ndarray:
    series = np.zeros(len(table), dtype=int) if within is None else pd.factorize(table[within])[0]
    if series.max() + 1 == len(table):
        raise InputError(f"Each level of {within!r} has one row, so nothing is correlated. Check within=.")
    return np.asarray(series)


class _Markov(Whitening):
    """Correlation ``value ** gap`` along each series, where whitening needs only the previous row."""

    def __init__(self, table: pd.DataFrame, position: str, within: str | None) -> None:
        times, series = numeric_array(table[position], position), _series(table, within)
        order = np.lexsort((times, series))
        follows = np.diff(series[order]) == 0
        self.later, earlier = order[1:][follows], order[:-1][follows]
        self.gaps = times[self.later] - times[earlier]
        if not self.gaps.all():
            raise InputError(
                f"Two rows of one series have {position} = {times[self.later][self.gaps == 0][0]:g}, so they "
                "would be perfectly correlated. Name the column that separates the series with within=."
            )
        everything = np.arange(len(table))
        super().__init__(np.concatenate([everything, self.later]), np.concatenate([everything, earlier]))

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        neighbour = value**self.gaps
        scale = 1 / np.sqrt(1 - neighbour**2)
        diagonal = np.ones(self.pattern.shape[0])
        diagonal[self.later] = scale
        return np.concatenate([diagonal, -neighbour * scale]), float(np.log(scale).sum())


@dataclass(frozen=True)
class AR1(Correlation):
    """Correlation ``rho ** lag`` at whole-number ``time``, within each level of ``within``."""

    time: str
    within: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.time, self.within) if self.within else (self.time,)

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        whitening = _Markov(table, self.time, self.within)
        if not np.allclose(whitening.gaps, np.round(whitening.gaps), rtol=1e-9, atol=0):
            raise InputError(
                f"AR1 needs whole-number steps in {self.time!r}. Use Exponential({self.time!r})."
            )
        whitening.gaps = np.round(whitening.gaps)
        step = int(np.gcd.reduce(whitening.gaps.astype(int)))
        if step % 2 == 0:
            whitening.bounds = (0.0, 1.0)  # even lags cannot show the sign
        return whitening


class _Decay(_Markov):
    """Sampled as the correlation at the median gap, so that the prior has no units."""

    parameter = "range"
    bounds = (0.0, 1.0)

    def __init__(self, table: pd.DataFrame, position: str, within: str | None) -> None:
        super().__init__(table, position, within)
        self.typical_gap = float(np.median(self.gaps))
        self.gaps = self.gaps / self.typical_gap

    def reported(self, value: np.ndarray) -> np.ndarray:
        return np.asarray(-self.typical_gap / np.log(value))


@dataclass(frozen=True)
class Exponential(Correlation):
    """Correlation ``exp(-distance / range)`` along ``position``, within each level of ``within``."""

    position: str
    within: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.position, self.within) if self.within else (self.position,)

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        return _Decay(table, self.position, self.within)


class _Exchangeable(Whitening):
    """The symmetric root, so that no row comes first."""

    def __init__(self, series: np.ndarray) -> None:
        members = sparse.csr_array((np.ones(len(series)), (np.arange(len(series)), series)))
        rows, columns = (members @ members.T).nonzero()
        self.sizes = np.bincount(series)
        self.series, self.diagonal = series[rows], rows == columns
        self.bounds = (-1 / (self.sizes.max() - 1), 1.0)
        super().__init__(rows, columns)

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        within, between = (1 - value) ** -0.5, (1 + (self.sizes - 1) * value) ** -0.5
        entries = self.diagonal * within + ((between - within) / self.sizes)[self.series]
        return entries, float(((self.sizes - 1) * np.log(within) + np.log(between)).sum())


@dataclass(frozen=True)
class CompoundSymmetry(Correlation):
    """One correlation, which may be negative, between any two rows in a level of ``within``."""

    within: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.within,)

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        series = _series(table, self.within)
        if not series.any():
            raise InputError(
                f"{self.within!r} has one level, so its correlation is lost in the mean. Drop it."
            )
        return _Exchangeable(series)


class _Fixed(Whitening):
    parameter = None

    def __init__(self, matrix: np.ndarray) -> None:
        count, part = sparse.csgraph.connected_components(matrix != 0, directed=False)
        root = np.zeros_like(matrix)
        self.log_determinant = 0.0
        for number in range(count):  # block by block, so that zeros stay exact
            block = np.ix_(part == number, part == number)
            values, vectors = np.linalg.eigh(matrix[block])
            if values[0] <= 1e-10 * abs(values[-1]):
                raise InputError(
                    f"The matrix of Known is not positive definite: it has the eigenvalue {values[0]:.3g}. "
                    "Remove repeated rows, or add a little to its diagonal."
                )
            root[block] = vectors / np.sqrt(values) @ vectors.T
            self.log_determinant -= 0.5 * np.log(values).sum()
        rows, columns = root.nonzero()
        self.root = root[rows, columns]
        super().__init__(rows, columns)

    def _entries(self, value: float) -> tuple[np.ndarray, float]:
        return self.root, self.log_determinant


@dataclass(frozen=True, eq=False, repr=False)
class Known(Correlation):
    """A given matrix, such as a kinship matrix.

    For residuals it has a row for each curve, in input order. For a random term it has a row
    for each level: matched by label if it is a DataFrame, and otherwise in the order of the levels.
    """

    matrix: Any

    def __post_init__(self) -> None:
        values = numeric_array(self.matrix, "The matrix of Known")
        square = values.ndim == 2 and values.size and values.shape[0] == values.shape[1]
        if not (square and np.abs(values - values.T).max() <= 1e-8 * np.abs(values).max()):
            raise InputError("Known needs a square, symmetric matrix with no missing value.")

    def __repr__(self) -> str:
        return f"Known({len(self.matrix)} x {len(self.matrix)} matrix)"

    @property
    def columns(self) -> tuple[str, ...]:
        return ()

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        values = np.asarray(self.matrix, dtype=float)
        expected = len(table) if kept is None else len(kept)
        if kept is None and isinstance(self.matrix, pd.DataFrame):
            labels = {str(label): row for row, label in enumerate(self.matrix.index)}
            absent = [level for level in table.index if str(level) not in labels]
            if absent:
                raise InputError(f"The matrix of Known has no row labelled {listing(absent)}. Add them.")
            rows = np.array([labels[str(level)] for level in table.index])
        elif len(values) == expected:
            rows = np.arange(expected) if kept is None else np.flatnonzero(kept)
        else:
            raise InputError(
                f"The matrix of Known has {len(values)} rows, for {expected} "
                f"{'levels' if kept is None else 'curves'}. Give it one row and column for each."
            )
        return _Fixed(values[np.ix_(rows, rows)])
