"""Numbers as people write them."""

import re

from ..errors import InputError

_SIGNS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u00a0": " ", "\u202f": " ", "\u2009": " ", "\u2019": "'"}
)


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    whole = rf"(?:[0-9]+|[1-9][0-9]{{0,2}}(?P<mark>[{thousands} '])[0-9]{{3}}(?:(?P=mark)[0-9]{{3}})*)"
    return re.compile(
        rf"[-+]?(?:(?:{whole}(?:[{decimal}][0-9]*)?|[{decimal}][0-9]+)(?:[eE][-+]?[0-9]+)?|[Ii]nf(?:inity)?)"
    )


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}
_PLAIN = {".": str.maketrans("", "", ", '"), ",": str.maketrans(",", ".", ". '")}
_NUMBER_IN_NAME = re.compile(r"(.*_|)([-+\u2212]?[0-9](?:[0-9.,' \u00a0\u202f]*[0-9])?)( ?[^\d_.,]*| cm-1)")


def plain_number(cell: str, decimal: str) -> str | None:
    """Return a number as Python writes it, or None if the cell is not one under this decimal mark."""
    cell = cell if cell.isascii() else cell.translate(_SIGNS)
    return cell.translate(_PLAIN[decimal]) if _PATTERNS[decimal].fullmatch(cell) else None


def loose_number(cell: str) -> float | None:
    """Return a cell's value under either decimal mark, for telling numbers from words."""
    plain = plain_number(cell.strip(), ".") or plain_number(cell.strip(), ",")
    return None if plain is None else float(plain)


def decimal_marks(cell: str) -> str:
    """Return the decimal marks under which a cell with a point or comma is a number: both for 1,234."""
    if "." not in cell and "," not in cell:
        return ""
    return "".join(mark for mark in ".," if plain_number(cell, mark))


def with_decimal_points(names: list[str], decimal: str, stated: bool) -> list[str]:
    """Write the positions in column names as Python does, given the ``decimal`` mark of the values.

    R's write.csv2 keeps decimal points in names. So among decimal commas, 1.050 has a mark of thousands
    only if all the names agree, and something shows it: the user ``stated`` the mark, or 950 is there too.
    """
    found = {n: parts for n, name in enumerate(names) if (parts := _NUMBER_IN_NAME.fullmatch(name))}
    marks = {n: decimal_marks(parts[2]) for n, parts in found.items()}
    doubtful = [n for n in found if marks[n] == ".," and "." in found[n][2]]
    point = "."
    if decimal == "," and doubtful and "." not in marks.values():
        hundreds = any(re.fullmatch("[0-9]{3}", parts[2]) for parts in found.values())
        if stated or hundreds or "," in marks.values():
            point = ","
        elif len(doubtful) > 1 and not any(
            re.fullmatch("-?[0-9]{1,2}", reading[2]) for reading in found.values()
        ):
            raise InputError(
                f"In the column name {names[doubtful[0]]!r}, the point could mark decimals or thousands. For "
                "thousands, say decimal=','. For decimals, write the names with commas, as the values are."
            )
    written = list(names)
    for n, (stem, number, unit) in ((n, parts.groups()) for n, parts in found.items()):
        mark = marks[n] if len(marks[n]) == 1 else decimal if "," in number else point
        written[n] = stem + (plain_number(number, mark) or number) + unit
    return written
