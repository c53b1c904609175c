"""Excel workbooks. Their cells go the way of a text table's, so both get the same checks."""

import datetime
import io
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..data.optional import optional
from ..errors import InputError, listing, suggestion
from .layout import table_from_rows
from .options import Options
from .packing import check_archive, require_room

_MEMORY_PER_BYTE = 4
_MEMORY_PER_OLD_BYTE = 30


def read_workbook(path: Path, options: Options) -> pd.DataFrame:
    check_archive(path, _MEMORY_PER_BYTE)
    with _opened(path, values=True) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        sheet = _choose(sheets, options.sheet, lambda s: s.sheet_state == "visible" and _is_table(_rows(s)))
        title = sheet.title
        rows = list(_rows(sheet))
    if any(None in row for row in rows):
        _require_computed(path, title)
    return _table(rows, options)


def read_old_workbook(path: Path, options: Options) -> pd.DataFrame:
    """Read the .xls format of Excel 97 to 2003."""
    xlrd = optional("xlrd", "formats")
    require_room(_MEMORY_PER_OLD_BYTE * path.stat().st_size)
    try:
        book = xlrd.open_workbook(file_contents=path.read_bytes(), logfile=io.StringIO())
    except xlrd.XLRDError as error:
        raise InputError(
            f"It has a password, or is not a workbook ({error}). Save it as plain .xlsx or CSV."
        ) from error

    def value(cell: Any) -> Any:
        if cell.ctype == xlrd.XL_CELL_DATE:
            return xlrd.xldate_as_datetime(cell.value, book.datemode)
        if cell.ctype == xlrd.XL_CELL_ERROR:
            return xlrd.error_text_from_code[cell.value]
        return bool(cell.value) if cell.ctype == xlrd.XL_CELL_BOOLEAN else cell.value

    def rows(sheet: Any) -> Iterator[list[Any]]:
        return ([value(cell) for cell in row] for row in sheet.get_rows())

    sheets = {sheet.name: sheet for sheet in book.sheets()}
    sheet = _choose(
        sheets, options.sheet, lambda candidate: not candidate.visibility and _is_table(rows(candidate))
    )
    return _table(list(rows(sheet)), options)


def _table(rows: Sequence[Sequence[Any]], options: Options) -> pd.DataFrame:
    decimal = options.decimal or "."
    if any(isinstance(cell, float) and cell % 1 for row in rows for cell in row):
        options = replace(options, known_decimal=decimal)
    width = max(map(len, rows), default=0)
    lines = ([_written(cell, decimal) for cell in row] + [""] * (width - len(row)) for row in rows)
    return table_from_rows(enumerate(lines, 1), options, ".")


@contextmanager
def _opened(path: Path, values: bool) -> Iterator[Any]:
    import openpyxl

    with path.open("rb") as file, warnings.catch_warnings():
        warnings.filterwarnings("ignore", module="openpyxl")  # about styles and extensions, not values
        with closing(
            openpyxl.load_workbook(file, read_only=True, data_only=values, keep_links=False)
        ) as book:
            yield book


def _rows(sheet: Any) -> Iterator[tuple[Any, ...]]:
    sheet.reset_dimensions()  # some programs state them wrongly, which would cut the table short
    return (tuple(row) for row in sheet.iter_rows(values_only=True))


def _is_table(rows: Iterator[Sequence[Any]]) -> bool:
    wide = (row for row in rows if sum(cell not in (None, "") for cell in row) > 1)
    return next(wide, None) is not None and next(wide, None) is not None


def _choose(sheets: dict[str, Any], name: str | None, is_table: Callable[[Any], bool]) -> Any:
    if name is not None:
        if name not in sheets:
            raise InputError(f"It has no sheet {name!r}. {suggestion(name, sheets)}")
        return sheets[name]
    tables = [title for title, sheet in sheets.items() if is_table(sheet)]
    if len(tables) > 1:
        raise InputError(f"It has several sheets: {listing(map(repr, tables))}. Choose one with sheet=.")
    return sheets[tables[0]] if tables else next(iter(sheets.values()))


def _require_computed(path: Path, title: str) -> None:
    """A formula that no spreadsheet program has worked out has no value, and would pass for missing."""
    with _opened(path, values=False) as book, _opened(path, values=True) as computed:
        computed[title].reset_dimensions()
        for line, (formulas, cells) in enumerate(
            zip(_rows(book[title]), computed[title].rows, strict=True), 1
        ):
            for number, (formula, cell) in enumerate(zip(formulas, cells, strict=True), 1):
                if cell.value is None and formula and cell.data_type == "n":
                    raise InputError(
                        f"Row {line}, column {number} has a formula that was never worked out. "
                        "Open the workbook in a spreadsheet program, and save it."
                    )


def _written(cell: Any, decimal: str) -> str:
    if isinstance(cell, float):
        return str(int(cell)) if cell.is_integer() and abs(cell) < 2**53 else repr(cell).replace(".", decimal)
    if isinstance(cell, datetime.datetime):
        return cell.isoformat(" ").removesuffix(" 00:00:00")
    return "" if cell is None else str(cell)
