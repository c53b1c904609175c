"""Who is being told, so that advice is worded as a user of Python, R or the command would type it."""

from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Literal, NamedTuple


class Audience(NamedTuple):
    """``progress`` is as for a fit. With ``full``, no list of regions or channels is cut short."""

    route: Literal["python", "r", "command"] = "python"
    progress: bool | None = None
    full: bool = False


_AUDIENCE: ContextVar[Audience] = ContextVar("audience")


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


def option(name: str, value: str | int | None = None) -> str:
    """Return an argument of a fit as the listener types it: ``prior='flat'``, or ``--prior flat``."""
    if audience().route == "command":
        return f"--{name}" if value is None else f"--{name} {value}"
    return f"{name}=" if value is None else f"{name}={value!r}"
