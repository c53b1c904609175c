"""The means, totals and the like that people add below or beside their data."""

import re

import numpy as np

from ..errors import warn

_AVERAGE = r"totals?|sum|means?|averages?|avg|median|mittelwert|moyenne"
_SPREAD = r"s\.?d\.?|s\.?e\.?m\.?|std|st(d|andard)?[\W_]*(dev(iation)?|err(or)?)(\.[sp]?)?|variance"
#: These could be someone's name or initials.
_DOUBTFUL = re.compile(r"(s\.?e\.?|n|count|min(imum)?|max(imum)?|range|var|cv|iqr|(95% ?)?ci)\W*", re.I)
_CERTAIN = re.compile(
    rf"((grand|group|overall)[ _])?({_AVERAGE}|{_SPREAD})(:| ?\(.*\)| ?(±|\+/?-).*| (of|all)\b.*)?", re.I
)
_MOST_ROWS = 40


def is_summary(label: str) -> bool:
    return bool(_CERTAIN.fullmatch(label.strip()))


def rows_of_data(grid: np.ndarray, lines: np.ndarray) -> int:
    """Return the number of rows above the summaries at the foot, and warn of any higher up."""
    end = len(grid)
    while end > max(1, len(grid) - _MOST_ROWS) and _may_be_summary(grid[end - 1]):
        end -= 1
    while end < len(grid) and not _is_surely_summary(grid, end):
        end += 1
    labels = np.unique(grid[: min(end, 10_000), 0]).tolist()
    if 0 < 2 * len(found := list(filter(is_summary, labels))) < len(labels):
        warn(
            f"Row {lines[np.argmax(grid[:, 0] == found[0])]} is labelled {found[0]!r}, and was kept as data. "
            "If such rows are summaries of the others, delete them."
        )
    return end


def _label(row: np.ndarray) -> tuple[int, str]:
    return next((n, cell.strip()) for n, cell in enumerate(row) if cell.strip())


def _may_be_summary(row: np.ndarray) -> bool:
    return is_summary(label := _label(row)[1]) or bool(_DOUBTFUL.fullmatch(label))


def _is_surely_summary(grid: np.ndarray, row: int) -> bool:
    """Its label is not a level of the rows above, and is either certain, or lacks a cell that they have."""
    column, label = _label(grid[row])
    if (grid[:row, column] == grid[row, column]).any():
        return False
    return is_summary(label) or bool(((grid[row] == "") & (grid[: min(row, 200)] != "").all(axis=0)).any())
