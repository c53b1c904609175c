"""Which columns of X absorb a shift in the origin of a covariate."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from .coding import Coding
from .columns import as_variable
from .errors import InputError


def find_margins(coding: Coding, table: pd.DataFrame) -> dict[int, list[int]]:
    """Map each column that involves a number to the lower-order columns that a shift would add to it."""
    spans = coding.term_columns
    margins = dict[int, set[int]]()
    for term, span in spans.items():
        numbers = set(term) - set(coding.levels)
        lower = [other for other in spans if set(other) < set(term) and not numbers <= set(other)]
        margins |= {column: {c for other in lower for c in spans[other]} for column in span}
    for column, margin in _powers(coding, table):
        if column not in _reach(margins, margin):  # a sine and a cosine absorb each other's shifts
            margins[column].add(margin)
    closed = {column: sorted(_reach(margins, column) - {column}) for column in margins}
    return {column: needed for column, needed in closed.items() if needed}


def _reach(margins: dict[int, set[int]], column: int) -> set[int]:
    found = set()
    waiting = {column}
    while waiting:
        found |= waiting
        waiting = set().union(*(margins[candidate] for candidate in waiting)) - found
    return found


def _powers(coding: Coding, table: pd.DataFrame) -> Iterator[tuple[int, int]]:
    """Find polynomials however they are spelled, by shifting each number and seeing what X gains.

    The numbers are first replaced by ones near 1, as powers of calendar years are nearly collinear.
    """
    if all(factor in table.columns for factor in set(coding.factors) - set(coding.levels)):
        return
    rng = np.random.default_rng(0)
    trial = table.copy()
    numbers = list[str]()
    for name in coding.variables:
        if not isinstance(as_variable(table[name]), pd.Categorical):
            changed = trial.copy()
            changed[name] = rng.uniform(0.1, 2, len(table))
            if _matrix(coding, changed) is not None:
                trial = changed
                numbers = [*numbers, name]
    if not numbers:
        return
    matrix = coding.matrix(trial)
    scaled = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
    for name in numbers:
        moved = trial.copy()
        moved[name] += 0.5
        if (shifted := _matrix(coding, moved)) is not None:
            gains = shifted - matrix
            gains /= np.maximum(np.linalg.norm(gains, axis=0), 1e-300)
            weights = np.linalg.lstsq(scaled, gains)[0]
            absorbed = np.linalg.norm(gains - scaled @ weights, axis=0) < 1e-8
            yield from (
                (c, margin) for margin, c in np.argwhere(absorbed * (np.abs(weights) > 1e-6)).tolist()
            )


def _matrix(coding: Coding, table: pd.DataFrame) -> np.ndarray | None:
    """None if the formula cannot take these values, as when the number is a factor or under a spline."""
    try:
        with coding.within_range():
            return coding.matrix(table)
    except InputError:
        return None
