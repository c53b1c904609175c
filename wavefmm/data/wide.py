"""Which columns of a wide table are the points of its curves, and what becomes of the rest."""

import re
from collections import Counter
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion, warn
from .clock import CLOCK, clock_positions
from .curves import AXIS_NAME, Curves, numeric_array
from .domain import Domain
from .labels import (
    AmbiguousLabelsError,
    Axis,
    Label,
    is_even,
    is_monotone,
    is_unit,
    names_an_axis,
    read_labels,
    split_label,
)

#: Fewer numbered columns than this may well be covariates, such as X1 and X2.
_LEAST_POINTS = 4
_TURN = "If each column is a curve, read the file with layout='columns'."

#: The label of each column that is a point, by the number of the column.
Points = dict[int, Label]


def wide_curves(data: pd.DataFrame, response: str, grid: Any) -> Curves:
    """Return the curves with their points in the user's order, which is the order of ``grid``."""
    if isinstance(grid, str):
        raise InputError(
            f"grid={grid!r} names a column, so the table is long. Also name the column(s) that "
            "identify a curve, with curve=. For a few irregular points a subject, use wf.fit_sparse."
        )
    names = [re.sub(r"^[#\s\ufeff]+", "", str(name)) for name in data.columns]
    names = _with_clock_times(names, response)
    points, named = _points(names, response)
    columns = list(points)
    labels = list(points.values())
    try:
        axis = read_labels(labels, named)
    except AmbiguousLabelsError:
        if grid is None:
            raise
        axis = Axis(np.arange(len(labels)))
    texts = [label.text for label in labels]
    if texts == sorted(texts) and not is_monotone(axis.positions):  # y_1, y_10, y_2 is nobody's choice
        warn("The columns were in alphabetical order, and were put in the order of their numbers.")
        order = np.argsort(axis.positions)
        columns = [columns[n] for n in order]
        axis = Axis(axis.positions[order], axis.unit)
    if grid is not None:
        axis = _given_axis(axis, grid, labels[0].text)
    others = [n for n in range(len(names)) if n not in points]
    alike = rf"{re.escape(response)}(?![^\W\d_]).*" if named else r"X?\W*[0-9].*"
    return Curves(
        numeric_array(data.iloc[:, columns], response),
        data.iloc[:, others],
        Domain((axis.positions,), (data.attrs.get(AXIS_NAME, "position"),), units=(axis.unit,)),
        doubts={
            data.columns[n]: f"named like the points of {response!r}, but left out of the curves. "
            "Rename any that is a point."
            for n in others
            if re.fullmatch(alike, names[n], re.IGNORECASE)
        }
        | _doubt_of_orientation(data, others, named),
    )


def account_for_columns(curves: Curves, used: Collection[str]) -> list[str]:
    """Return the columns that are neither points nor ``used``, and warn of any that may be misread."""
    unused = [name for name in curves.table.columns if name not in used]
    for doubt in dict.fromkeys(curves.doubts[name] for name in unused if name in curves.doubts):
        names = [repr(name) for name in unused if curves.doubts.get(name) == doubt]
        warn(f"The column{'s' if len(names) > 1 else ''} {listing(names, 5)}: {doubt}")
    return list(map(str, unused))


def _with_clock_times(names: list[str], response: str) -> list[str]:
    """Return the names with each time, such as 1:30:00 or y_1:30:00, written as a number."""
    pattern = re.compile(rf"({re.escape(response)}[_ .]?)?([0-9-].*)")
    parts = {n: found for n, name in enumerate(names) if ":" in name and (found := pattern.fullmatch(name))}
    times = {n: found for n, found in parts.items() if CLOCK.fullmatch(found[2])}
    clock = clock_positions([found[2] for found in times.values()]) if len(times) > 1 else None
    if clock is None:
        return names
    labels = dict(zip(times, Axis(*clock).labels(), strict=True))
    return [(times[n][1] or "") + labels[n] if n in times else name for n, name in enumerate(names)]


def _points(names: list[str], response: str) -> tuple[Points, bool]:
    """Return the columns of the curves, and whether they have the response's name."""
    escaped = re.escape(response)
    # R writes a matrix column as y.y_1 or y.V1.
    stem = rf"(?:X\.\.)?{escaped}(?:\.(?:{escaped}|[XV])(?![^\W\d_]))?"
    points = _starting_with(names, stem)
    if points and (response not in names or len(points) >= _LEAST_POINTS):
        return _of_one_unit(_with_other_capitals(points, _starting_with(names, f"(?i:{stem})"))), True
    if response in names:
        raise InputError(
            f"{response!r} is one column, but the response must be a curve. For long data, with a row for "
            "each point, name the columns with curve= and grid=. For a few irregular points a subject, use "
            "wf.fit_sparse. If other columns hold the curves, use their name, or a new one if they have none."
        )
    stems = Counter(found[1] for name in names if (found := re.match(r"(\D*?[^\W\d_])[\W_]*[0-9]", name)))
    bare = {n: label for n, label in _starting_with(names, "").items() if not label.lead[:1].isalpha()}
    if not bare and stems["X"] >= _LEAST_POINTS:  # R puts an X before a number
        bare = _starting_with(names, "X")
    least = max(
        1 + any(label.unit for label in bare.values()), min(_LEAST_POINTS, max(stems.values(), default=0))
    )
    if len(bare) >= least:
        return _of_one_unit(bare), False
    raise InputError(
        f"No columns hold the curves of {response!r}: they are named {response}_1, {response}_2 and so on, "
        f"or by numbers alone. {suggestion(response, stems) + ' ' if stems else ''}{_TURN}"
    )


def _starting_with(names: list[str], stem: str) -> Points:
    starts = {n: found.end() for n, name in enumerate(names) if (found := re.match(stem, name))}
    return {n: label for n, start in starts.items() if (label := split_label(names[n], start))}


def _with_other_capitals(exact: Points, loose: Points) -> Points:
    """Y_3 among y_1 to y_8 is a slip, unless there is a y_3 too."""
    others = [label for n, label in loose.items() if n not in exact]
    taken = {label.text.lower() for label in exact.values()}
    if not others or len(others) > len(exact) or any(label.text.lower() in taken for label in others):
        return exact
    warn(f"Took {listing((repr(label.text) for label in others), 5)} as part of the curve, despite the case.")
    return loose


def _of_one_unit(points: Points) -> Points:
    """Leave out y_1_sd and its like. Labels that mix real units all stay, to be refused."""
    counts = Counter(label.unit for label in points.values())
    most = max(counts.values())
    if 2 * counts[""] >= most:
        return {n: label for n, label in points.items() if not label.unit}
    kept = {unit for unit, count in counts.items() if count == most or not unit or is_unit(unit)}
    return {n: label for n, label in points.items() if label.unit in kept}


def _given_axis(named_axis: Axis, grid: Any, first: str) -> Axis:
    given = Domain.given(named_axis.positions.shape, grid)
    positions = given.axes[0]
    counts = positions[0] in (0, 1) and (np.diff(positions) == 1).all()
    if np.array_equal(positions, np.sort(named_axis.positions)) and not counts:
        return named_axis  # as with grid=fit.grid: the labels say which column is where
    if (np.diff(named_axis.positions) < 0).any():
        warn(
            "The numbers in the column names do not increase. grid= was matched to the columns in the "
            f"table's order, so {first!r} is at {positions[0]:g}."
        )
    return Axis(
        positions, named_axis.unit if np.array_equal(positions, named_axis.positions) else given.unit(0)
    )


def _doubt_of_orientation(data: pd.DataFrame, others: list[int], named: bool) -> dict[Any, str]:
    """A first column that runs steadily up or down may be the grid of a table that lies the other way."""
    first = data.iloc[:, 0]
    if others[:1] != [0] or first.dtype.kind not in "fiu" or len(first) < _LEAST_POINTS:
        return {}
    values = first.to_numpy(dtype=float, na_value=np.nan)
    alone = not named and len(others) == 1 and is_even(values) and abs(values[1] - values[0]) != 1
    if is_monotone(values) and (alone or (names_an_axis(first.name) and len(others) == 1)):
        return {first.name: f"it looks like a grid, but each row was taken as a curve. {_TURN}"}
    return {}
