"""A sparse LDL' factor whose pattern all coefficients share.

The matrix is Henderson's mixed-model equations: random effects first, in an order that
keeps the factor sparse, then the fixed effects, then the right-hand side as a last row.
Eliminating the random effects leaves the fixed effects' normal equations in the corner.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ....support.kernels import Held, kernel
from ....support.limits import require_memory
from ....support.variates import fill_normal

#: While it is worked out, a pattern is held in Python's sets and lists.
_BYTES_PER_ENTRY = 100


@dataclass(frozen=True, eq=False)
class Pattern:
    """Column j is ``starts[j]:starts[j + 1]``, at ``rows``: diagonal first, right-hand side last."""

    starts: np.ndarray
    rows: np.ndarray

    def slots(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return where these entries are stored, or -1 for those above the diagonal."""
        size = len(self.starts)
        keys = np.repeat(np.arange(size - 1), np.diff(self.starts)) * size + self.rows
        return np.where(rows >= columns, np.searchsorted(keys, columns.astype(np.int64) * size + rows), -1)


def require_room_for_entries(entries: float) -> None:
    """Refuse equations whose pattern alone would not fit in memory."""
    require_memory(
        _BYTES_PER_ENTRY * entries,
        "Linking the random effects and correlated curves",
        "Drop a crossed term, or use (1|group) in the place of a correlation within large groups.",
    )


def analyse(links: sparse.csr_array, fixed: int) -> tuple[np.ndarray, Pattern]:
    """Return each random effect's place in the order, and the pattern, given which effects are linked."""
    count = links.shape[0]
    place = np.arange(count)
    if count:
        dominant = sparse.csc_matrix((links != 0) + count * 2.0 * sparse.eye_array(count))
        factor = splu(dominant, "MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True})
        place = factor.perm_c
        require_room_for_entries(factor.nnz / 2)
    below: list[set[int]] = [set() for _ in range(count)]
    for row, column in zip(*(place[side].tolist() for side in links.nonzero()), strict=True):
        if row > column:
            below[column].add(row)
    columns = []
    for column, entries in enumerate(below):
        rows = sorted(entries)
        if rows:
            below[rows[0]].update(rows[1:])
        columns.append([column, *rows, *range(count, count + fixed + 1)])
    columns += [list(range(column, count + fixed + 1)) for column in range(count, count + fixed)]
    starts = np.concatenate([[0], np.cumsum([len(column) for column in columns])])
    return place.astype(np.int64), Pattern(starts, np.concatenate(columns))


@kernel
def eliminate(starts: np.ndarray, rows: np.ndarray, values: np.ndarray, system: np.ndarray) -> None:
    """Eliminate the random effects from ``values`` (entries, coefficients), and copy out what is left.

    Each eliminated diagonal entry is replaced by its inverse.
    """
    p, lanes = system.shape[1:]
    count = len(starts) - 1 - p
    factor = np.empty(lanes)
    for column in range(count):
        diagonal = starts[column]
        end = starts[column + 1]
        for k in range(lanes):
            values[diagonal, k] = 1 / abs(values[diagonal, k])
        for entry in range(diagonal + 1, end - 1):
            for k in range(lanes):
                factor[k] = values[entry, k] * values[diagonal, k]
            target = starts[rows[entry]]
            for other in range(entry, end):
                while rows[target] < rows[other]:
                    target += 1
                for k in range(lanes):
                    values[target, k] -= factor[k] * values[other, k]
    for b in range(p):
        for a in range(b, p + 1):
            entry = starts[count + b] + a - b
            for k in range(lanes):
                system[a, b, k] = values[entry, k]


@kernel
def back_substitute(
    starts: np.ndarray,
    rows: np.ndarray,
    values: np.ndarray,
    count: int,
    solution: np.ndarray,
    stream: Held | None,
) -> None:
    """Draw the ``count`` random effects given the fixed ones, which fill the last rows of ``solution``.

    Without a ``stream``, set them to their conditional mean.
    """
    lanes = solution.shape[1]
    shift = np.empty(lanes)
    noise = np.zeros(lanes)
    for column in range(count - 1, -1, -1):
        diagonal = starts[column]
        last = starts[column + 1] - 1
        for k in range(lanes):
            shift[k] = values[last, k]
        if stream is not None:
            fill_normal(noise, stream[0])
        for entry in range(diagonal + 1, last):
            row = rows[entry]
            for k in range(lanes):
                shift[k] -= values[entry, k] * solution[row, k]
        for k in range(lanes):
            solution[column, k] = values[diagonal, k] * shift[k] + np.sqrt(values[diagonal, k]) * noise[k]


@kernel
def solve_random(starts: np.ndarray, rows: np.ndarray, values: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Solve the random effects' own equations, as `eliminate` factored them, for another right-hand side."""
    count, lanes = right.shape
    result = right.copy()
    for column in range(count):
        diagonal = starts[column]
        entry = starts[column] + 1
        while rows[entry] < count:
            for k in range(lanes):
                result[rows[entry], k] -= values[entry, k] * values[diagonal, k] * result[column, k]
            entry += 1
    for column in range(count - 1, -1, -1):
        diagonal = starts[column]
        entry = starts[column] + 1
        while rows[entry] < count:
            for k in range(lanes):
                result[column, k] -= values[entry, k] * result[rows[entry], k]
            entry += 1
        for k in range(lanes):
            result[column, k] *= values[diagonal, k]
    return result
