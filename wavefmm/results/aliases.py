"""Shorter names that also find an effect."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from functools import partial

_WRAPPED = re.compile(
    r"(?<![^:])(?:C|factor|as\.factor|relevel)\(([^,()]+)(?:,(?:[^()]|\([^()]*\))*)?\)(?=\[)"
)
_LEVEL = r"\[{}(.*?)\](?=:|$)"


def _unwrapped(name: str) -> str:
    return _WRAPPED.sub(r"\1", name)


def _as_in_lm(name: str) -> str:
    name = re.sub(r"\[(?:T\.)?(True|False)\](?=:|$)", lambda found: found[1].upper(), name)
    return re.sub(_LEVEL.format(r"(?:T\.)?"), r"\1", name)


_SHORTER: tuple[Callable[[str], str], ...] = (
    partial(re.sub, _LEVEL.format(r"S\."), r"[\1]"),
    partial(re.sub, r"\[T\.True\](?=:|$)", ""),
)


def aliases_of(names: Sequence[str]) -> dict[str, int]:
    """Map each alias to its effect, leaving out any that is a name already or could mean two effects.

    ``C(g, Sum)[S.a]`` is also ``g[S.a]`` and ``g[a]``; ``ill[T.True]`` is ``ill`` and, as in R, ``illTRUE``.
    """
    found = defaultdict(set)
    for index, name in enumerate(names):
        forms = {name, _unwrapped(name)}
        for shorten in _SHORTER:
            forms |= set(map(shorten, forms))
        # The columns of a spline count from 0 here and from 1 in R, so their names must not be confused.
        in_lm = [] if re.search(r"\[(?:[0-9]+|S\..*?)\](?=:|$)", name) else [_as_in_lm(name)]
        for alias in (*forms, *in_lm):
            found[alias].add(index)
    return {alias: min(own) for alias, own in sorted(found.items()) if len(own) == 1 and alias not in names}
