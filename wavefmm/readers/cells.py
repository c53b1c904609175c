"""The cells of a text table or a sheet, before they are understood."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

#: A row's number in the file, counted from 1, and its cells.
Row = tuple[int, list[str]]

#: Among labels, only what could hardly be a level: "None", "-" and "Na" all can.
MISSING_LABELS = {"", ".", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NULL", "null", r"\N"}
MISSING_NUMBERS = {word.lower() for word in MISSING_LABELS} | {
    *("none", "nil", "missing", "n.a.", "n.a", "-nan", "#nv", "#null!", "(blank)"),
    *("?", "-", "--", "---", "..", "...", "\u2013", "\u2014"),
}
#: The most cells to hold as Python's strings, which take several times the room of NumPy's.
BLOCK_CELLS = 1 << 16
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " "}


@dataclass(frozen=True, eq=False)
class Cells:
    """One column as the file has it. ``number`` and ``lines`` count from 1."""

    name: str
    number: int
    cells: np.ndarray
    lines: np.ndarray

    def place(self, row: int) -> str:
        return f"Row {self.lines[row]}, column {self.number} ({self.name!r}) has {tidy(self.cells[row])!r}"

    def blocks(self) -> Iterator[list[str]]:
        for start in range(0, len(self.cells), BLOCK_CELLS):
            yield self.cells[start : start + BLOCK_CELLS].tolist()


def tidy(cell: str) -> str:
    """Take away what cannot be seen, so that cells that look the same are the same."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE)).strip()


def extent(cells: list[str]) -> int:
    """The number of cells up to the last that is filled."""
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)
