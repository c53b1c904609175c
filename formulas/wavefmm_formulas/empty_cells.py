"""An interaction with an empty cell: the columns that are dropped, and what can still be estimated."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import linalg

from .errors import InputError, listing
from .identification import independent_columns
from .terms import Term

_TOLERANCE = 1e-7
_NAMED_CELLS = 3


class NotEstimableError(InputError):
    """The answer depends on the mean of a cell that has no curve."""


@dataclass(frozen=True, eq=False)
class EmptyCells:
    """The ``cells`` in words, and the columns of the full design that are ``kept`` and ``dropped``.

    Each dropped column is the kept ones times a column of ``aliases``. ``scale`` is each column's size.
    """

    cells: str
    kept: list[int]
    dropped: list[int]
    aliases: np.ndarray
    scale: np.ndarray

    def reduced(self, rows: np.ndarray) -> np.ndarray:
        """Return rows of the full design as weights on the kept columns, if all are estimable."""
        sizes = np.abs(rows / self.scale).max(axis=1, keepdims=True)
        if (np.abs(self._excess(rows)) > _TOLERANCE * sizes).any():
            raise NotEstimableError(
                f"This is not estimable, since no curve has {self.cells}. Name a level of each of those "
                "factors, in a cell that has curves; or fit without their interaction."
            )
        return rows[:, self.kept]

    def estimable_part(self, rows: np.ndarray) -> np.ndarray:
        """Return weights on the kept columns that span those sums of the rows that are estimable."""
        scaled = rows / self.scale
        size = np.abs(scaled).max()
        if np.abs(self._excess(rows)).max() <= _TOLERANCE * size:
            return rows[:, self.kept]
        independent = linalg.orth(scaled.T, _TOLERANCE).T * self.scale
        directions, excesses, _ = np.linalg.svd(self._excess(independent))
        sums = directions[:, np.count_nonzero(excesses > _TOLERANCE) :].T
        return np.asarray((sums @ independent)[:, self.kept])

    def _excess(self, rows: np.ndarray) -> np.ndarray:
        """Return how far each row departs from the relations that hold among the columns."""
        return np.asarray(
            (rows[:, self.dropped] - rows[:, self.kept] @ self.aliases) / self.scale[self.dropped]
        )


def incomplete_terms(terms: Sequence[Term], factors: Mapping[str, pd.Categorical]) -> dict[Term, list[str]]:
    """Return the interactions that have empty cells, each with the first few of those in words."""
    found = {}
    for term in terms:
        crossed = [name for name in term if name in factors]
        if len(crossed) < 2:
            continue
        seen = set(zip(*(factors[name].tolist() for name in crossed), strict=True))
        cells = itertools.product(*(factors[name].categories for name in crossed))
        empty = itertools.islice((cell for cell in cells if cell not in seen), _NAMED_CELLS + 1)
        if words := [" with ".join(map("{} = {}".format, crossed, cell)) for cell in empty]:
            found[term] = words
    return found


def find_empty_cells(
    matrix: np.ndarray, spans: Mapping[Term, range], incomplete: Mapping[Term, list[str]]
) -> EmptyCells | None:
    """Return the columns to drop, as lme4 drops them; or None unless empty cells explain all aliasing."""
    kept = independent_columns(matrix)
    dropped = sorted(set(range(matrix.shape[1])) - set(kept))
    if not dropped or not set(dropped) <= {column for term in incomplete for column in spans[term]}:
        return None
    largest = np.abs(matrix).max(axis=0)
    scale = np.where(largest > 0, largest, 1)
    aliases = np.linalg.lstsq(matrix[:, kept] / scale[kept], matrix[:, dropped])[0] / scale[kept, None]
    cells = list(dict.fromkeys(cell for words in incomplete.values() for cell in words))
    named = listing(cells[:_NAMED_CELLS]) + (", among others" if cells[_NAMED_CELLS:] else "")
    return EmptyCells(named, kept, dropped, aliases, scale)
