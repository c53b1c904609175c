"""Columns of text cells to numbers, truth values and labels."""

import re
from collections import Counter
from itertools import compress, count
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, warn
from .cells import MISSING_LABELS, MISSING_NUMBERS, Cells, tidy
from .numbers import decimal_marks, loose_number, plain_number, with_decimal_points
from .options import Options
from .packing import require_room_for_strings

_MISSING_CODES = (-999, -9999, -99999)
#: Amounts, and fractions with a unit. "12 h" or "<40" is as likely to be the name of a level.
_MEASURE = re.compile(r"-?[$€£¥] ?-?[0-9][0-9.,]*|-?[0-9][0-9.,]* ?[%$€£]|-?[0-9]+[.,][0-9]+ ?[^0-9]{1,8}")
#: What stands among numbers for a negative one, or for one beyond a limit of detection.
_NEARLY_NUMBER = re.compile(r"\([0-9][0-9.,]*\)|[0-9][0-9.,]*-|[<>≤≥]=? ?[0-9][0-9.,]*")
_IDENTIFIER = re.compile(
    r"(.*[\W_])?(\w*(?-i:I[dD])|id|subj(ect)?|participant|patient|person|animal|rat|mouse|sample|specimen|plot"
    r"|well|site|cage|litter|batch|cell|trial|session|code|name|label)s?([\W_]?(id|no|nr|number|code))?",
    re.IGNORECASE,
)
_POINT_NAME = re.compile(r".*[0-9]\D{0,8}")
_VOTING_ROWS = 50
#: A column of numbers with more distinct values than this holds measurements, and not labels.
_MOST_LEVELS = 50_000


def convert_columns(columns: list[Cells], options: Options, usual_decimal: str | None) -> pd.DataFrame:
    free = [column for column in columns if column.name not in options.text]
    decimal = options.decimal or options.known_decimal or _find_decimal(free, usual_decimal)
    remarks: dict[str, str] = {}  # the first of each kind, as a table may have thousands of columns
    names = with_decimal_points([column.name for column in columns], decimal, options.decimal is not None)
    values = [_convert(column, decimal, options, remarks) for column in columns]
    for remark in remarks.values():
        warn(remark)
    return pd.DataFrame(dict(enumerate(values))).set_axis(names, axis=1)


def _find_decimal(columns: list[Cells], usual: str | None) -> str:
    """Let the numbers that can be read in only one way vote: those of a few rows, or failing that all."""
    doubtful: dict[str, str] = {}
    for rows in (slice(_VOTING_ROWS), slice(_VOTING_ROWS, None)):
        votes: Counter[str] = Counter()
        for column in columns[:: max(1, len(columns) // 200) if rows.stop else 1]:
            marked = np.maximum(*(np.strings.find(column.cells[rows], mark) for mark in ".,")) >= 0
            for row in np.flatnonzero(marked) + (rows.start or 0):
                marks = decimal_marks((cell := column.cells[row]).strip())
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
    if column.name not in options.text:
        numbers = _plain_floats(column, decimal, options.missing)
        if numbers is not None and (_POINT_NAME.fullmatch(column.name) or _spelled_alike(numbers, column)):
            return _checked_for_codes(numbers, column, remarks)
    codes, cells = _distinct(column)
    declared = _declared_missing(cells, options.missing)
    blank = {""} if column.name in options.text else MISSING_LABELS
    labels = [None if no or cell in blank else cell for cell, no in zip(cells, declared, strict=True)]
    if column.name in options.text:
        return _spread(labels, codes)
    if "null" not in options.missing:
        _remark_on_null(cells, codes, column, remarks)
    absent = declared | np.array([cell.lower() in MISSING_NUMBERS for cell in cells])
    plain = [None if no else plain_number(cell, decimal) for cell, no in zip(cells, absent, strict=True)]
    words = ~absent & np.array([number is None for number in plain])
    if absent.all() and not any(labels):
        return np.full(len(codes), np.nan)
    if not words.any() and not absent.all():
        if not options.decimal:
            _remark_on_thousands(cells, codes, column, decimal, remarks)
        if _are_labels(plain, codes, column, remarks):
            return _spread([number and cell for number, cell in zip(plain, cells, strict=True)], codes)
        return _checked_for_codes(_numbers(plain, codes), column, remarks)
    if words.any() and all(cell.lower() in ("true", "false") for cell in compress(cells, ~absent)):
        truth = pd.array([None if no else c.lower() == "true" for c, no in zip(cells, absent, strict=True)])
        return truth[codes] if absent.any() else truth[codes].to_numpy(bool)
    _refuse_strays(cells, words, absent, codes, column)
    if words.any() and all(map(_MEASURE.fullmatch, compress(cells, words))):
        place = column.place(words[codes].argmax())
        remarks.setdefault("units", f"{place}, so it holds labels. For numbers, leave only digits in it.")
    return _spread(labels, codes)


def _remark_on_null(cells: list[str], codes: np.ndarray, column: Cells, remarks: dict[str, str]) -> None:
    """Among labels, it is as likely to be a genotype."""
    if "null" in cells and all(loose_number(cell) is None for cell in cells):
        place = column.place(int(np.argmax(codes == cells.index("null"))))
        remarks.setdefault(
            "null", f"{place}, which was read as missing. To keep it, use text={column.name!r}."
        )


def _plain_floats(column: Cells, decimal: str, missing: tuple[str, ...]) -> np.ndarray | None:
    """The fast way, for the usual column of a curve: fractions, and nothing odd."""
    blanks = {"NA", "NaN", "nan", *missing}
    blocks = []
    fractions = False
    for cells in column.blocks():
        text = "\n".join(cells if blanks.isdisjoint(cells) else ["" if c in blanks else c for c in cells])
        parts = text.replace(",", ".").split("\n")
        fractions = fractions or decimal in text
        if re.search(rf"[^-+0-9eE\n{decimal}]", text) or len(parts) != len(cells):
            return None
        try:
            blocks.append(np.array([float(part or "nan") for part in parts]))
        except ValueError:
            return None
    numbers = np.concatenate(blocks)
    for code in {loose_number(word) for word in missing} - {None}:
        numbers[numbers == code] = np.nan
    return numbers if fractions else None


def _spelled_alike(numbers: np.ndarray, column: Cells) -> bool:
    """Whether no number is written in two ways, which calls for a closer look."""
    levels = len(np.unique(numbers))
    seen = set()
    for cells in column.blocks() if levels <= _MOST_LEVELS else ():
        seen.update(cells)
    return len(seen) <= levels


def _distinct(column: Cells) -> tuple[np.ndarray, list[str]]:
    """Return the number of each cell among the distinct ones, and those."""
    numbers: dict[str, int] = {}
    codes = []
    for cells in column.blocks():
        numbers.update(zip([c for c in dict.fromkeys(cells) if c not in numbers], count(len(numbers))))
        codes.append(np.fromiter(map(numbers.__getitem__, cells), np.int32, len(cells)))
        if len(numbers) > _MOST_LEVELS:
            require_room_for_strings(len(numbers), at_once=True)
    return np.concatenate(codes), [tidy(cell) for cell in numbers]


def _declared_missing(cells: list[str], missing: tuple[str, ...]) -> np.ndarray:
    """A code such as -999 is missing however many decimals it was written with."""
    codes = {loose_number(word) for word in missing} - {None}
    return np.array([cell in missing or (bool(codes) and loose_number(cell) in codes) for cell in cells])


def _spread(labels: list[str | None], codes: np.ndarray) -> pd.Series:
    return pd.Series(labels).take(codes).reset_index(drop=True)


def _are_labels(plain: list[str | None], codes: np.ndarray, column: Cells, remarks: dict[str, str]) -> bool:
    """Whether to keep 1.1 and 1.10 apart: in a column named as an identifier, or in a balanced design."""
    first: dict[float, str] = {}
    for number in () if _POINT_NAME.fullmatch(column.name) else filter(None, plain):
        number = re.sub(r"^\+|^-(?=[0.]*$)|(?<=[0-9])\.0*$", "", number)  # +1, 1.0 and 1 are alike
        if (other := first.setdefault(int(number) if number.isdigit() else float(number), number)) != number:
            break
    else:
        return False
    sizes = np.bincount(codes)
    kept = bool(_IDENTIFIER.fullmatch(column.name) or 1 < sizes.min() == sizes.max())
    outcome = (
        "so it was read as labels. If they are one, write them alike"
        if kept
        else f"which were read as one. If they are different labels, say so with text={column.name!r}"
    )
    remarks.setdefault(
        f"spellings {kept}",
        f"Column {column.name!r} has {other!r} and {number!r}, the same number but for leading zeros or the "
        f"like, {outcome}.",
    )
    return kept


def _numbers(plain: list[str | None], codes: np.ndarray) -> Any:
    """Whole numbers stay exact, since they may be identifiers."""
    written = [number for number in plain if number]
    if not all(number.lstrip("+-").isdigit() for number in written):
        return np.array([float(number or "nan") for number in plain])[codes]
    if any(len(number) > 30 or abs(int(number)) >= 2**63 for number in written):
        return _spread(plain, codes)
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
