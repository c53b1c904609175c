"""Find the rows of a table's names and units."""

import itertools
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..data.labels import is_even, is_monotone, is_unit
from ..errors import InputError, warn
from .cells import MISSING_NUMBERS, Row, extent, tidy
from .numbers import loose_number, plain_number
from .options import Options

_SAMPLE_ROWS = 20


@dataclass(frozen=True)
class Heading:
    """``rows`` hold names, and ``units`` has a cell for each column or none. Data follow at ``end``."""

    rows: list[Row]
    units: list[str]
    end: int

    def names(self, width: int) -> list[str]:
        """Join the rows. A name above several columns is written once, as a merged cell is saved."""
        width = max([width * (not self.rows), *(len(cells) for _, cells in self.rows)])
        parts: list[list[str]] = [[] if self.rows else [str(n + 1)] for n in range(width)]
        for number, (_, cells) in enumerate(reversed(self.rows)):
            name = ""
            for part, cell in zip(parts, [*cells, *[""] * (width - len(cells))], strict=True):
                name = tidy(cell) or (name if number and part else "")
                part[:0] = [name] if name else []
        return ["_".join(part) for part in parts]


def find_header(lead: list[Row], options: Options) -> Heading:
    """``lead`` is the first rows of the table that are not empty."""
    if options.header == (0,):
        return Heading([], [], 0)
    if options.header:
        places = {line: position for position, (line, _) in enumerate(lead)}
        for line in set(options.header) - set(places):
            raise InputError(f"Row {line} is empty. Give header= the number of the row of column names.")
        rows = [lead[places[line]] for line in options.header]
        end = places[max(options.header)] + 1
    elif options.layout == "columns":
        end = _first_point(lead)
        rows = _block_above(lead, end, max(_count(cells) for _, cells in lead) // 2 + 1)
    else:
        end = _position(lead) + 1
        if options.numbers_are_data and all(map(_is_number, filter(str.strip, lead[end - 1][1]))):
            return Heading([], [], end - 1)
        rows = [lead[end - 1]]
    if options.layout == "columns":  # where a row such as "m, f, m" is a covariate
        last = _units(rows[-1][1]) if len(rows) > 1 else [""]
        alike = is_unit(last[0]) and len(set(last[1:]) - {""}) < 2
        return Heading(rows[:-1], last, end) if alike else Heading(rows, [], end)
    if len(rows) > 1 and _are_units(rows[-1][1], lead[end:]):
        return Heading(rows[:-1], _units(rows[-1][1]), end)
    if end < len(lead) and _are_units(lead[end][1], lead[end + 1 :]):
        return Heading(rows, _units(lead[end][1]), end + 1)
    return Heading(rows, [], end)


def require_single_header(lead: list[Row], header: Heading, options: Options) -> None:
    """Refuse a header that was guessed to be one row, if it seems to have several."""
    first = end = lead.index(header.rows[0]) + 1
    while end < len(lead) and _has_words_for_numbers(lead[end][1], lead[end + 1 :], options):
        end += 1
    names = [name for name in header.names(0) if name]
    block = _block_above(lead, end, 2)
    if end > max(first, header.end):
        cause = f"Row {lead[header.end][0]} has words where numbers belong"
    elif len(set(names)) < len(names) and len(block) > 1 + bool(header.units):
        cause = f"Row {header.rows[0][0]} has a name more than once"
    else:
        return
    raise InputError(
        f"{cause}. If the header has several rows, name them with header={[line for line, _ in block]}. "
        "If each column is a curve, use layout='columns'. Words for a missing value go in missing=."
    )


def warn_of_second_header(lead: list[Row], header: Heading) -> None:
    """A first row with none of the labels that the next has, and steadily spaced numbers, is positions."""
    if len(lead) < header.end + 2:
        return
    (line, cells), (_, following) = lead[header.end : header.end + 2]
    labels = [
        value for value, cell in zip(cells, following, strict=False) if cell.strip() and not _is_number(cell)
    ]
    numbers = np.array([value for cell in cells if (value := loose_number(cell)) is not None])
    if labels and not _count(labels) and len(numbers) > 3 and is_monotone(numbers) and is_even(numbers):
        warn(
            f"Row {line} looks like positions, and was read as data. If it is the header, use header={line}."
        )


def require_names(line: int, names: list[str], grid: np.ndarray) -> None:
    """Numbers in a header are positions: in order, and unlike the values below them."""
    numbers = {n: value for n, name in enumerate(names) if (value := loose_number(name)) is not None}
    if len(numbers) < 2:
        return
    values = np.array(list(numbers.values()))
    steps = np.diff(values)
    with_commas = [float(plain_number(names[n], ",") or value) for n, value in numbers.items()]
    for differences in (steps, np.diff(with_commas)):
        if (
            np.allclose(differences, differences[0], rtol=0.02, atol=0)
            and differences[0]
            and len(differences) > 1
        ):
            return
    alike = []
    for column in list(numbers)[:: max(1, len(numbers) // 50)]:
        below = [value for cell in grid[:, column] if (value := loose_number(cell)) is not None]
        spread = np.ptp(below) if below else 0
        alike.append(bool(below) and min(below) - spread <= numbers[column] <= max(below) + spread)
    if np.mean(alike) > (0.9 if (steps > 0).all() or (steps < 0).all() else 0.5):
        raise InputError(
            f"Row {line} looks like data, not column names. Add a header, or say that there is none with "
            f"header=0. If these numbers are positions, confirm it with header={line}. If each column is a "
            "curve, use layout='columns'."
        )


def _count(cells: list[str]) -> int:
    return sum(map(bool, map(str.strip, cells)))


def _is_number(cell: str) -> bool:
    return loose_number(cell) is not None


def _position(lead: list[Row]) -> int:
    """The header is the first row that spans the table. Titles and notes above it fill few cells."""
    counts = [_count(cells) for _, cells in lead]
    widest = max(count for count, times in Counter(counts).items() if times > 1 or count == counts[-1])
    comments = [_is_comment(cells, lead[-1][1]) for _, cells in lead]
    first = next((n for n, count in enumerate(counts) if 2 * count > widest and not comments[n]), 0)
    if first and widest == 2 and counts[first - 1] == 1 and _lacks_first_name(lead[first - 1 :]):
        return first - 1
    for position in range(first, len(lead)):  # in a narrow table, a note can fill half of a row
        if counts[position] >= widest:
            words = not any(map(_is_number, lead[position][1]))
            numbers = any(_is_number(cell) for _, cells in lead[position:] for cell in cells)
            return position if words and numbers and not _lacks_first_name(lead[first:]) else first
    return first


def _is_comment(cells: list[str], last: list[str]) -> bool:
    return cells[0].startswith(("# ", "##")) and len(cells) != len(last)


def _lacks_first_name(rows: list[Row]) -> bool:
    """Whether the first row names all columns but the first, as R and pandas write a table's row names."""
    names = rows[0][1]
    first = rows[1][1] if len(rows) > 1 else []
    if not first or _count(names) != _count(first) - 1:
        return False
    if len(names) == len(first) and extent(names) == extent(first):
        return not names[next(n for n, cell in enumerate(first) if cell.strip())].strip()
    # With no empty cell to show it, the names could be a title: the next row must be plainly data.
    below = {cells[-1] for _, cells in rows[2:]}
    return len(first) == 2 and len(names) == 1 and first[-1] in below and " " not in names[0].strip()


def _block_above(lead: list[Row], end: int, least: int) -> list[Row]:
    """The rows just before ``end`` that fill at least so many cells."""
    start = end
    while start and _count(lead[start - 1][1]) >= least:
        start -= 1
    return lead[start:end]


def _first_point(lead: list[Row]) -> int:
    """The first row with values beside a position, which is a number or a label like the next row's."""
    column = next(n for n, cell in enumerate(lead[-1][1]) if cell.strip())
    rows = [[*cells[column:], ""] for _, cells in lead]
    for number, ((first, *rest), following) in enumerate(itertools.pairwise([*rows, rows[-1]])):
        alike = len({re.sub(r"[\W\d_]", "", cell) for cell in (first, following[0])}) == 1
        if (_is_number(first) or (alike and re.search("[0-9]", first))) and any(map(_is_number, rest)):
            return number
    return len(lead)


def _over_numbers(cells: list[str], below: Sequence[Row]) -> list[str]:
    """The filled cells of a row whose columns go on with numbers."""
    sample = [row for _, row in below[:_SAMPLE_ROWS]][-3:]
    filled = ((n, tidy(cell)) for n, cell in enumerate(cells) if cell.strip())
    return [cell for n, cell in filled if any(n < len(row) and _is_number(row[n]) for row in sample)]


def _has_words_for_numbers(cells: list[str], below: Sequence[Row], options: Options) -> bool:
    if any(map(_is_number, cells)):
        return False
    words = [cell for cell in _over_numbers(cells, below) if cell.lower() not in MISSING_NUMBERS]
    return not options.text and len([word for word in words if word not in options.missing]) > 1


def _are_units(cells: list[str], below: Sequence[Row]) -> bool:
    """A row of units has no number, and mostly units that are known or in brackets."""
    if any(map(_is_number, cells)):
        return False
    only_dashes = all(re.fullmatch(r"[-=\u2013\u2014]*", tidy(cell)) for cell in cells)
    if only_dashes and _count(cells) > 1 and _over_numbers(cells, below):
        return True  # a rule, or a dash for each column that has no unit
    over = [cell for cell in _over_numbers(cells, below) if cell.lower() not in MISSING_NUMBERS]
    known = [cell for cell in over if is_unit(cell) or re.fullmatch(r"\[\D.*\]|\(\D.*\)", cell)]
    filled = [unit for unit in _units(cells) if unit and unit.lower() not in ("unit", "units")]
    return bool(known) and 2 * len(known) >= len(over) and (len(known) > 1 or len(filled) <= len(over))


def _units(cells: list[str]) -> list[str]:
    units = (tidy(cell).strip("[]()") for cell in cells)
    return ["" if unit.lower() in MISSING_NUMBERS or not unit.strip("-=") else unit for unit in units]
