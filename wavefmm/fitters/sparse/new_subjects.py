"""New rows and new observations, matched to subjects."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from ...likelihoods.weights import Weights
from .observations import (
    as_table,
    complete_rows,
    number_column,
    require_constant,
    response_column,
    rows_of_each,
)
from .spline_draws import SplineDraws, SubjectPoints
from .splines import Splines


def require_inside(splines: Splines, name: str, positions: np.ndarray) -> np.ndarray:
    if np.isnan(positions).any():
        raise InputError(f"Some values of {name} are missing. Fill them in, or drop those rows.")
    outside = np.abs(splines.unit(positions) - 0.5) > 0.5 + 1e-9
    if outside.any():
        raise InputError(
            f"{name} {positions[outside][0]:g} is outside the fitted range, {splines.start:g} to "
            f"{splines.end:g}. Leave it out, or fit again with wider bounds=."
        )
    return positions


@dataclass(frozen=True, eq=False)
class Seen:
    """The new observations of each subject, in the order of the table, and its first row of them."""

    names: list[str]
    points: list[SubjectPoints]
    table: pd.DataFrame


class NewSubjects:
    """A subject is known by the text of its label, so that 7 and "7" are one."""

    def __init__(self, posterior: SplineDraws, weights: str | None) -> None:
        self._weights = weights
        self._posterior = posterior
        self._data = posterior.data
        self._numbers = {str(level): number for number, level in enumerate(self._data.levels)}

    def names(self, table: pd.DataFrame) -> list[str | None]:
        """Return each row's subject, or None if it names none."""
        return [None if level is None else str(level) for level in self._data.design.random_rows(0, table)[0]]

    def weights(self, table: pd.DataFrame, seen: Seen | None = None) -> np.ndarray:
        """Return the rows of X. A covariate that the table lacks is taken from the subject's own data."""
        design = self._data.design
        lacking = [n for n in self._data.covariate_names if n not in table.columns]
        if lacking:
            known = design.table if seen is None else pd.concat([design.table, seen.table])
            extra = {name: len(design.table) + n for n, name in enumerate(seen.names if seen else [])}
            places = extra | self._numbers
            names = self.names(table)
            if any(name not in places for name in names):
                raise InputError(f"A subject that was not fitted needs its {lacking[0]!r}. Add that column.")
            known_rows = known.iloc[[places[str(name)] for name in names]]
            table = table.reset_index(drop=True).join(known_rows[lacking].reset_index(drop=True))
        return design.fixed_rows(table)

    def precisions(self, table: pd.DataFrame) -> np.ndarray:
        """Return each row's weight. Without that column, it is the typical weight of the fitted rows."""
        if self._weights and self._weights in table:
            return Weights(self._weights).values(table)
        return np.full(len(table), self._data.precision_unit)

    def seen(self, observed: Any) -> Seen:
        """Read a long table. Without a column for the subject, it is all of one new subject."""
        data = self._data
        table = as_table(observed)
        times = number_column(table, data.grid)
        values = response_column(table, data.design.formula)
        given = [name for name in data.design.table if name in table.columns]
        rows = complete_rows(table[[*given, data.grid, data.response]])
        table = table.iloc[rows]
        times = times[rows]
        values = values[rows] - data.design.offset(table)
        precisions = self.precisions(table)
        require_inside(self._posterior.splines, data.grid, times)
        subject, names = pd.factorize(np.array([name or "" for name in self.names(table)], dtype=object))
        require_constant(table, [name for name in data.covariate_names if name in given], subject)
        each = rows_of_each(subject, times, values)
        first = table.iloc[[subject_rows[0] for subject_rows in each]][given]
        weights = self.weights(first)
        points = [
            SubjectPoints(times[subject_rows], values[subject_rows], row, precisions[subject_rows])
            for subject_rows, row in zip(each, weights, strict=True)
        ]
        for name, point in zip(names, points, strict=True):
            if (old := self.fitted(name)) and not np.allclose(
                old.weights, point.weights, rtol=1e-9, atol=1e-12
            ):
                raise InputError(
                    f"{data.group} {name} was fitted with other covariates than it has here. "
                    "Correct them, or give a new subject a new label."
                )
        return Seen(list(names), points, first)

    def fitted(self, name: str | None) -> SubjectPoints | None:
        return self._posterior.points(self._numbers[name]) if name in self._numbers else None

    def identities(self, table: pd.DataFrame, seen: Seen | None) -> list[str | None]:
        """As `names`, but rows that name no subject belong to the observations that name none."""
        names = self.names(table)
        if seen is None:
            return names
        names = [name or "" for name in names] if seen.names == [""] else names
        if not set(names) & set(seen.names):
            raise InputError(
                f"No {self._data.group} of observed= is among the new rows, so it would go unused. "
                "Label the subjects alike in both."
            )
        return names

    def evidence(self, seen: Seen | None) -> dict[str | None, SubjectPoints]:
        """Return all that is known of each subject that has new observations."""
        pairs = zip(seen.names, seen.points, strict=True) if seen else ()
        return {
            name: old.joined(new_points) if (old := self.fitted(name)) else new_points
            for name, new_points in pairs
        }
