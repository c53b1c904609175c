"""Rows of text cells to a table: find the header, and leave out what is not data."""

import itertools
import re
from collections import Counter
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .columns import Cells, convert_columns, tidy
from .numbers import loose_number
from .options import Options

#: A row's number in the file, counted from 1, and its cells.
Row = tuple[int, list[str]]

ROW_NAMES = "row_name"
_LEAD_ROWS = 200
_SUMMARY = re.compile(r"(grand )?(totals?|sum|mean|average|median|sd|sem|std\.? ?dev\.?):?", re.IGNORECASE)
_TEXT = np.dtypes.StringDType()


def table_from_rows(rows: Iterable[Row], options: Options, usual_decimal: str | None) -> pd.DataFrame:
    """``usual_decimal`` is the mark to assume where no number settles it."""
    filled = (row for row in rows if any(map(str.strip, row[1])))
    lead = list(itertools.islice(filled, _LEAD_ROWS + (options.header or 0)))
    if not lead:
        raise InputError("It is empty. Check the step that wrote it.")
    if options.header == 0:
        start, names = 0, [str(n + 1) for n in range(max(_extent(cells) for _, cells in lead))]
    else:
        start = _header_position(lead, options.header) + 1
        names = [tidy(cell) for cell in lead[start - 1][1]]
        if _lacks_row_names(names, lead[start:]):
            names.insert(0, "")
    lines, grid = _body(itertools.chain(lead[start:], filled), names)
    if options.header is None:
        _require_header(lead[start - 1][0], names, grid)
    columns = _named_columns(names, grid)
    return convert_columns([Cells(*column, lines) for column in columns], options, usual_decimal)


def _count(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _extent(cells: list[str]) -> int:
    return next((n for n in range(len(cells), 0, -1) if cells[n - 1].strip()), 0)


def _header_position(lead: list[Row], chosen: int | None) -> int:
    """The header is the first row that spans the table. Titles and notes above it fill few cells."""
    if chosen is not None:
        for position, (line, _) in enumerate(lead):
            if line == chosen:
                return position
        raise InputError(f"Row {chosen} is empty. Give header= the number of the row of column names.")
    counts = [_count(cells) for _, cells in lead]
    widest = max(count for count, times in Counter(counts).items() if times > 1 or count == counts[-1])
    comments = [cells[0].startswith(("# ", "##")) and len(cells) != len(lead[-1][1]) for _, cells in lead]
    first = next((n for n, count in enumerate(counts) if 2 * count > widest and not comments[n]), 0)
    for position in range(first, len(lead)):  # in a narrow table, a note can fill half of a row
        if counts[position] >= widest:
            words = all(loose_number(cell) is None for cell in lead[position][1])
            return position if words and not _has_numbers_nowhere(lead[position:]) else first
    return first


def _has_numbers_nowhere(rows: list[Row]) -> bool:
    return all(loose_number(cell) is None for _, cells in rows for cell in cells)


def _lacks_row_names(names: list[str], rows: list[Row]) -> bool:
    """R's write.table gives the column of row names no cell in the header."""
    longer = bool(rows) and all(len(cells) == len(names) + 1 for _, cells in rows)
    return (
        longer and any(cells[-1].strip() for _, cells in rows) and len({c[0] for _, c in rows}) == len(rows)
    )


def _body(rows: Iterator[Row], names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each row of data, and their (rows, columns) cells."""
    width, least = len(names), _extent(names)
    lines: list[int] = []
    kept: list[np.ndarray] = []
    notes: list[Row] = []

    def keep(line: int, cells: list[str]) -> None:
        if len(cells) < least or (len(cells) > width and _extent(cells) > width):
            raise InputError(
                f"Row {line} has {len(cells)} cells, and the header has {width}. Give it a cell for each "
                "column, and put quotation marks round any that holds the delimiter. If the header was "
                "mistaken, give its row with header=."
            )
        lines.append(line)
        kept.append(np.array(cells[:width] + [""] * (width - len(cells)), dtype=_TEXT))

    for line, cells in rows:
        if tidy(cells[least - 1] if len(cells) >= least else "") == names[least - 1] and all(
            tidy(cell) == name for cell, name in zip(cells, names, strict=False)
        ):
            warn(f"Row {line} repeats the header, and was left out.")
        elif lines and least > 1 and _is_note(cells):
            notes.append((line, cells))
        else:
            for note in notes:  # they were not at the foot after all
                keep(*note)
            notes.clear()
            keep(line, cells)
    while len(kept) > 1 and _is_summary(kept):
        notes.insert(0, (lines.pop(), kept.pop().tolist()))
    if notes:
        words = next(cell for cell in notes[0][1] if cell.strip())
        warn(
            f"The table was taken to end at row {lines[-1]}, above {tidy(words)[:60]!r} in row {notes[0][0]}."
        )
    if not kept:
        raise InputError("It has a header and no rows of data. Check the step that wrote it.")
    return np.array(lines), np.stack(kept)


def _is_note(cells: list[str]) -> bool:
    """Several words in the first cell, and nothing in the others."""
    return " " in cells[0].strip() and not any(map(str.strip, cells[1:]))


def _is_summary(rows: list[np.ndarray]) -> bool:
    column = next(n for n, cell in enumerate(rows[-1]) if cell.strip())
    label = rows[-1][column]
    return bool(_SUMMARY.fullmatch(label.strip())) and all(row[column] != label for row in rows[:-1])


def _require_header(line: int, names: list[str], grid: np.ndarray) -> None:
    """Numbers in a header are positions: in order, and unlike the values below them."""
    numbers = {n: value for n, name in enumerate(names) if (value := loose_number(name)) is not None}
    if len(numbers) < 2:
        return
    values = np.array(list(numbers.values()))
    steps = np.diff(values)
    if np.allclose(steps, steps[0], rtol=0.02, atol=0) and steps[0] and len(steps) > 1:
        return
    alike = []
    for column in list(numbers)[:: max(1, len(numbers) // 50)]:
        below = [value for cell in grid[:_LEAD_ROWS, column] if (value := loose_number(cell)) is not None]
        spread = np.ptp(below) if below else 0
        alike.append(bool(below) and min(below) - spread <= numbers[column] <= max(below) + spread)
    if np.mean(alike) > (0.9 if (steps > 0).all() or (steps < 0).all() else 0.5):
        raise InputError(
            f"Row {line} looks like data, not column names. Add a header, or say that there is none with "
            f"header=0. If these numbers are positions, confirm it with header={line}."
        )


def _named_columns(names: list[str], grid: np.ndarray) -> list[tuple[str, int, np.ndarray]]:
    """Return each column's name, number and cells, without empty margins and R's row numbers."""
    columns: dict[str, tuple[str, int, np.ndarray]] = {}
    for number, name in enumerate(names):
        cells = grid[:, number]
        if not name:
            labels = [tidy(cell) for cell in cells]
            counters = ([str(n + first) for n in range(len(labels))] for first in (0, 1))
            if not any(labels) or (not columns and labels in counters):
                continue
            name = f"unnamed_{number + 1}" if columns else ROW_NAMES
            if columns:
                warn(f"Column {number + 1} has values but no name, so it is called {name!r}.")
        if name in columns:
            raise InputError(
                f"Columns {columns[name][1]} and {number + 1} are both named {name!r}. Rename one."
            )
        columns[name] = name, number + 1, cells
    return list(columns.values())
