"""Work out the value of each factor of a formula from a table."""

import operator
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy

from . import syntax
from .columns import as_factor, as_variable
from .errors import InputError, error_at, suggestion
from .functions import CONTRASTS, LEARNED, PLAIN, Coded, Function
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
_CONSTANTS = {"pi": np.pi, "np.pi": np.pi, "T": True, "F": False}


def _numbers(value: Any) -> np.ndarray:
    if isinstance(value, pd.Categorical) and all(isinstance(v, bool) for v in value.categories):
        return np.asarray(value, dtype=float)
    if isinstance(value, pd.Categorical | Coded | str):
        raise TypeError("it needs numbers, and was given text or a factor")
    return np.asarray(value, dtype=float)


class Evaluator:
    """Evaluates factors. What ``scale`` and its like learn from the first table, later ones reuse."""

    def __init__(self, formula: Formula, functions: Mapping[str, Function]) -> None:
        self.formula = formula
        self.functions = functions
        self._learned: dict[str, Function] = {}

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
                return as_variable(table[name])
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

    def _chain(self, node: Operation, table: pd.DataFrame) -> Any:
        result = self._value(node.operands[0], table)
        for symbol, operand in zip(node.operators, node.operands[1:], strict=True):
            right = self._value(operand, table)
            if symbol in _COMPARISONS:
                sides = [np.asarray(v) if isinstance(v, pd.Categorical) else v for v in (result, right)]
                result = np.asarray(_COMPARISONS[symbol](*sides))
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
        arguments = [self._value(argument, table) for argument in node.arguments]
        keywords = {key: self._value(value, table) for key, value in node.keywords}
        if name in self.functions or name in PLAIN:
            return known[name](*arguments, **keywords)
        values, spelling = _numbers(arguments[0]), syntax.spell(node)
        if spelling not in self._learned:
            self._learned[spelling] = LEARNED[name](values, *arguments[1:], **keywords)
        return self._learned[spelling](values)
