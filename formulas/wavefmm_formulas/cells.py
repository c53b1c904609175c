"""Weights on the effects that test each term, averaged over the other factors."""

import itertools
import math
import warnings
from collections.abc import Iterator, Mapping

import numpy as np

from .coding import Coding
from .errors import DataWarning, listing
from .terms import Term

#: A factor's weights on its levels or its columns, and how much of the terms without it they hold:
#: 1 for an average, and 0 for a difference.
Setting = tuple[np.ndarray, float]


def term_weights(
    coding: Coding, matrix: np.ndarray, margins: Mapping[int, list[int]], typical: Mapping[str, np.ndarray]
) -> dict[str, np.ndarray]:
    """Return rows of weights for each term, which are all zero just when it has no effect on average.

    A factor's levels are each compared with their mean, so that no level is special. ``typical`` has the
    columns of each numeric factor at the covariates' means.
    """
    average: dict[str, Setting] = {name: (typical_value, 1.0) for name, typical_value in typical.items()}
    average |= {
        name: (np.full(len(factor_levels), 1 / len(factor_levels)), 1.0)
        for name, factor_levels in coding.levels.items()
    }
    moves = {name: _moves(coding, name, matrix, margins, len(average[name][0])) for name in coding.factors}
    found = {}
    for term in filter(None, coding.term_columns):
        rows = [
            sum(coding.row(average | dict(parts)) for parts in itertools.product(*move))
            for varied in _varied(coding, term)
            for move in itertools.product(*(moves[name] for name in varied))
        ]
        weights = np.array(rows)
        found[":".join(term)] = coding.empty_cells.estimable_part(weights) if coding.empty_cells else weights
    if coding.empty_cells and (untestable := [term for term, weights in found.items() if not len(weights)]):
        message = (
            f"{listing(untestable)} has no test, since it averages over {coding.empty_cells.cells}, which "
            "has no curve. Compare its levels within those of the other factor, with pairs() and by=."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
    return {term: weights for term, weights in found.items() if len(weights)}


def _varied(coding: Coding, term: Term) -> Iterator[Term]:
    """Yield the term, and each of its margins that it stands in for, as ``a:b`` does for ``b`` in ``a/b``."""
    numbers = set(term) - set(coding.levels)
    lower = [set(other) for other in coding.term_columns if numbers <= set(other) < set(term)]
    for size in range(1, len(term) + 1):
        for subset in itertools.combinations(term, size):
            if numbers <= set(subset) and not any(set(subset) <= other for other in lower):
                yield subset


def _moves(
    coding: Coding, name: str, matrix: np.ndarray, margins: Mapping[int, list[int]], size: int
) -> list[list[tuple[str, Setting]]]:
    """Return the ways that a factor can change. Each is a sum of changes in single factors."""
    if name in coding.levels:
        return [[(name, (row, 0.0))] for row in (np.eye(size) - 1 / size)[: 1 if size == 2 else size]]
    moves = [[(name, (row, 0.0))] for row in np.eye(size)]
    main_columns = list(coding.term_columns.get((name,), ()))
    # A higher power moves with it, as in an orthogonal polynomial. Otherwise the origin would matter.
    for other in coding.factors:
        theirs = list(coding.term_columns.get((other,), ()))
        if main_columns and theirs and other != name and set(main_columns) <= set(margins.get(theirs[0], ())):
            lower = matrix[
                :, main_columns + [c for c in margins.get(main_columns[0], ()) if c not in main_columns]
            ]
            centred = lower - lower.mean(axis=0)
            scale = np.where(np.ptp(lower, axis=0) > 0, np.linalg.norm(centred, axis=0), math.inf)
            slopes = np.linalg.lstsq(centred / scale, matrix[:, theirs])[0] / scale[:, None]
            for move, slope in zip(moves, slopes, strict=False):
                move.append((other, (slope, 0.0)))
    return moves
