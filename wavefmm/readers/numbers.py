"""Numbers as people write them."""

import re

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
