"""Columns of text cells to numbers, truth values and labels."""

import re
import unicodedata
from collections import Counter
from dataclasses import dataclass
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .numbers import decimal_marks, loose_number, plain_number
from .options import Options

#: Among labels, only what could hardly be a level: "None", "-" and "Na" all can.
_MISSING_LABELS = {"", ".", "NA", "N/A", "n/a", "#N/A", "#NA", "<NA>", "NaN", "nan", "NULL", "null", r"\N"}
_MISSING_NUMBERS = {word.lower() for word in _MISSING_LABELS} | {
    *("none", "nil", "missing", "n.a.", "n.a", "-nan", "#nv", "#null!", "(blank)"),
    *("?", "-", "--", "---", "..", "...", "\u2013", "\u2014"),
}
_MISSING_CODES = (-999, -9999, -99999)
_INVISIBLE = dict.fromkeys(map(ord, "\u200b\u200e\u200f\u2060\ufeff")) | {0xA0: " "}
#: Amounts, and fractions with a unit. "12 h" or "<40" is as likely to be the name of a level.
_MEASURE = re.compile(r"-?[$€£¥] ?-?[0-9][0-9.,]*|-?[0-9][0-9.,]* ?[%$€£]|-?[0-9]+[.,][0-9]+ ?[^0-9]{1,8}")
#: What stands among numbers for a negative one, or for one beyond a limit of detection.
_NEARLY_NUMBER = re.compile(r"\([0-9][0-9.,]*\)|[0-9][0-9.,]*-|[<>≤≥]=? ?[0-9][0-9.,]*")
_VOTING_ROWS = 50


@dataclass(frozen=True, eq=False)
class Cells:
    """One column as the file has it. ``number`` and ``lines`` count from 1."""

    name: str
    number: int
    cells: np.ndarray
    lines: np.ndarray

    def place(self, row: int) -> str:
        return f"Row {self.lines[row]}, column {self.number} ({self.name!r}) has {tidy(self.cells[row])!r}"


def tidy(cell: str) -> str:
    """Take away what cannot be seen, so that cells that look the same are the same."""
    return (cell if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE)).strip()


def convert_columns(columns: list[Cells], options: Options, usual_decimal: str | None) -> pd.DataFrame:
    free = [column for column in columns if column.name not in options.text]
    decimal = options.decimal or options.known_decimal or _find_decimal(free, usual_decimal)
    remarks: dict[str, str] = {}  # the first of each kind, as a table may have thousands of columns
    names = [_position_in_name(column.name, decimal) for column in columns]
    values = [_convert(column, decimal, options, remarks) for column in columns]
    for remark in remarks.values():
        warn(remark)
    return pd.DataFrame(dict(enumerate(values))).set_axis(names, axis=1)


def _position_in_name(name: str, decimal: str) -> str:
    """Write a position as Python does. A lone point stays a decimal point, as R's write.csv2 means it."""
    stem, bar, position = name.rpartition("_")
    marks = decimal_marks(position)
    mark = marks if len(marks) == 1 else decimal if "," in position else "."
    return stem + bar + (plain_number(position, mark) or position)


def _find_decimal(columns: list[Cells], usual: str | None) -> str:
    """Let the numbers that can be read in only one way vote: those of a few rows, or failing that all."""
    doubtful: dict[str, str] = {}
    for rows in (slice(_VOTING_ROWS), slice(_VOTING_ROWS, None)):
        votes: Counter[str] = Counter()
        for column in columns[:: max(1, len(columns) // 200) if rows.stop else 1]:
            for row, cell in enumerate(column.cells[rows].tolist(), rows.start or 0):
                marks = decimal_marks(cell.strip())
                votes[marks] += 1
                if len(marks) > 1 and (mark := "," if "," in cell else ".") not in doubtful:
                    doubtful[mark] = column.place(row)
        if votes["."] != votes[","]:
            return "." if votes["."] > votes[","] else ","
    for mark, place in doubtful.items():
        if mark != usual:
            raise InputError(
                f"{place}, where {mark!r} could mark either decimals or thousands. "
                "Give the decimal mark, with decimal='.' or decimal=','."
            )
    return "."


def _convert(column: Cells, decimal: str, options: Options, remarks: dict[str, str]) -> Any:
    if column.name not in options.text and not options.missing:
        numbers = _plain_floats(column.cells, decimal)
        if numbers is not None:
            return _checked_for_codes(numbers, column, remarks)
    codes, distinct = pd.factorize(column.cells.astype(object))
    cells = [tidy(cell) for cell in distinct]
    declared = _declared_missing(cells, options.missing)
    labels = [
        None if no or cell in _MISSING_LABELS else cell for cell, no in zip(cells, declared, strict=True)
    ]
    if column.name in options.text:
        return _spread(labels, codes)
    absent = declared | np.array([cell.lower() in _MISSING_NUMBERS for cell in cells])
    plain = [None if no else plain_number(cell, decimal) for cell, no in zip(cells, absent, strict=True)]
    words = ~absent & np.array([number is None for number in plain])
    if absent.all() and not any(labels):
        return np.full(len(codes), np.nan)
    if not words.any() and not absent.all():
        if not options.decimal:
            _remark_on_thousands(cells, codes, column, decimal, remarks)
        return _checked_for_codes(_numbers(plain, codes, column, remarks), column, remarks)
    if words.any() and all(cell.lower() in ("true", "false") for cell in compress(cells, ~absent)):
        truth = pd.array([None if no else c.lower() == "true" for c, no in zip(cells, absent, strict=True)])
        return truth[codes] if absent.any() else truth[codes].to_numpy(bool)
    _refuse_strays(cells, words, absent, codes, column)
    if words.any() and all(map(_MEASURE.fullmatch, compress(cells, words))):
        place = column.place(words[codes].argmax())
        remarks.setdefault("units", f"{place}, so it holds labels. For numbers, leave only digits in it.")
    return _spread(labels, codes)


def _plain_floats(cells: np.ndarray, decimal: str) -> np.ndarray | None:
    """The fast way, for the usual column of a curve: fractions, and nothing odd."""
    text = "\n".join(cells.tolist())
    if decimal not in text or re.search(rf"[^-+0-9eE\n{decimal}]", text):
        return None
    parts = text.replace(",", ".").split("\n")
    try:
        return np.array([float(part or "nan") for part in parts]) if len(parts) == len(cells) else None
    except ValueError:
        return None


def _declared_missing(cells: list[str], missing: tuple[str, ...]) -> np.ndarray:
    """A code such as -999 is missing however many decimals it was written with."""
    codes = {loose_number(word) for word in missing} - {None}
    return np.array([cell in missing or (bool(codes) and loose_number(cell) in codes) for cell in cells])


def _spread(labels: list[str | None], codes: np.ndarray) -> pd.Series:
    return pd.Series(np.array(labels, dtype=object)[codes].tolist())


def _numbers(plain: list[str | None], codes: np.ndarray, column: Cells, remarks: dict[str, str]) -> Any:
    """Whole numbers stay exact, since they may be identifiers."""
    written = [number for number in plain if number]
    if not all(number.lstrip("+-").isdigit() for number in written):
        return np.array([float(number or "nan") for number in plain])[codes]
    if any(len(number) > 30 or abs(int(number)) >= 2**63 for number in written):
        return _spread(plain, codes)
    spellings = {number.lstrip("+") for number in written} - {"-0"}
    if len(set(map(int, spellings))) < len(spellings):
        remarks.setdefault(
            "zeros",
            f"Column {column.name!r} has the same number with and without leading zeros, and they were read "
            f"as one. If they are different labels, say so with text={column.name!r}.",
        )
    whole = pd.array([int(number) if number else None for number in plain], dtype="Int64")[codes]
    if len(written) == len(plain):
        return whole.to_numpy(np.int64)
    return whole if max(abs(int(n)) for n in written) > 2**53 else whole.to_numpy(float, na_value=np.nan)


def _remark_on_thousands(
    cells: list[str], codes: np.ndarray, column: Cells, decimal: str, remarks: dict[str, str]
) -> None:
    for number, cell in enumerate(cells):
        if decimal not in cell and len(decimal_marks(cell)) > 1:
            remarks.setdefault(
                "thousands",
                f"{column.place((codes == number).argmax())}, which was read as "
                f"{plain_number(cell, decimal)}, since other cells mark decimals with {decimal!r}. "
                f"Confirm that with decimal={decimal!r}.",
            )
            return


def _checked_for_codes(numbers: Any, column: Cells, remarks: dict[str, str]) -> Any:
    low = numbers < -99 if isinstance(numbers, np.ndarray) else np.zeros(1, dtype=bool)
    if low.any() and not low.all() and np.isin(numbers[low], _MISSING_CODES).all():
        remarks.setdefault(
            "codes",
            f"{column.place(int(low.argmax()))}, which was read as a number. If it marks a missing value, "
            f"say so with missing='{numbers[low][0]:.0f}'.",
        )
    return numbers


def _refuse_strays(
    cells: list[str], words: np.ndarray, absent: np.ndarray, codes: np.ndarray, column: Cells
) -> None:
    """A column that is mostly numbers, under either decimal mark, was not meant as labels."""
    numeric = ~absent & np.array([loose_number(cell) is not None for cell in cells])
    nearly = np.array([bool(_NEARLY_NUMBER.fullmatch(cell)) for cell in cells]) & numeric.any()
    if words.any() and 2 * (numeric | nearly)[codes].sum() >= (~absent)[codes].sum():
        row = int(words[codes].argmax())
        remedy = f"name it with missing={cells[codes[row]]!r}"
        if numeric[codes[row]]:
            remedy = "use one decimal mark throughout, which decimal= can name"
        raise InputError(
            f"{column.place(row)}, where a number belongs. Correct it, or {remedy}. "
            f"If the column holds labels, say so with text={column.name!r}."
        )
