"""Who is being told: advice is written for Python, and reworded here for R or the command."""

import re
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, NamedTuple


class Audience(NamedTuple):
    """``progress`` is as for a fit. With ``full``, no list of regions or channels is cut short."""

    route: Literal["python", "r", "command"] = "python"
    progress: bool | None = None
    full: bool = False


_AUDIENCE: ContextVar[Audience] = ContextVar("audience")
_ARGUMENT = re.compile(r"(?<![\w(=-])([a-z]+)=(True|False|'[^'\n]*'|[0-9]+|\[[0-9, ]+\]|(?![\w'\"]))")
_VALUES = {"True": "", "False": "no"}
_ADVISED_OPTIONS = ("warmup", "draws", "likelihood", "prior", "by")
#: What is more than a change of spelling, with its words for R and for the command.
_PHRASES = {
    r"Look at outliers\(\)": ("Look at outliers(fit)", "Look at the outliers in the report"),
    r"with dependence=True": ("with dependence=TRUE", "without --independent"),
    r"mean_curve\(\) on the": ("mean_curve() on the", "fitted curves on the"),
    r"Give it again: \w+\.?\w*\(path, .*\)\.": ("Only Python can give it again.",) * 2,
}


def audience() -> Audience:
    return _AUDIENCE.get(Audience())


@contextmanager
def speaking_to(listener: Audience) -> Iterator[None]:
    token = _AUDIENCE.set(listener)
    try:
        yield
    finally:
        _AUDIENCE.reset(token)


def by_route(python: str, r: str, command: str) -> str:
    return {"python": python, "r": r, "command": command}[audience().route]


def reworded(advice: str, options: Collection[str] = _ADVISED_OPTIONS) -> str:
    """For the command, the ``options`` become its flags: ``--sheet``, and not ``sheet=``."""

    def flag(found: re.Match[str]) -> str:
        if found[1] not in options:
            return found[0]
        value = re.sub(r"[][ ]", "", found[2]) if found[2][:1] == "[" else found[2]
        return f"--{found[1]} {_VALUES.get(value, value)}".strip()

    for pattern, words in _PHRASES.items():
        advice = re.sub(pattern, by_route(r"\g<0>", *words), advice)
    return _ARGUMENT.sub(flag, advice) if audience().route == "command" else advice
