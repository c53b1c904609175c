"""A table with a column for each curve, turned to have a row for each."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.curves import AXIS_NAME, numeric_array
from ..data.labels import Axis, axis_of, is_monotone, is_unit, names_an_axis
from ..errors import InputError, listing, warn
from .options import Options
from .summaries import is_summary

_LEAST_POINTS = 4


def turned(body: pd.DataFrame, header: Sequence[Sequence[str]], unit: str, key: str) -> pd.DataFrame:
    """The first column of ``body`` has the positions. Each row of ``header`` becomes a column of text.

    Such a row is named by its first cell, unless that names the positions. The first is named ``key``.
    """
    header = header or [["", *map(str, range(1, body.shape[1]))]]
    axis = axis_of(body.iloc[:, 0])
    like_a_curve = len({re.sub("[0-9]+", "0", name) for name in header[0][:2]}) == 1 and len(header) == 1
    if axis is None or not is_monotone(axis.positions) or like_a_curve:
        raise InputError(
            "With layout='columns', the first column must have the position of each point, in order. Add one."
        )
    name = "position"
    covariates = {}
    for number, (title, *cells) in enumerate(header):
        if is_unit(title) and not (number or unit):
            unit, title = title, ""
        elif names_an_axis(title):
            name, title = title, ""
        default = f"header_{number + 1}" if number else key
        covariates[title if title and number and title not in covariates else default] = list(cells)
    labels = Axis(axis.positions, axis.unit or unit).labels()
    values = pd.DataFrame(numeric_array(body.iloc[:, 1:], "The table").T, columns=labels)
    table = pd.concat([pd.DataFrame(covariates), values], axis=1)
    table = _without_repeated_positions(table, values.to_numpy(), axis.positions, key)
    if (summaries := table[key].map(is_summary).to_numpy(bool)).any():
        warn(f"Left out the columns {listing(map(repr, table[key][summaries]))}, which sum up the others.")
        table = table[~summaries].reset_index(drop=True)
    _warn_of_signals(table[list(covariates)], key)
    table.attrs[AXIS_NAME] = name
    return table


def transposed_table(table: pd.DataFrame, options: Options) -> pd.DataFrame:
    """As `turned`, for a file that states its own header."""
    if not isinstance(table, pd.DataFrame):
        raise InputError("layout='columns' is for a table, and this file has arrays. Transpose the curves.")
    return turned(table, [list(map(str, table.columns))], "", options.curve_key)


def _without_repeated_positions(
    table: pd.DataFrame, values: np.ndarray, positions: np.ndarray, key: str
) -> pd.DataFrame:
    """Return the table less any curves that are the positions again, as when each sample has two columns."""
    if len(positions) < _LEAST_POINTS:
        return table
    repeats = (values == positions).all(axis=1)
    # Every second column runs in order, over much the same range: each sample has its own positions.
    seconds = [row[~np.isnan(row)] for row in values[1::2]]
    like_positions = [
        len(row) >= _LEAST_POINTS and is_monotone(row) and _overlap(row, positions) > 0.5 for row in seconds
    ]
    in_pairs = len(values) % 2 and seconds and all(like_positions)
    if (
        in_pairs
        and not repeats[1::2].all()
        and not all(_overlap(row, positions) > 0.5 for row in values[::2])
    ):
        raise InputError(
            f"The columns come in pairs, and {table[key][1::2][~repeats[1::2]].iloc[0]!r} has other "
            "positions than the first column. Stack the pairs into a long table, and use resample=True."
        )
    if not repeats.any() or repeats.all():
        return table
    names = listing(map(repr, dict.fromkeys(table[key][repeats])), 4)
    warn(f"Left out {repeats.sum()} of the columns ({names}), which repeat the positions of the first.")
    return table[~repeats].reset_index(drop=True)


def _overlap(values: np.ndarray, positions: np.ndarray) -> float:
    """Return the share of their joint range that both cover."""
    lows = np.fmin.reduce(values), positions.min()
    highs = np.fmax.reduce(values), positions.max()
    return float((min(highs) - max(lows)) / (max(highs) - min(lows)))


def _warn_of_signals(covariates: pd.DataFrame, key: str) -> None:
    """An export may give each trial a column for X, Y and Z, which are not repeats of one curve."""
    counts = covariates.groupby(key).nunique()
    for name in counts.columns[np.asarray(counts.max() > 1, dtype=bool)][:1]:
        warn(
            f"The columns of one {key} differ in {name!r} ({listing(covariates[name].unique(), 4)}). If "
            "these are different signals, keep the rows of one, or put it in the formula."
        )
