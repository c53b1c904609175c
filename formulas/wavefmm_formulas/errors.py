"""The one exception that bad input raises, and helpers that word it."""

import difflib
from collections.abc import Iterable

_CONTEXT = 60


class InputError(ValueError):
    """Input that cannot be used. The message names the cause and the remedy."""


class DataWarning(UserWarning):
    """Something in the data was left out, or looks like a mistake."""


def error_at(message: str, text: str, start: int, end: int) -> InputError:
    """Return an error that underlines ``text[start:end]``."""
    first = max(0, start - _CONTEXT)
    end = min(end, start + _CONTEXT)
    line = "".join(c if c.isprintable() else " " for c in text[first : end + _CONTEXT])
    return InputError(f"{message}\n    {line}\n    {' ' * (start - first)}{'^' * max(1, end - start)}")


def listing(names: Iterable[object], most: int = 12) -> str:
    """Join names for a message, cutting a long list short."""
    words = [str(name) for name in names]
    rest = f" and {len(words) - most} more" if len(words) > most else ""
    return ", ".join(words[:most]) + rest


def suggestion(name: object, choices: Iterable[object]) -> str:
    """Return a sentence that offers the nearest choice, or lists them all."""
    by_lower = {str(choice).lower(): str(choice) for choice in choices}
    near = difflib.get_close_matches(str(name).lower(), by_lower, n=1)
    if near:
        return f"Did you mean {by_lower[near[0]]!r}?"
    return f"The choices are: {listing(by_lower.values())}." if by_lower else "There are none."
