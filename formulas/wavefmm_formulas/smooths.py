"""The terms ``s(x)`` and ``ff(x)``, whose effects are surfaces. The model codes them."""

from dataclasses import dataclass, replace
from typing import Any

from .errors import error_at, suggestion
from .syntax import Call, Literal, Name
from .terms import Formula, TermList

_OPTIONS = {"s": ("k",), "ff": ("limits", "grid", "k")}
_USUAL_SIZE = 10
_LEAST_SIZE = 4
_MOST_SIZE = 40


@dataclass(frozen=True)
class SmoothSpec:
    """``size`` is the number of basis functions. ``grid`` names the positions of the curves of ``ff``."""

    function: str
    variable: str
    size: int
    historical: bool
    grid: str | None

    @property
    def name(self) -> str:
        return f"{self.function}({self.variable})"


def split_smooths(formula: Formula, user_functions: Any = ()) -> tuple[Formula, list[SmoothSpec]]:
    """Return the formula without its smooths, and those. A function of the user's own keeps its name."""
    calls = {
        name: node
        for name, node in formula.factors.items()
        if isinstance(node, Call) and node.function in _OPTIONS and node.function not in user_functions
    }
    shared = {name for term in formula.fixed.terms if len(term) > 1 for name in term}
    shared |= {name for spec in formula.random for term in (*spec.effects.terms, spec.group) for name in term}
    specs: list[SmoothSpec] = []
    for name, node in calls.items():
        problem = None
        if name in shared:
            problem = (
                f"{node.function}() in an interaction or a random term is not offered. Add it on its own."
            )
        elif (spec := _read(formula, node)).name in (spec.name for spec in specs):
            problem = f"{spec.name} appears twice. Drop one."
        elif (name,) in formula.fixed.terms:
            specs.append(spec)
        if problem:
            raise error_at(problem, formula.text, node.start, node.end)
    fixed = TermList(
        formula.fixed.intercept, tuple(term for term in formula.fixed.terms if term[0] not in calls)
    )
    if calls and not (fixed.intercept or fixed.terms):
        node = next(iter(calls.values()))
        raise error_at(
            "A smooth is centred, so it needs the intercept. Keep that.", formula.text, node.start, node.end
        )
    return replace(
        formula, fixed=fixed, factors={n: v for n, v in formula.factors.items() if n not in calls}
    ), specs


def _read(formula: Formula, node: Call) -> SmoothSpec:
    def fail(message: str) -> Exception:
        return error_at(message, formula.text, node.start, node.end)

    options = {
        key: argument.value if isinstance(argument, Literal) else getattr(argument, "name", None)
        for key, argument in node.keywords
    }
    if len(node.arguments) != 1 or not isinstance(variable := node.arguments[0], Name):
        raise fail(f"{node.function}() takes the name of one covariate. Work out anything else beforehand.")
    if options.get("bs") == "re":
        raise fail(f"Write a random effect as in lme4: (1|{variable.name}).")
    for key in (key for key in options if key not in _OPTIONS[node.function]):
        raise fail(f"{node.function}() has no argument {key!r}. {suggestion(key, _OPTIONS[node.function])}")
    size = options.get("k", _USUAL_SIZE)
    limits = "".join(str(options.get("limits", "")).split())
    if not isinstance(size, int) or not _LEAST_SIZE <= size <= _MOST_SIZE:
        raise fail(f"k= is the number of basis functions, from {_LEAST_SIZE} to {_MOST_SIZE}.")
    if limits not in ("", "s<=t", "s<t"):
        raise fail('limits= can only be "s<=t", for an effect of the past alone.')
    return SmoothSpec(
        node.function, variable.name, size, bool(limits), str(options["grid"]) if "grid" in options else None
    )
