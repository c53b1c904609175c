"""The header of a TRC file of motion capture, made into one row of names and one of units."""

import itertools
import re
from collections.abc import Iterator

from ..errors import InputError
from .cells import Row, extent, tidy
from .numbers import loose_number

_AXIS = re.compile(r"([XYZ])[0-9]*", re.IGNORECASE)
#: The kind of file, the names and the values of its settings, the markers, and their axes.
_HEADER_ROWS = 5
_MOST_LEADING_ROWS = 20


def with_marker_names(rows: Iterator[Row]) -> Iterator[Row]:
    """Return the rows of a TRC file with names such as ``Knee_Y``, and those of any other as they are."""
    lead = list(itertools.islice(rows, _MOST_LEADING_ROWS))
    starts = [number for number, (_, cells) in enumerate(lead) if _filled(cells)[:1] == ["PathFileType"]]
    if not starts:
        return itertools.chain(lead, rows)
    filled: Iterator[Row] = (row for row in itertools.chain(lead[starts[0] :], rows) if _filled(row[1]))
    header = list(itertools.islice(filled, _HEADER_ROWS))
    if len(header) < _HEADER_ROWS:
        raise InputError("Its TRC header is cut short. Export it again.")
    (_, keys), (_, settings), (line, titles), (axis_line, axis_cells) = header[1:]
    frame, *rest = _filled(titles)
    markers = rest[1:]
    axes = [found[1].upper() if (found := _AXIS.fullmatch(cell)) else cell for cell in _filled(axis_cells)]
    if not markers or axes != ["X", "Y", "Z"] * len(markers):
        raise InputError(
            f"Row {line} names {len(markers)} markers, but row {axis_line} does not have an X, Y and Z for "
            "each. Name every marker; or give the rows of the header with header=."
        )
    margin = [""] * [tidy(cell) for cell in titles].index(frame)
    names = [*margin, frame, rest[0], *(f"{marker}_{axis}" for marker in markers for axis in "XYZ")]
    unit = dict(zip(map(tidy, keys), map(tidy, settings), strict=False)).get("Units")
    units = [*margin, "[frame]", "[s]", *[f"[{unit}]" if unit else ""] * len(axes)]
    # Some programs put a row of units, or of other words, above the first frame.
    body = itertools.dropwhile(lambda row: all(loose_number(cell) is None for cell in row[1]), filled)
    if (first_frame := next(body, None)) is None:
        raise InputError("It has a TRC header and no frames. Export it again.")
    filled = itertools.chain([first_frame], body)
    # A frame whose last markers were not seen may stop short.
    frames = ((at, cells[: extent(cells)] + [""] * (len(names) - extent(cells))) for at, cells in filled)
    return itertools.chain([(line, names), (axis_line, units)], frames)


def _filled(cells: list[str]) -> list[str]:
    return [tidy(cell) for cell in cells if tidy(cell)]
