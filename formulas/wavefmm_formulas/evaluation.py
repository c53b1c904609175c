"""Work out the value of each factor of a formula from a table."""

import operator
import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from . import syntax
from .columns import as_factor, as_variable
from .dates import date_labels, holds_dates, parsed_dates
from .errors import DataWarning, InputError, error_at, suggestion
from .functions import CONTRASTS, LEARNED, PLAIN, Coded, Function
from .idioms import comparable
from .splines import SplineBasis
from .syntax import Call, Literal, Name, Node, Operation, Parenthesised, Prefix
from .terms import Formula

_COMPARISONS: dict[str, Function] = {
    "==": operator.eq,
    "!=": operator.ne,
    "%in%": lambda values, among: pd.Series(values).isin(among if isinstance(among, list) else [among]),
}
_ARITHMETIC: dict[str, Function] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "^": np.power,
    "**": np.power,
    "<": np.less,
    ">": np.greater,
    "<=": np.less_equal,
    ">=": np.greater_equal,
    "&": np.logical_and,
    "|": np.logical_or,
}
_PREFIXES: dict[str, Function] = {"-": np.negative, "+": np.positive, "!": np.logical_not}
_CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "T": True, "F": False, "Inf": np.inf}
#: To these a date is a label, and to all else a number of days.
_TAKE_LABELS = ("C", "factor", "as.factor", "relevel", "interaction", "as.character")


def _numbers(value: Any) -> np.ndarray:
    if isinstance(value, pd.Categorical) and all(isinstance(v, bool) for v in value.categories):
        return np.asarray(value, dtype=float)
    if isinstance(value, pd.Categorical | Coded | str):
        raise TypeError("it needs numbers, and was given text or a factor")
    return np.asarray(value, dtype=float)


class Evaluator:
    """Evaluates factors. What ``scale`` and its like learn from the first table, later ones reuse.

    With ``centred``, ``cr`` and ``cc`` leave out the constant. Unless it ``extrapolates``, a spline refuses
    values beyond its boundary.
    """

    def __init__(self, formula: Formula, functions: Mapping[str, Function], centred: bool = False) -> None:
        self.formula = formula
        self.functions = functions
        self.centred = centred
        self.extrapolates = True
        self._learned: dict[str, Function] = {}
        self._dates: set[str] = set()

    def fail(self, message: str, node: Node) -> InputError:
        return error_at(message, self.formula.text, node.start, node.end)

    def columns(self, factors: list[str], table: pd.DataFrame) -> list[str]:
        """Return the columns that these factors read, all of which the table must have once."""
        used: dict[str, None] = {}
        for factor in factors:
            for node, inside_call in syntax.names_in(self.formula.factors[factor]):
                if node.name in table.columns:
                    if list(table.columns).count(node.name) > 1:
                        raise self.fail(f"Two columns are named {node.name!r}. Rename one.", node)
                    used[node.name] = None
                elif not (inside_call and (node.name in _CONSTANTS or node.name in CONTRASTS)):
                    hint = suggestion(node.name, table.columns)
                    raise self.fail(f"The data have no column {node.name!r}. {hint}", node)
        return list(used)

    def factor(self, spelling: str, table: pd.DataFrame) -> np.ndarray | Coded:
        """Return one factor as finite numbers or as a coded factor, a row for each of the table's."""
        node = self.formula.factors[spelling]
        value = self._value(node, table)
        if isinstance(value, pd.Series):
            value = as_variable(value)
        if isinstance(value, np.ndarray) and value.ndim == 1 and value.dtype.kind in "bOU":
            value = as_factor(value)
        if isinstance(value, pd.Categorical):
            value = Coded(value)
        if isinstance(value, Coded) and len(value.factor) == len(table) and (value.factor.codes >= 0).all():
            return value
        if not (isinstance(value, np.ndarray) and value.ndim in (1, 2) and len(value) == len(table)):
            raise self.fail("This must give one value for each row. Use a column of the data in it.", node)
        numbers = np.asarray(value, dtype=float)
        bad = ~np.isfinite(numbers).reshape(len(table), -1).all(axis=1)
        if bad.any():
            raise self.fail(
                f"This is infinite or undefined in {bad.sum()} of {len(bad)} rows, first in row "
                f"{table.index[bad][0]}. Correct those values, or use another function.",
                node,
            )
        return numbers

    def _value(self, node: Node, table: pd.DataFrame) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self._dispatch(syntax.quoted_name(node), table)
        except InputError:
            raise
        except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
            raise self.fail(f"This cannot be worked out: {error}.", node) from error
        except (NotImplementedError, patsy.PatsyError) as error:
            raise self.fail(f"patsy cannot work this out: {error}.", node) from error

    def _dispatch(self, node: Node, table: pd.DataFrame) -> Any:
        match node:
            case Literal(value=value):
                return value
            case Name(name=name) if name in table.columns:
                return as_variable(self._column(name, table))
            case Name(name=name):
                return {**_CONSTANTS, **CONTRASTS}[name]
            case Parenthesised(inner=inner):
                return self._value(inner, table)
            case Prefix(operator=sign, operand=operand):
                return _PREFIXES[sign](_numbers(self._value(operand, table)))
            case Operation():
                return self._chain(node, table)
        assert isinstance(node, Call)
        return self._call(node, table)

    def _column(self, name: str, table: pd.DataFrame) -> pd.Series:
        """A column that held dates may give them as text later."""
        column = table[name]
        if holds_dates(column):
            self._dates.add(name)
        elif name in self._dates and isinstance(as_variable(column), pd.Categorical):
            return parsed_dates(column)
        return column

    def _argument(self, function: str, node: Node, table: pd.DataFrame) -> Any:
        if isinstance(node, Name) and node.name in table.columns and function not in self.functions:
            column = self._column(node.name, table)
            if function in _TAKE_LABELS and holds_dates(column):
                return date_labels(column)
            if function == "as.numeric" and isinstance(column.dtype, pd.CategoricalDtype):
                return column.array  # as in R, unused levels count
        return self._value(node, table)

    def _chain(self, node: Operation, table: pd.DataFrame) -> Any:
        result = self._value(node.operands[0], table)
        for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
            right = self._value(operand, table)
            if symbol in _COMPARISONS:
                result = np.asarray(_COMPARISONS[symbol](*comparable(result, right)))
            elif symbol in _ARITHMETIC:
                result = _ARITHMETIC[symbol](_numbers(result), _numbers(right))
            else:
                raise self.fail(f"{symbol} has no meaning inside a function. Move it outside.", node)
        return result

    def _call(self, node: Call, table: pd.DataFrame) -> Any:
        name = node.function
        known = {**PLAIN, **LEARNED, **self.functions}
        if name not in known:
            raise self.fail(
                f"{name}() is not a function that formulas know. {suggestion(name, set(known) - {'['})} "
                f"Pass your own with functions={{{name!r}: ...}}.",
                node,
            )
        arguments = [self._argument(name, argument, table) for argument in node.arguments]
        keywords = {key: self._value(value, table) for key, value in node.keywords}
        if name in self.functions or name in PLAIN:
            return known[name](*arguments, **keywords)
        values = arguments[0] if name == "as.numeric" else _numbers(arguments[0])
        spelling = syntax.spell(node)
        if spelling not in self._learned:
            if self.centred and name in ("cr", "cc") and len(arguments) < 6:
                keywords.setdefault("constraints", "center")
            self._learned[spelling] = LEARNED[name](values, *arguments[1:], **keywords)
        if isinstance(learned := self._learned[spelling], SplineBasis) and learned.outside(values):
            words = f"{spelling} is extrapolated beyond {learned.knots[0]:g} to {learned.knots[-1]:g}"
            if not self.extrapolates:
                raise self.fail(f"{words}.", node)
            if learned.natural is None:
                advice = "It soon goes astray there, where ns() stays straight."
                warnings.warn(f"{words}. {advice}", DataWarning, stacklevel=2)
        return learned(values)
