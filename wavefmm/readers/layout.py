"""Rows of text cells to a table: leave out what is not data, and name the columns."""

import itertools
import re
from array import array
from collections.abc import Iterable, Iterator

import numpy as np
import pandas as pd

from ..data.curves import UNITS
from ..errors import InputError, warn
from .cells import BLOCK_CELLS, Cells, Row, extent, tidy
from .columns import convert_columns
from .headers import Heading, find_header, require_names, require_single_header, warn_of_second_header
from .numbers import loose_number
from .options import Options
from .summaries import rows_of_data
from .transposed import turned

ROW_NAMES = "row_name"
_LEAD_ROWS = 200
_TEXT = np.dtypes.StringDType()


def table_from_rows(rows: Iterable[Row], options: Options, usual_decimal: str | None) -> pd.DataFrame:
    """``usual_decimal`` is the mark to assume where no number settles it. Units go in ``attrs``."""
    filled = (row for row in rows if any(map(str.strip, row[1])))
    lead = list(itertools.islice(filled, _LEAD_ROWS + max(options.header or (0,))))
    if not lead:
        raise InputError("It is empty. Check the step that wrote it.")
    header = find_header(lead, options)
    guessed = options.header is None and options.layout == "rows" and bool(header.rows)
    if guessed:
        require_single_header(lead, header, options)
        warn_of_second_header(lead, header)
    names = _names(header, lead[header.end :])
    lines, grid = _body(itertools.chain(lead[header.end :], filled), names)
    if options.layout == "columns":
        return _curves_in_columns(header, lines, grid, options, usual_decimal)
    if guessed:
        require_names(header.rows[0][0], names, grid[:_LEAD_ROWS])
    columns = [Cells(*column, lines) for column in _named_columns(names, grid)]
    table = convert_columns(columns, options, usual_decimal)
    units = dict(enumerate(header.units, 1))
    if header.units:
        table.attrs[UNITS] = {
            column.name: units[column.number] for column in columns if units.get(column.number)
        }
    return table


def _names(header: Heading, rows: list[Row]) -> list[str]:
    names = header.names(max((extent(cells) for _, cells in rows), default=0))
    if rows and names[0].startswith("#") and all(loose_number(cell) is not None for cell in rows[0][1]):
        names[0] = re.sub(r"^#( |$)", "", names[0])  # NumPy's savetxt writes the header as a comment
        names = names[1:] if len(names) == len(rows[0][1]) + 1 else names
    return ["", *names] if _lacks_row_names(names, rows) else names


def _lacks_row_names(names: list[str], rows: list[Row]) -> bool:
    """R's write.table gives the column of row names no cell in the header."""
    longer = bool(rows) and all(len(cells) == len(names) + 1 for _, cells in rows)
    return (
        longer and any(cells[-1].strip() for _, cells in rows) and len({c[0] for _, c in rows}) == len(rows)
    )


def _body(rows: Iterator[Row], names: list[str]) -> tuple[np.ndarray, np.ndarray]:
    """Return the number of each row of data, and their (rows, columns) cells."""
    width = len(names)
    least = extent(names)
    lines = array("q")
    blocks = []
    kept: list[list[str]] = []
    notes: list[Row] = []

    def keep(line: int, cells: list[str]) -> None:
        if len(cells) < least or (len(cells) > width and extent(cells) > width):
            raise InputError(
                f"Row {line} has {len(cells)} cells, and the header has {width}. Give it a cell for each "
                "column, and put quotation marks round any that holds the delimiter. If the header was "
                "mistaken, give its row with header=."
            )
        lines.append(line)
        kept.append(cells if len(cells) == width else cells[:width] + [""] * (width - len(cells)))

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
        if len(kept) * width >= BLOCK_CELLS:
            blocks.append(np.array(kept, dtype=_TEXT))
            kept.clear()
    if not lines:
        raise InputError("It has a header and no rows of data. Check the step that wrote it.")
    grid = np.concatenate([*blocks, np.array(kept, dtype=_TEXT).reshape(-1, width)])
    end = rows_of_data(grid, numbers := np.asarray(lines))
    if foot := [(lines[end], grid[end].tolist())] if end < len(grid) else notes:
        words = tidy(next(cell for cell in foot[0][1] if cell.strip()))
        warn(f"The table was taken to end at row {lines[end - 1]}, above {words[:60]!r} in row {foot[0][0]}.")
    return numbers[:end], grid[:end]


def _is_note(cells: list[str]) -> bool:
    """Several words in the first cell, and nothing in the others."""
    return " " in cells[0].strip() and not any(map(str.strip, cells[1:]))


def _named_columns(names: list[str], grid: np.ndarray) -> list[tuple[str, int, np.ndarray]]:
    """Return each column's name, number and cells, without empty margins and R's row numbers."""
    columns: dict[str, tuple[str, int, np.ndarray]] = {}
    for number, name in enumerate(names):
        cells = grid[:, number]
        if not name:
            if not any(map(tidy, cells)) or (not columns and _counts_rows(cells)):
                continue
            name = f"unnamed_{number + 1}" if columns else ROW_NAMES
            if columns:
                warn(f"Column {number + 1} has values but no name, so it is called {name!r}.")
        if name in columns:
            raise InputError(
                f"Columns {columns[name][1]} and {number + 1} are both named {name!r}. Rename one. If the "
                "header has several rows, list them, as in header=[1, 2]. If each column is a curve, use "
                "layout='columns'."
            )
        columns[name] = name, number + 1, cells
    return list(columns.values())


def _counts_rows(cells: np.ndarray) -> bool:
    return any(all(tidy(cell) == str(n) for n, cell in enumerate(cells, first)) for first in (0, 1))


def _curves_in_columns(
    header: Heading, lines: np.ndarray, grid: np.ndarray, options: Options, usual_decimal: str | None
) -> pd.DataFrame:
    rows = [[tidy(cell) for cell in cells] + [""] * grid.shape[1] for _, cells in header.rows]
    used = [n for n in range(grid.shape[1]) if any(row[n] for row in rows) or any(map(tidy, grid[:, n]))]
    columns = [Cells(f"column {n + 1}", n + 1, grid[:, n], lines) for n in used]
    body = convert_columns(columns, options, usual_decimal)
    unit = header.units[used[0]] if header.units else ""
    table = turned(body, [[row[n] for n in used] for row in rows], unit, options.curve_key)
    numbers = np.arange(2, len(table) + 2)
    if names := [name for name in table.columns[: len(rows)] if name != options.curve_key]:
        others = [Cells(name, 1, np.array(table[name].tolist(), dtype=_TEXT), numbers) for name in names]
        table[names] = convert_columns(others, options, usual_decimal)
    return table
