"""Look at the curves for what is no measurement: a row of times or temperatures, or a code for a gap.

The numbers alone are judged, since headers come in any language. Nothing is changed.
"""

import re

import numpy as np

from ..errors import listing, warn
from ..support.audience import by_route, option
from .curves import Curves

_CHECKED_VALUES = 2_000_000
_LEAST_POINTS = 6
_LEAST_CURVES = 5
#: An instrument adds only a few rows of its own to the curves.
_MOST_HELPER_ROWS = 3
#: The steps of a clock differ by less than this share, and so does a thermostat's reading from its mean.
_STEADY = 0.05
#: A row that lies this many times the range of the curves away from them is another quantity.
_FAR = 10
#: A jump to a code is this many times as large as nearly all other steps.
_JUMP = 3
_LEAST_DISTINCT = 20
_USUAL_CODE = re.compile(r"-?(0|1|99+|3276[78]|65535)")


def screen(curves: Curves, name: str) -> None:
    """Warn of anything in the curves that looks misread. Images, and curves on disk, are passed over."""
    values = curves.values
    domain = curves.domain
    if not isinstance(values, np.ndarray) or len(domain.of_channel().shape) > 1:
        return
    if domain.channels is None:
        _warn_of_helper_rows(curves, values)
    by_channel = [values] if domain.channels is None else np.moveaxis(values, domain.channels.axis + 1, 0)
    for channel in by_channel:
        sample = channel[:: 1 + values.size // _CHECKED_VALUES]
        if (code := _gap_code(sample)) is not None:
            _warn_of_code(channel, code, name)
            return


def _warn_of_helper_rows(curves: Curves, values: np.ndarray) -> None:
    if len(values) < _LEAST_CURVES or values.shape[1] < _LEAST_POINTS or values.size > 10 * _CHECKED_VALUES:
        return
    clocks = _like_positions(values, curves.domain.grid)
    if not 0 < 2 * clocks.sum() <= len(values):
        clocks[:] = False  # most curves are straight lines, so that is their shape
    readings = _steady_readings(values, clocks)
    reasons = []
    if clocks.any():
        reasons.append(f"{_row_names(curves, clocks)} rises or falls as times or positions do")
    if readings.any():
        reasons.append(
            f"{_row_names(curves, readings)} stays level, far from the rest, as a temperature does"
        )
    if reasons:
        warn(
            f"Some of the {len(values)} curves may be no curves: {'; '.join(reasons)}. They were kept, and "
            f"will distort every effect. If so, delete them; or name a row of positions with "
            f"{option('header')}."
        )


def _like_positions(values: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Mark the curves that rise or fall by even steps, or in proportion to an uneven grid."""
    marked = np.zeros(len(values), dtype=bool)
    rows = np.flatnonzero((values[:, 1] - values[:, 0]) * (values[:, 2] - values[:, 1]) > 0)
    steps = np.diff(values[rows], axis=1)
    for slopes in (steps, steps / np.diff(grid)):
        marked[rows] |= np.ptp(slopes, axis=1) < _STEADY * np.abs(slopes.mean(axis=1))
    return marked


def _steady_readings(values: np.ndarray, clocks: np.ndarray) -> np.ndarray:
    """Mark the few level rows, at the head or foot of the table, that lie outside all other curves."""
    lowest = values.min(axis=1)
    highest = values.max(axis=1)
    rows = np.arange(len(values))
    at_ends = (rows < _MOST_HELPER_ROWS) | (rows >= len(values) - _MOST_HELPER_ROWS)
    level = highest - lowest < 2 * _STEADY * np.abs(highest)
    marked = np.zeros(len(values), dtype=bool)
    for row in np.flatnonzero(at_ends & level & ~clocks):
        # Its like, such as a second thermometer, is not among the curves either.
        alike = at_ends & level & (np.abs(highest - highest[row]) < 0.5 * np.abs(highest[row]))
        others = values[~(alike | clocks)]
        if 2 * len(others) <= len(values) or np.isnan(others).all():
            continue
        low = np.nanmin(others)
        high = np.nanmax(others)
        gap = max(lowest[row] - high, low - highest[row])
        beside_clock = clocks[max(row - 2, 0) : row + 3].any()
        marked[row] = gap > (0 if beside_clock else _FAR * (high - low))
    return marked


def _row_names(curves: Curves, marked: np.ndarray) -> str:
    """Return the marked curves by number, and by their first text."""
    texts = curves.table.select_dtypes(exclude=["number", "bool"])
    names = [
        f"curve {row + 1}" + (f" ({str(texts.iloc[row, 0])[:40]!r})" if texts.shape[1] else "")
        for row in np.flatnonzero(marked).tolist()
    ]
    return listing(names, 4)


def _gap_code(values: np.ndarray) -> float | None:
    """Return a value, zero or an extreme, that curves jump to and from as they do to no other."""
    varying = np.fmin.reduce(values) < np.fmax.reduce(values)
    steps = np.abs(np.diff(values, axis=1))
    usable = np.isfinite(steps) & varying[1:] & varying[:-1]
    if values.shape[1] < _LEAST_POINTS or not usable.any():
        return None
    for code in dict.fromkeys([0.0, np.nanmin(values), np.nanmax(values)]):
        coded = (values == code) & varying
        if coded.sum() < 3 or coded.mean() > 0.5:
            continue
        if coded.any(axis=1).sum() < 2 and not _USUAL_CODE.fullmatch(f"{code:.12g}"):
            continue  # one curve's artefact, which is for outliers() to find
        jumps = steps[usable & (coded[:, 1:] != coded[:, :-1])]
        ordinary = steps[usable & ~coded[:, 1:] & ~coded[:, :-1]]
        if not len(jumps) or len(np.unique(ordinary[:10_000])) < _LEAST_DISTINCT:
            continue  # scores and counts take few values, and so repeat any
        if np.mean(_JUMP * ordinary < np.median(jumps)) > 0.95:
            return float(code)
    return None


def _warn_of_code(values: np.ndarray, code: float, name: str) -> None:
    coded = values == code
    remedy = by_route(
        f"make them NaN, or read the file with missing='{code:.12g}'",
        f"make them NA, or read the file with missing='{code:.12g}'",
        f"give --missing={code:.12g}",
    )
    warn(
        f"{name!r} jumps to exactly {code:.12g} at {coded.sum():,} points, in {coded.any(axis=1).sum():,} of "
        f"{len(values):,} curves, as at a code for a missing value. They were kept as numbers. If they mark "
        f"gaps, {remedy}."
    )
