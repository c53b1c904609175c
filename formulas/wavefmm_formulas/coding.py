"""Terms to a matrix. patsy chooses the full-rank coding and names the columns."""

import math
from bisect import bisect_left
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from .empty_cells import EmptyCells, find_empty_cells, incomplete_terms
from .errors import InputError, listing
from .evaluation import Evaluator
from .functions import Coded
from .terms import Term, TermList

MAX_COLUMNS = 2_000


class Coding:
    """The coding of a list of terms, fixed by the training table and reusable on others."""

    def __init__(self, terms: TermList, evaluator: Evaluator, table: pd.DataFrame) -> None:
        self._evaluator = evaluator
        self.empty_cells: EmptyCells | None = None
        self.factors = list(dict.fromkeys(factor for term in terms.terms for factor in term))
        self.variables = evaluator.columns(self.factors, table)
        values = {name: evaluator.factor(name, table) for name in self.factors}
        self.levels = {n: list(v.factor.categories) for n, v in values.items() if isinstance(v, Coded)}
        self._check_size(terms, values)
        lookups = {name: patsy.LookupFactor(name) for name in self.factors}
        listed = [patsy.Term([lookups[name] for name in term]) for term in terms.terms]
        data = self._for_patsy(values)
        try:
            (self._info,) = patsy.design_matrix_builders(
                [[patsy.INTERCEPT] * terms.intercept + listed],
                lambda: iter([data]),
                patsy.EvalEnvironment([]),
            )
        except (patsy.PatsyError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise InputError(f"The terms {terms} cannot be coded: {error}. Check their contrasts.") from error
        self.names: tuple[str, ...] = tuple(self._info.column_names)
        self.term_columns: dict[Term, range] = {
            tuple(factor.name() for factor in term.factors): range(span.start, span.stop)
            for term, span in self._info.term_slices.items()
        }

    def drop_empty_cells(self, table: pd.DataFrame) -> list[str]:
        """Leave out the columns that the training table's empty cells alias, and return their names."""
        values = {name: self._evaluator.factor(name, table) for name in self.levels}
        factors = {name: value.factor for name, value in values.items() if isinstance(value, Coded)}
        if incomplete := incomplete_terms(list(self.term_columns), factors):
            self.empty_cells = find_empty_cells(self.full_matrix(table), self.term_columns, incomplete)
        if self.empty_cells is None:
            return []
        kept = self.empty_cells.kept
        dropped = [self.names[column] for column in self.empty_cells.dropped]
        self.names = tuple(self.names[column] for column in kept)
        spans = {
            term: range(bisect_left(kept, span.start), bisect_left(kept, span.stop))
            for term, span in self.term_columns.items()
        }
        self.term_columns = {term: span for term, span in spans.items() if span}
        return dropped

    def matrix(self, table: pd.DataFrame) -> np.ndarray:
        """Return the rows of the design matrix for a table."""
        return self.reduced(self.full_matrix(table))

    def reduced(self, rows: np.ndarray) -> np.ndarray:
        """Return rows of `full_matrix` without the dropped columns. They must be estimable."""
        return rows if self.empty_cells is None else self.empty_cells.reduced(rows)

    def full_matrix(self, table: pd.DataFrame, numbers: pd.DataFrame | None = None) -> np.ndarray:
        """Return rows with every column, dropped or not. Numeric factors may read ``numbers`` instead."""
        if not self.factors:
            return np.ones((len(table), 1))
        for name in self._evaluator.columns(self.factors, table):
            if table[name].isna().any():
                raise InputError(f"Column {name!r} has missing values. Fill them in, or drop those rows.")
        values = {
            name: self._evaluator.factor(name, table if numbers is None or name in self.levels else numbers)
            for name in self.factors
        }
        for name, value in values.items():
            if name in self.levels:
                found = value.factor.categories if isinstance(value, Coded) else np.unique(value)
                unseen = [level for level in found.tolist() if level not in self.levels[name]]
                if unseen:
                    raise InputError(
                        f"{name} has no level {unseen[0]!r} in the fitted data. "
                        f"Use one of: {listing(self.levels[name])}."
                    )
            elif isinstance(value, Coded):
                raise InputError(f"{name} is a number in the fitted data, but not here. Give a number.")
        return np.array(patsy.build_design_matrices([self._info], self._for_patsy(values))[0])

    def numbers(self, table: pd.DataFrame) -> dict[str, np.ndarray]:
        """Return the (rows, columns) of each numeric factor."""
        values = {n: self._evaluator.factor(n, table) for n in self.factors if n not in self.levels}
        return {name: np.asarray(column).reshape(len(table), -1) for name, column in values.items()}

    def row(self, settings: Mapping[str, tuple[np.ndarray, float]]) -> np.ndarray:
        """Return a full row, given each factor's weights on its levels or columns, and on other terms."""
        blocks = []
        for subterm in (part for parts in self._info.term_codings.values() for part in parts):
            inside = [factor.name() for factor in subterm.factors]
            block = np.array(
                [math.prod(setting[1] for name, setting in settings.items() if name not in inside)]
            )
            for name, factor in zip(inside, subterm.factors, strict=True):
                contrast = subterm.contrast_matrices.get(factor)
                weights = settings[name][0]
                block = np.kron(weights @ contrast.matrix if contrast else weights, block)
            blocks.append(block)
        return np.concatenate(blocks)

    @contextmanager
    def within_range(self) -> Iterator[None]:
        """Have splines refuse values beyond their boundaries."""
        self._evaluator.extrapolates = False
        try:
            yield
        finally:
            self._evaluator.extrapolates = True

    def _for_patsy(self, values: dict[str, np.ndarray | Coded]) -> dict[str, Any]:
        data: dict[str, Any] = dict(values)
        for name, levels in self.levels.items():
            value = values[name]
            labels, contrast = (value.factor, value.contrast) if isinstance(value, Coded) else (value, None)
            categories = pd.Index(levels, dtype=object)
            codes = categories.get_indexer(pd.Index(np.asarray(labels, dtype=object), dtype=object))
            data[name] = patsy.builtins.C(pd.Categorical.from_codes(codes, categories), contrast, levels)
        return data

    def _check_size(self, terms: TermList, values: dict[str, np.ndarray | Coded]) -> None:
        widths = {}
        for name, value in values.items():
            widths[name] = len(self.levels[name]) - 1 if isinstance(value, Coded) else value[0].size
            if name in self.levels and not widths[name]:
                raise self._evaluator.fail(
                    f"{name} has the single level {self.levels[name][0]!r}, so it compares nothing. Drop it.",
                    self._evaluator.formula.factors[name],
                )
        sizes = {term: math.prod(widths[name] for name in term) for term in terms.terms}
        if sum(sizes.values()) > MAX_COLUMNS:
            widest = max(sizes, key=sizes.__getitem__)
            raise InputError(
                f"The terms need more than the limit of {MAX_COLUMNS:,} columns; {':'.join(widest)} alone "
                f"needs {sizes[widest]:,}. Make a factor with many levels a random term."
            )
