"""A calculation on the left of the ``~``, such as ``log(y + 1)``, which is made at each point."""

from typing import Any

import numpy as np

from . import syntax
from .errors import InputError, error_at, listing
from .functions import PLAIN, POINTWISE
from .syntax import Call, Literal, Name, Node, Operation, Parenthesised, Prefix

_OPERATORS = {"+": np.add, "-": np.subtract, "*": np.multiply, "/": np.divide, "^": np.power, "**": np.power}


def response_name(left: Node, text: str) -> str:
    """Return the one name on the left, once the calculation is known to work."""
    names = {name.name for name, _ in syntax.names_in(left)}
    if len(names) != 1:
        message = (
            "The left of ~ names one response, as in y or log(y + 1). Put a covariate to subtract in "
            "offset(), and make any other change to the curves beforehand."
        )
        raise error_at(message, text, left.start, left.end)
    _value(left, np.ones(1), text)
    return names.pop()


def calculated(left: Node, values: np.ndarray, text: str) -> np.ndarray:
    """Missing values stay missing, and no other may become so."""
    result = np.asarray(_value(left, np.asarray(values, dtype=float), text), dtype=float)
    missing = np.isnan(values)
    if (bad := ~(np.isfinite(result) | missing)).any():
        raise InputError(
            f"{syntax.spell(left)} is infinite or undefined at some points, as where the response is "
            f"{values[bad][0]:g}. Correct those values, or use another function, such as log(y + 1)."
        )
    return np.where(missing, np.nan, result)


def _value(node: Node, values: np.ndarray, text: str) -> Any:
    with np.errstate(all="ignore"):
        match syntax.quoted_name(node):
            case Name():
                return values
            case Literal(value=int(number) | float(number)):
                return float(number)
            case Parenthesised(inner=inner) | Prefix(operator="+", operand=inner):
                return _value(inner, values, text)
            case Prefix(operator="-", operand=inner):
                return -_value(inner, values, text)
            case Operation(operators=symbols, operands=operands) if set(symbols) <= _OPERATORS.keys():
                result = _value(operands[0], values, text)
                for symbol, operand in zip(symbols, operands[1:], strict=True):
                    result = _OPERATORS[symbol](result, _value(operand, values, text))
                return result
            case Call(function=name) as call if name.removeprefix("np.") in POINTWISE and name in PLAIN:
                arguments = [_value(argument, values, text) for argument in call.arguments]
                keywords = {key: _value(argument, values, text) for key, argument in call.keywords}
                try:
                    return PLAIN[name](*arguments, **keywords)
                except TypeError as error:
                    message = f"{name}() does not take these arguments. Give it the response alone."
                    raise error_at(message, text, node.start, node.end) from error
    message = (
        f"The left of ~ may use arithmetic and {listing(POINTWISE)}. Make any other change to the curves "
        "beforehand."
    )
    raise error_at(message, text, node.start, node.end)
