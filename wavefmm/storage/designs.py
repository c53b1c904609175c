"""Design matrices as trees, and the formula that codes new rows in the same way."""

from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any, NoReturn, TypeVar

import numpy as np
import pandas as pd
import patsy

from wavefmm_formulas import Design, FixedDesign, Formula, RandomTerm, parse_formula
from wavefmm_formulas.smooths import split_smooths

from ..errors import InputError, MissingCodeError, how_to_give_again, listing, warn
from ..likelihoods.base import Likelihood
from ..likelihoods.families import Family
from .damage import check
from .values import Tree

T = TypeVar("T")
Functions = Mapping[str, Callable[..., Any]]


@dataclass(frozen=True)
class UserCode:
    """What the user gave `load`, since a file holds no code."""

    functions: Functions
    likelihoods: Sequence[Likelihood | Family]


class FrozenDesign(Design):
    """The design of the fitted rows, for a formula that cannot be worked out again."""

    def __init__(
        self,
        formula: Formula,
        table: pd.DataFrame,
        rows: np.ndarray,
        names: Sequence[str],
        reason: str,
        offsets: np.ndarray | None = None,
    ) -> None:
        self.formula = formula
        self.table = table
        self.rows = rows
        self._reason = reason
        self.functions = dict.fromkeys(names, self._refuse)
        self.offsets = offsets

    def __reduce__(self) -> tuple[Any, ...]:
        rest = list(self.functions), self._reason, self.offsets
        return FrozenDesign, (self.formula, self.table, self.rows, *rest)

    def _refuse(self, *arguments: Any, **keywords: Any) -> NoReturn:
        raise MissingCodeError(self._reason)

    fixed_rows = random_rows = average_row = coded_levels = _refuse
    offset = average_offset = columns_of = fixed_variables = factor_levels = term_weights = _refuse


_PATSY_CODINGS = {"contr.treatment": patsy.Treatment, "contr.sum": patsy.Sum, "contr.poly": patsy.Poly}


def fixed_tree(fixed: FixedDesign) -> Tree:
    return {
        "matrix": fixed.matrix,
        "names": list(fixed.names),
        "terms": [[name, span.start, span.stop] for name, span in fixed.terms.items()],
        "margins": [list(pair) for pair in fixed.margins.items()],
    }


def fixed_from(tree: Tree) -> FixedDesign:
    check(tree["matrix"].shape[1:] == (len(tree["names"]),), "effect names")
    terms = {name: range(len(tree["names"]))[start:stop] for name, start, stop in tree["terms"]}
    return FixedDesign(tree["matrix"], tuple(tree["names"]), terms, dict(tree["margins"]))


def term_tree(term: RandomTerm) -> Tree:
    names = {
        "label": term.label,
        "group": term.group,
        "levels": list(term.levels),
        "columns": list(term.columns),
    }
    return names | {"matrix": term.matrix, "index": term.index}


def term_from(tree: Tree, curves: int) -> RandomTerm:
    levels = tuple(tree["levels"])
    columns = tuple(tree["columns"])
    index = tree["index"]
    check(tree["matrix"].shape == (curves, len(levels) * len(columns)), "random terms")
    check(
        index is None or (index.shape == (curves,) and 0 <= index.min() <= index.max() < len(levels)),
        "levels",
    )
    return RandomTerm(tree["label"], tree["group"], levels, columns, tree["matrix"], index)


def called_functions(design: Design) -> list[str]:
    """The names of the user's own functions that the formula calls."""
    spelled = " ".join(design.formula.factors)
    called = (name for name, function in design.functions.items() if function is not _PATSY_CODINGS.get(name))
    return [name for name in called if f"{name}(" in spelled]


def first_reading(formula: str, functions: Functions, attempt: Callable[[Functions], T | None]) -> T | None:
    """Try a saved formula with each set of functions. The first release read R's contrasts as patsy's."""
    if "contr." not in formula:
        return attempt(functions)
    for candidates in (functions, {**_PATSY_CODINGS, **functions}):
        with suppress(InputError):
            if found := attempt(candidates):
                return found
    return None


def lacking_functions(names: Sequence[str], functions: Functions) -> str | None:
    if absent := [name for name in names if name not in functions]:
        return (
            f"The formula calls your own {listing(f'{name}()' for name in absent)}, and a saved fit holds "
            "no code. " + how_to_give_again(f"functions={{{absent[0]!r}: ...}}")
        )
    return None


def same_matrix(first: Any, second: Any) -> bool:
    """Equal but for the rounding of another machine, column by column."""
    if first.shape != second.shape:
        return False
    return bool((abs(first - second).sum(axis=0) <= 1e-8 * abs(second).sum(axis=0)).all())


def design_tree(design: Design) -> Tree:
    tree = {"text": design.formula.text, "table": design.table, "functions": called_functions(design)}
    return tree if design.offsets is None else tree | {"offsets": design.offsets}


def formula_without_smooths(tree: Tree) -> Formula:
    return split_smooths(parse_formula(tree["text"]), tree["functions"])[0]


def design_from(
    tree: Tree,
    rows: np.ndarray,
    fixed: FixedDesign,
    terms: Sequence[RandomTerm],
    functions: Functions,
    parsed: Formula | None = None,
) -> Design:
    """Compile the formula again, and trust it only if it gives the stored matrices."""
    formula = parsed or parse_formula(tree["text"])
    table = tree["table"]
    names = tree["functions"]
    check(len(table) == len(rows), "covariates")
    reason = lacking_functions(names, functions)
    offsets = tree.get("offsets")
    check(getattr(offsets, "shape", ()) == ((len(rows),) if formula.offsets else ()), "offsets")

    def attempt(candidates: Functions) -> Design | None:
        design = Design(formula, table, rows, candidates)
        if offsets is not None and not same_matrix(design.offsets, offsets):
            return None
        pairs: Any = zip((design.fixed, *design.random), (fixed, *terms), strict=True)
        return design if all(same_matrix(made.matrix, stored.matrix) for made, stored in pairs) else None

    if reason is None:
        if design := first_reading(formula.text, {name: functions[name] for name in names}, attempt):
            return design
        if names:
            raise InputError(
                "functions= gives another design than the fit has. Give those that it was made with."
            )
        reason = "The formula now gives another design than the fit has. Use the versions that made the fit."
    warn(f"Effects are all here, but mean_curve() and predictions will not work. {reason}")
    return FrozenDesign(formula, table, rows, names, reason, offsets)
