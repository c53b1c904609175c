"""Small pieces of English that messages and descriptions share."""

from collections.abc import Iterable


def joined(parts: Iterable[str]) -> str:
    *others, last = parts
    comma = "," if any(" and " in part for part in (*others, last)) else ""
    return f"{', '.join(others)}{comma} and {last}" if others else last


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}" if count == 1 else f"{count:,} {noun}s"


def capitalised(phrase: str) -> str:
    """Return a phrase as it starts a sentence. One that starts with code is left as it is."""
    first = phrase.partition(" ")[0]
    return phrase[:1].upper() + phrase[1:] if first.isalpha() else phrase
