"""What wavefmm raises and warns."""

import contextlib
import inspect
import numbers
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from functools import wraps
from typing import ParamSpec, TypeVar

from wavefmm_formulas.errors import DataWarning, InputError, listing, suggestion

from .support.audience import by_route

__all__ = ["ConvergenceWarning", "DataWarning", "InputError", "listing", "suggestion"]

P = ParamSpec("P")
T = TypeVar("T")


class MissingCodeError(InputError):
    """A loaded fit needs a function or a likelihood of the user's own, which no file holds."""


def how_to_give_again(argument: str) -> str:
    """Return the remedy for a `MissingCodeError`, given the argument of `load` that supplies the code."""
    elsewhere = "Only Python can give it again."
    return by_route(f"Give it again: wf.load(path, {argument}).", elsewhere, elsewhere)


class ConvergenceWarning(UserWarning):
    """The chains are too short, or disagree too much, for the results to be trusted."""


class ModelWarning(DataWarning):
    """The model understated the uncertainty of an effect, whose errors now come from clusters of curves."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn at the line of the user's code that called into the package."""
    package = os.path.dirname(__file__) + os.sep
    # A context manager that decorates a function puts a frame of contextlib between ours.
    skipped = package, contextlib.__file__
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(skipped):
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, category, stacklevel=level)


def require_count(name: str, value: object, least: int) -> int:
    """Return ``value`` if it is a whole number of at least ``least``."""
    if isinstance(value, bool) or not isinstance(value, numbers.Integral) or int(value) < least:
        raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
    return int(value)


def require_number(name: str, value: object) -> float:
    """Return ``value`` if it is a finite number."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not abs(float(value)) < float("inf"):
        raise InputError(f"{name} must be a finite number, not {value!r}.")
    return float(value)


def require_fraction(name: str, value: object) -> float:
    """Return ``value`` if it lies strictly between 0 and 1."""
    number = require_number(name, value)
    if not 0 < number < 1:
        raise InputError(f"{name} must lie between 0 and 1, not {value!r}. Give a share, not a percentage.")
    return number


def require_choice(name: str, value: object, choices: Sequence[str]) -> None:
    """Require ``value`` to be one of ``choices``."""
    if not isinstance(value, str) or value not in choices:
        raise InputError(f"{name} cannot be {value!r}. Use one of: {listing(map(repr, choices))}.")


def naming_unknown_arguments(
    hints: Mapping[str, str] | None = None,
) -> Callable[[Callable[P, T]], Callable[P, T]]:
    """Have a function answer a keyword that it lacks with an InputError, and a hint or the nearest name."""

    def decorate(function: Callable[P, T]) -> Callable[P, T]:
        known = sorted(inspect.signature(function).parameters)

        @wraps(function)
        def checked(*arguments: P.args, **options: P.kwargs) -> T:
            for name in (name for name in options if name not in known):
                hint = (hints or {}).get(name) or suggestion(name, known)
                raise InputError(f"{function.__name__}() has no argument {name!r}. {hint}")
            return function(*arguments, **options)

        return checked

    return decorate
