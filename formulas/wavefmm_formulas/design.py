"""A formula and a table, compiled to X and Z."""

import itertools
import math
import warnings
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from .cells import term_weights
from .coding import Coding
from .columns import as_factor, as_variable
from .dates import holds_dates
from .dot import without_dot
from .errors import DataWarning, InputError, listing, suggestion
from .evaluation import Evaluator
from .functions import Coded, Function
from .identification import check_fixed, check_random
from .margins import find_margins
from .syntax import Call, Name
from .terms import Formula, RandomSpec, TermList, parse_formula

_MAX_CELLS = 1_000_000


@dataclass(frozen=True, eq=False)
class FixedDesign:
    """X, with its column names and the columns of each term.

    ``margins`` gives, for a column that involves a number, the lower-order columns
    that absorb a shift of that number.
    """

    matrix: np.ndarray
    names: tuple[str, ...]
    terms: dict[str, range]
    margins: dict[int, list[int]] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class RandomTerm:
    """One random term. Z is sparse, with the ``columns`` of each level side by side.

    ``index`` is each row's level, or None where a row may belong to several.
    """

    label: str
    group: str
    levels: tuple[Any, ...]
    columns: tuple[str, ...]
    matrix: sparse.csr_array
    index: np.ndarray | None

    @property
    def values(self) -> np.ndarray:
        """Each row's covariates, (rows, columns), whichever level they multiply."""
        return np.asarray(self.matrix @ np.tile(np.eye(len(self.columns)), (len(self.levels), 1)))


class Design:
    """X and Z for the complete rows of a table.

    ``rows`` are the positions of those rows, and ``table`` holds their covariates. ``offsets``
    is the `offset` of each, or None if the formula has none. ``dropped`` names the columns of X that
    were left out for an empty cell.
    """

    def __init__(
        self, formula: Formula, table: pd.DataFrame, rows: np.ndarray, functions: Mapping[str, Function]
    ) -> None:
        self.formula = formula
        self.table = table
        self.rows = rows
        self.functions = dict(functions)
        self._evaluator = Evaluator(formula, functions)
        self._fixed = self._coding(formula.fixed)
        formula = self.formula = replace(formula, random=self._without_residual_strata())
        self.dropped = self._fixed.drop_empty_cells(table)
        self._slopes = [self._coding(spec.effects) for spec in formula.random]
        self.fixed = FixedDesign(
            self._fixed.matrix(table),
            self._fixed.names,
            {":".join(term) or "Intercept": span for term, span in self._fixed.term_columns.items()},
            find_margins(self._fixed, table),
        )
        self.random = tuple(self._random_term(number) for number in range(len(formula.random)))
        self.offsets = self.offset(table) if formula.offsets else None

    def __reduce__(self) -> tuple[Any, ...]:
        # patsy's designs cannot be pickled, but the same table always rebuilds the same one.
        return Design, (self.formula, self.table, self.rows, self.functions)

    def check(self) -> None:
        """Raise an InputError if the data cannot identify the model."""
        check_fixed(self.fixed.matrix, self.fixed.names)
        for term in self.random:
            check_random(term.label, len(term.levels), len(term.columns), term.matrix)
        for first, second in itertools.combinations(self.random, 2):
            if first.matrix.shape == second.matrix.shape and first.columns == second.columns:
                pairs = np.unique(np.array([first.index, second.index]).T, axis=0)
                if len(pairs) == len(first.levels):
                    raise InputError(
                        f"{first.label} and {second.label} group the curves in the same way, "
                        "so they cannot be told apart. Drop one."
                    )

    def warn_of_empty_cells(self) -> None:
        if empty := self._fixed.empty_cells:
            message = (
                f"No curve has {empty.cells}, so {listing(self.dropped, 5)} was dropped. The mean of an "
                "empty cell is not estimable, nor is an average over it. Compare the others with pairs()."
            )
            warnings.warn(message, DataWarning, stacklevel=2)

    def fixed_rows(self, table: pd.DataFrame) -> np.ndarray:
        """Return X for new rows, with the coding and centring of the training data."""
        return self._fixed.matrix(table)

    def offset(self, table: pd.DataFrame) -> np.ndarray:
        """Return the sum of the formula's offsets in each row."""
        total = np.zeros(len(table))
        for name in self.formula.offsets:
            for column in self._evaluator.columns([name], table):
                if table[column].isna().any():
                    raise InputError(
                        f"Column {column!r} has missing values. Fill them in, or drop those rows."
                    )
            value = self._evaluator.factor(name, table)
            if isinstance(value, Coded) or value.ndim > 1:
                raise self._evaluator.fail(
                    "An offset is one number for each row.", self.formula.factors[name]
                )
            total += value
        return total

    def random_rows(self, number: int, table: pd.DataFrame) -> tuple[list[Any], np.ndarray]:
        """Return each new row's level, and its covariates, for a random term.

        The level is None where the table does not give it.
        """
        spec = self.formula.random[number]
        values = self._slopes[number].matrix(table)
        needed = self._evaluator.columns(list(spec.group), self.table)
        levels: list[Any] = [None] * len(table)
        if set(needed) <= set(table.columns):
            known = np.flatnonzero(table[needed].notna().all(axis=1))
            labels, index = self._groups(spec, table.iloc[known]) if len(known) else ((), known)
            for row, level in zip(known, index, strict=True):
                levels[row] = labels[level]
        return levels, values

    def average_row(self, covariates: Mapping[str, Any]) -> np.ndarray:
        """Return the row of X with unnamed factors averaged evenly and unnamed numbers at their mean."""
        average = self._fixed.full_matrix(*self._cells(covariates)).mean(axis=0, keepdims=True)
        return np.asarray(self._fixed.reduced(average)[0])

    def average_offset(self, covariates: Mapping[str, Any]) -> float:
        """Return the offset that goes with `average_row`."""
        return float(self.offset(self._cells(covariates)[1]).mean()) if self.formula.offsets else 0.0

    def columns_of(self, factor: str) -> list[str]:
        """Return the columns that one of the formula's factors reads."""
        return self._evaluator.columns([factor], self.table)

    def fixed_variables(self) -> list[str]:
        """Return the columns that the fixed effects and the offsets read."""
        offsets = self._evaluator.columns(list(self.formula.offsets), self.table)
        return list(dict.fromkeys([*self._fixed.variables, *offsets]))

    def factor_levels(self) -> dict[str, dict[Any, Any]]:
        """Map each column that is only a factor to its levels, and each level to a value that gives it."""
        found = {}
        for name in self._fixed.variables:
            uses = [f for f in self._fixed.factors if name in self.columns_of(f)]
            if isinstance(variable := as_variable(self.table[name]), pd.Categorical):
                found[name] = {level: level for level in variable.categories}
            elif all(f in self._fixed.levels for f in uses) and len(values := self._typical(name)) > 1:
                first = next(f for f in uses if self.columns_of(f) == [name])
                made = self._evaluator.factor(first, pd.DataFrame({name: values}))
                assert isinstance(made, Coded)
                distinct = len(set(made.factor)) == len(values)
                found[name] = dict(zip(made.factor if distinct else values, values, strict=True))
        return found

    def coded_levels(self) -> dict[str, list[Any]]:
        """Map each categorical factor of the fixed effects, as the formula spells it, to its levels."""
        return dict(self._fixed.levels)

    def term_weights(self) -> dict[str, np.ndarray]:
        """Return the weights that test each term, averaged over other factors and at the numbers' means."""
        typical = {
            name: column_values.mean(axis=0)
            for name, column_values in self._fixed.numbers(self._cells({})[1]).items()
        }
        return term_weights(self._fixed, self.fixed.matrix, self.fixed.margins, typical)

    def _without_residual_strata(self) -> tuple[RandomSpec, ...]:
        """Return the random terms, less any stratum of ``Error()`` with one row a level: the residual."""
        return tuple(
            spec
            for spec in self.formula.random
            if not spec.is_stratum or len(self._groups(spec, self.table)[0]) < len(self.table)
        )

    def _coding(self, terms: TermList) -> Coding:
        """The columns of ``cr`` and ``cc`` add up to 1. They give that up if other terms have it already."""
        coding = Coding(terms, self._evaluator, self.table)
        calls = [self.formula.factors[name] for name in coding.factors]
        constant = terms.intercept or any(set(term) <= set(coding.levels) for term in terms.terms)
        if constant and any(isinstance(call, Call) and call.function in ("cr", "cc") for call in calls):
            matrix = coding.matrix(self.table)
            scaled = matrix / np.maximum(np.linalg.norm(matrix, axis=0), 1e-300)
            if np.linalg.matrix_rank(scaled, 1e-12) < matrix.shape[1]:
                return Coding(terms, Evaluator(self.formula, self.functions, centred=True), self.table)
        return coding

    def _cells(self, covariates: Mapping[str, Any]) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Return the cells to average over; and again, with each unnamed number at its mean."""
        variables = self.fixed_variables()
        for name, value in covariates.items():
            if name not in variables:
                raise InputError(f"{name!r} is not in the fixed effects. {suggestion(name, variables)}")
            if np.ndim(value):
                raise InputError(f"Give {name} a single value, and make one call for each curve.")
        choices = {
            name: [covariates[name]] if name in covariates else self._typical(name) for name in variables
        }
        if math.prod(map(len, choices.values())) > _MAX_CELLS:
            raise InputError(f"There are too many cells to average. Name some of {listing(variables)}.")
        cells = pd.DataFrame(list(itertools.product(*choices.values())), columns=variables)
        numbers = cells.copy()
        for name in set(variables) - set(covariates):
            if not isinstance(variable := as_variable(self.table[name]), pd.Categorical):
                numbers[name] = variable.mean()
        return cells, numbers

    def _typical(self, name: str) -> list[Any]:
        """Return a value for each level of the factors that a variable makes, such as ``I(x > 4)``."""
        variable = as_variable(self.table[name])
        if isinstance(variable, pd.Categorical):
            return list(variable.categories)
        made = [f for f in self._fixed.levels if self._evaluator.columns([f], self.table) == [name]]
        if not made:
            return [variable.mean()]
        values, rows = np.unique(variable, return_index=True)
        factors = [self._evaluator.factor(factor, self.table) for factor in made]
        codes = np.column_stack(
            [factor.factor.codes[rows] for factor in factors if isinstance(factor, Coded)]
        )
        if holds_dates(self.table[name]):
            values = self.table[name].to_numpy(dtype=object)[rows]
        return list(values[np.unique(codes, axis=0, return_index=True)[1]])

    def _groups(self, spec: RandomSpec, table: pd.DataFrame) -> tuple[tuple[Any, ...], np.ndarray]:
        factors = []
        for name in spec.group:
            node = self.formula.factors[name]
            if isinstance(node, Name):  # read directly: long identifiers do not survive as floats
                factors.append(as_factor(table[node.name]))
                continue
            value = self._evaluator.factor(name, table)
            if not isinstance(value, Coded) and value.ndim > 1:
                raise self._evaluator.fail("A grouping factor must be a single column.", node)
            factors.append(value.factor if isinstance(value, Coded) else as_factor(value))
        codes = np.column_stack([factor.codes for factor in factors])
        index = np.zeros(len(codes), dtype=np.int64)
        for column in codes.T:  # far faster than unique rows
            _, first, index = np.unique(
                index * (len(codes) + 1) + column, return_index=True, return_inverse=True
            )
        cells = codes[first]
        parts = [f.categories[codes].tolist() for f, codes in zip(factors, cells.T, strict=True)]
        levels = parts[0] if len(parts) == 1 else [":".join(map(str, c)) for c in zip(*parts, strict=True)]
        if len(set(levels)) < len(levels):
            raise InputError(f"Two levels of {spec} have the same name. Take the colons out of the labels.")
        return tuple(levels), index.ravel()

    def _random_term(self, number: int) -> RandomTerm:
        spec = self.formula.random[number]
        coding = self._slopes[number]
        levels, index = self._groups(spec, self.table)
        values = coding.matrix(self.table)
        rows, width = values.shape
        positions = index[:, None] * width + np.arange(width)
        matrix = sparse.csr_array(
            (values.ravel(), positions.ravel(), np.arange(rows + 1) * width),
            shape=(rows, len(levels) * width),
        )
        return RandomTerm(str(spec), ":".join(spec.group), levels, coding.names, matrix, index)


def compile_design(
    formula: str | Formula,
    table: pd.DataFrame,
    *,
    functions: Mapping[str, Function] | None = None,
    usable: np.ndarray | None = None,
    extra_columns: tuple[str, ...] = (),
    check: bool = True,
) -> Design:
    """Compile a formula against a table.

    Rows that are not ``usable``, or that lack a value in a column of the formula or
    of ``extra_columns``, are left out; ``Design.rows`` says which remain.
    """
    parsed = formula if isinstance(formula, Formula) else parse_formula(formula)
    parsed = without_dot(parsed, table.columns)
    functions = functions or {}
    for name in extra_columns:
        if name not in table.columns:
            raise InputError(f"The data have no column {name!r}. {suggestion(name, table.columns)}")
    columns = Evaluator(parsed, functions).columns(list(parsed.factors), table)
    table = table[list(dict.fromkeys([*columns, *extra_columns]))]
    complete = table.notna().all(axis=1).to_numpy()
    rows = np.flatnonzero(complete if usable is None else complete & usable)
    if not len(rows):
        empty = [name for name in table.columns if table[name].isna().all()]
        raise InputError(
            f"No row has both a curve and all of its covariates. Check {listing(empty) or 'the data'} "
            "for missing values."
        )
    design = Design(parsed, table.iloc[rows], rows, functions)
    if check:
        design.check()
    design.warn_of_empty_cells()
    return design
