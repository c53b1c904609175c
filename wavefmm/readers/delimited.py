"""CSV and its relatives."""

import csv
import itertools
import re
from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from ..errors import InputError
from .cells import Row
from .decoding import decode
from .layout import table_from_rows
from .markers import with_marker_names
from .options import Options
from .packing import require_room, unpacked

#: A comma comes last, as decimal commas divide the rows of any other kind evenly too.
_DELIMITERS = "\t;|,"
_SAMPLE_ROWS = 100
_MEMORY_PER_BYTE = 5
_MEMORY_PER_CELL = 48


def read_delimited(path: Path, options: Options) -> pd.DataFrame:
    text = decode(unpacked(path, _MEMORY_PER_BYTE), options.encoding)
    text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    delimiter = options.delimiter
    if declared := re.match(r'"?sep=(.)"?[,;\t ]*(?=\n)', text, re.IGNORECASE):  # Excel's own hint
        text = text[declared.end() :]
        delimiter = delimiter or declared[1]
    delimiter = delimiter or _find_delimiter(text)
    if delimiter == " ":
        text = re.sub(r"(?m)^ +| +$", "", text)
    elif '"' in text:
        text = re.sub(rf'(?m)" +(?={re.escape(delimiter)}|$)', '"', text)  # padding after a closing quote
    require_room(_MEMORY_PER_BYTE * len(text) + _MEMORY_PER_CELL * (text.count(delimiter) + text.count("\n")))
    rows = _rows(text, delimiter)
    rows = with_marker_names(rows) if options.header is None else rows
    return table_from_rows(rows, options, usual_decimal=None if delimiter == ";" else ".")


def _find_delimiter(text: str) -> str:
    """Choose the one that cuts most rows into the same number of cells."""
    filled = (line[0] for line in re.finditer(r"[^\n]+", text) if line[0].strip())
    lines = [re.sub(r'"[^"]*"', "", line) for line in itertools.islice(filled, _SAMPLE_ROWS)]

    def agreement(delimiter: str) -> tuple[bool, int]:
        counts = Counter(count for line in lines if (count := line.count(delimiter)))
        return 2 * counts.total() > len(lines), max(counts.values(), default=0)

    best = max(_DELIMITERS, key=agreement)
    spaced = sum(" " in line.strip() or not line.strip() for line in lines)
    return " " if not agreement(best)[0] and best not in "".join(lines[-1:]) and spaced > 1 else best


def _rows(text: str, delimiter: str) -> Iterator[Row]:
    """Yield each row with the number of the line on which it starts."""
    lines = (found[0] for found in re.finditer(r"[^\n]*\n|[^\n]+", text))  # StringIO would copy it fourfold
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    line = 1
    try:
        for cells in reader:
            if reader.line_num > line and any(
                "\n" in cell and cell.count(delimiter) >= max(2, len(cells) - 1) for cell in cells
            ):
                raise csv.Error("a quoted cell holds whole rows")
            yield line, cells
            line = reader.line_num + 1
    except csv.Error as error:
        if "field limit" in str(error) and reader.line_num == line:
            raise InputError(
                f"Row {line} has a cell of over {csv.field_size_limit():,} characters. Shorten it; or if the "
                "row was not split into its cells, give delimiter=."
            ) from error
        raise InputError(
            f'Row {line} has a quotation mark out of place ({error}). Remove it, or double it as "".'
        ) from error
