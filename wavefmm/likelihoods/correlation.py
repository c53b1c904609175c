"""Correlation between curves (R) or between the levels of a random term (P)."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from ..data.curves import numeric_array
from ..errors import InputError, listing
from ..support.argument_help import shared_help
from ..support.limits import require_memory
from .whitening import Constant, Decay, Exchangeable, Halving, Markov, Whitening

_LARGEST_DENSE_CLUSTER = 16
#: The places and the value of an entry of the symmetric root, and their copies as it multiplies the design.
_BYTES_PER_PAIR = 150


class Correlation(ABC):
    """What ``correlation=`` takes. For a structure of your own, give its matrix to `Known`."""

    @property
    @abstractmethod
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that it reads."""

    @abstractmethod
    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        """Lay the structure over the data. The model calls this.

        Args:
            table: The `columns`, with a row for each curve, or for each level.
            kept: For curves, marks which of the rows that the user gave are in the table.

        Returns:
            What the sampler uses to make those rows independent.
        """

    def _bind_normal(self, table: pd.DataFrame, kept: np.ndarray | None) -> Whitening:
        """Return what `bind` does, or a cheaper root: without heavy tails, any gives the same model."""
        return self.bind(table, kept)


def _series(table: pd.DataFrame, within: str | None) -> np.ndarray:
    series = np.zeros(len(table), dtype=int) if within is None else pd.factorize(table[within])[0]
    if series.max() + 1 == len(table):
        raise InputError(f"Each level of {within!r} has one row, so nothing is correlated. Check within=.")
    return np.asarray(series)


def _markov(table: pd.DataFrame, position: str, within: str | None) -> Markov:
    times = numeric_array(table[position], position)
    series = _series(table, within)
    order = np.lexsort((times, series))
    follows = np.diff(series[order]) == 0
    later = order[1:][follows]
    earlier = order[:-1][follows]
    gaps = times[later] - times[earlier]
    every = np.arange(len(table))
    if not gaps.all():
        raise InputError(
            f"Two rows of one series have {position} = {times[later][gaps == 0][0]:g}, so they "
            "would be perfectly correlated. Name the column that separates the series with within=."
        )
    return Markov(np.concatenate([every, later]), np.concatenate([every, earlier]), (-1.0, 1.0), later, gaps)


@shared_help
@dataclass(frozen=True)
class AR1(Correlation):
    """Correlation ``rho ** lag`` between curves that are taken at even steps, with ``rho`` estimated.

    Args:
        time: A column of whole numbers, such as the visit.
        within: {within}
    """

    time: str
    within: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.time, self.within) if self.within else (self.time,)

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        whitening = _markov(table, self.time, self.within)
        if not np.allclose(whitening.gaps, np.round(whitening.gaps), rtol=1e-9, atol=0):
            raise InputError(
                f"AR1 needs whole-number steps in {self.time!r}. Use Exponential({self.time!r})."
            )
        gaps = np.round(whitening.gaps)
        signed = np.gcd.reduce(gaps.astype(int)) % 2  # even lags cannot show the sign
        return replace(whitening, gaps=gaps, bounds=(-1.0 if signed else 0.0, 1.0))


@shared_help
@dataclass(frozen=True)
class Exponential(Correlation):
    """Correlation ``exp(-distance / range)`` between unevenly spaced curves, with ``range`` estimated.

    Args:
        position: A numeric column, such as the day.
        within: {within}
    """

    position: str
    within: str | None = None

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.position, self.within) if self.within else (self.position,)

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        markov = _markov(table, self.position, self.within)
        typical = float(np.median(markov.gaps))
        return Decay(markov.row, markov.column, (0.0, 1.0), markov.later, markov.gaps / typical, typical)


@shared_help
@dataclass(frozen=True)
class CompoundSymmetry(Correlation):
    """One estimated correlation, which may be negative, between any two curves of a cluster.

    Args:
        within: {within}
    """

    within: str

    @property
    def columns(self) -> tuple[str, ...]:
        return (self.within,)

    def bind(self, table: pd.DataFrame, kept: np.ndarray | None = None) -> Whitening:
        series = self._clusters(table)
        sizes = np.bincount(series)
        require_memory(
            _BYTES_PER_PAIR * np.sum(sizes**2.0),
            f"{self} with heavy tails, in groups of up to {sizes.max():,},",
            f"Use (1|{self.within}) in its place, or the Gaussian likelihood.",
        )
        members = sparse.csr_array((np.ones(len(series)), (np.arange(len(series)), series)))
        rows, columns = (members @ members.T).nonzero()
        return Exchangeable(
            rows, columns, (-1 / (sizes.max() - 1), 1.0), sizes, series[rows], rows == columns
        )

    def _bind_normal(self, table: pd.DataFrame, kept: np.ndarray | None) -> Whitening:
        series = self._clusters(table)
        largest = np.bincount(series).max()
        if largest <= _LARGEST_DENSE_CLUSTER:
            return self.bind(table, kept)
        return Halving.of(series, (-1 / (largest - 1), 1.0))

    def _clusters(self, table: pd.DataFrame) -> np.ndarray:
        series = _series(table, self.within)
        if not series.any():
            raise InputError(
                f"{self.within!r} has one level, so its correlation is lost in the mean. Drop it."
            )
        return series


def _constant(matrix: np.ndarray) -> Constant:
    count, part = sparse.csgraph.connected_components(matrix != 0, directed=False)
    root = np.zeros_like(matrix)
    log_determinant = 0.0
    for number in range(count):  # block by block, so that zeros stay exact
        block = np.ix_(part == number, part == number)
        values, vectors = np.linalg.eigh(matrix[block])
        if values[0] <= 1e-10 * abs(values[-1]):
            raise InputError(
                f"The matrix of Known is not positive definite: it has the eigenvalue {values[0]:.3g}. "
                "Remove repeated rows, or add a little to its diagonal."
            )
        root[block] = vectors / np.sqrt(values) @ vectors.T
        log_determinant -= 0.5 * np.log(values).sum()
    rows, columns = root.nonzero()
    return Constant(rows, columns, (-1.0, 1.0), root[rows, columns], log_determinant)


@dataclass(frozen=True, eq=False, repr=False)
class Known(Correlation):
    """A given correlation matrix, such as a kinship matrix.

    Args:
        matrix: For residuals it has a row for each curve, and for a random term a row for each level. A
            DataFrame is matched by label; anything else follows the order of the curves or the levels.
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
        return _constant(values[np.ix_(rows, rows)])
