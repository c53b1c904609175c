"""The scale of the response, behind a link or a calculation on the left of the formula."""

import operator
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from wavefmm_formulas import syntax
from wavefmm_formulas.syntax import Call, Literal, Name, Node, Operation, Parenthesised

from ..errors import InputError
from ..fitters.seam import Fitter
from ..likelihoods.families import Family
from ..posterior.scales import LOGARITHM, UNDONE_BY, Scale, Step


def _square(values: Any) -> Any:
    return np.maximum(values, 0) ** 2


_LOGARITHMS = {
    "log": LOGARITHM,
    "log2": UNDONE_BY["exp2"].steps[0],
    "log10": Step(np.log10, partial(np.power, 10.0)),
}
_FUNCTIONS = {**_LOGARITHMS, "log1p": Step(np.log1p, np.expm1), "sqrt": Step(np.sqrt, _square)}
_UNDOING = {"+": operator.sub, "-": operator.add, "*": operator.truediv, "/": operator.mul}
_DOING = {"+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv}


class Ratios(NamedTuple):
    """What differences on the model's scale become, such as "Odds ratios"."""

    name: str
    scale: Scale


def scale_of_means(fitter: Fitter) -> Scale | None:
    """Return the way from the model to the response, or None if they are on one scale."""
    if fitter.family:
        return Scale((*_left_steps(fitter), Step(fitter.family.link, fitter.family.mean)))
    return Scale(steps) if (steps := _left_steps(fitter)) else None


def ratios_of_pairs(fitter: Fitter) -> Ratios | None:
    """Return the ratios that differences stand for, or None if they are on the response's scale already."""
    if fitter.family:
        return Ratios(_name_of_ratios(fitter.family), Scale((LOGARITHM,), null=1.0))
    steps = _left_steps(fitter)
    if not steps:
        return None
    assert fitter.design is not None and fitter.design.formula.left is not None
    left = _unbracketed(fitter.design.formula.left)
    if steps[-1] == _FUNCTIONS["log1p"] and isinstance(left, Call):
        return Ratios(f"Ratios (of {syntax.spell(left.arguments[0])} + 1)", Scale((LOGARITHM,), null=1.0))
    if steps[-1] in _LOGARITHMS.values() and isinstance(left, Call):
        inner = f" (of {syntax.spell(left.arguments[0])})" if len(steps) > 1 else ""
        return Ratios(f"Ratios{inner}", Scale(steps[-1:], null=1.0))
    raise _no_ratio(syntax.spell(left))


def _name_of_ratios(family: Family) -> str:
    """The link is known by its values, so that a family of the user's own is too."""
    means = np.array([0.1, 0.4, 0.8])
    if np.allclose(family.link(means), np.log(means)):
        return "Ratios"
    if np.allclose(family.link(means), np.log(means / (1 - means))):
        return "Odds ratios"
    raise _no_ratio(f"the link of {family}")


def _no_ratio(scale: str) -> InputError:
    return InputError(
        f"A difference of {scale} is no ratio of the response. Take means() on the response's scale, and "
        "subtract one from another."
    )


def _left_steps(fitter: Fitter) -> tuple[Step, ...]:
    left = fitter.design.formula.left if fitter.design else None
    if left is None:
        return ()
    steps = _steps(left)
    if steps is None:
        raise InputError(
            f"{syntax.spell(left)} cannot be undone: only logarithms, square roots, and arithmetic with a "
            "positive number can. Take means() as they are, and undo it with arithmetic on the curves."
        )
    return steps


def _steps(node: Node) -> tuple[Step, ...] | None:
    """Return the increasing steps from the response to this expression, or None if it has others."""
    node = syntax.quoted_name(_unbracketed(node))
    if isinstance(node, Name):
        return ()
    step = None
    if isinstance(node, Call) and len(node.arguments) == 1 and not node.keywords:
        inner = node.arguments[0]
        step = _FUNCTIONS.get(node.function.removeprefix("np."))
    elif isinstance(node, Operation) and len(node.operands) == 2 and node.operators[0] in _DOING:
        symbol = node.operators[0]
        inner, number = node.operands
        if isinstance(inner, Literal) and symbol in "+*":
            inner, number = number, inner
        if isinstance(number, Literal) and (symbol in "+-" or float(number.value) > 0):
            step = Step(*(partial(_with, way[symbol], float(number.value)) for way in (_DOING, _UNDOING)))
    earlier = None if step is None else _steps(inner)
    return None if step is None or earlier is None else (*earlier, step)


def _with(operation: Any, number: float, values: Any) -> Any:
    return operation(values, number)


def _unbracketed(node: Node) -> Node:
    while isinstance(node, Parenthesised) or (isinstance(node, Call) and node.function == "I"):
        node = node.inner if isinstance(node, Parenthesised) else node.arguments[0]
    return node
