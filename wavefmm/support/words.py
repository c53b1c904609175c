"""Small pieces of English that messages and descriptions share."""

from collections.abc import Iterable


def joined(parts: Iterable[str]) -> str:
    *others, last = parts
    comma = "," if any(" and " in part for part in (*others, last)) else ""
    return f"{', '.join(others)}{comma} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"
