"""From a name, a formula of names or a dict to weights on the fixed effects."""

import re
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from functools import partial

import numpy as np
import patsy

from ..errors import InputError, listing, require_number, suggestion


def effect_index(name: str, names: Sequence[str], terms: Mapping[str, range]) -> int:
    """Find an effect by its name, give or take spaces, or by its term if that has one column."""
    if name in names:
        return names.index(name)
    squeezed = "".join(str(name).split()).replace("splines::", "")
    spans = {**terms, **{effect: range(i, i + 1) for i, effect in enumerate(names)}}
    found = {i for label, span in spans.items() if "".join(label.split()) == squeezed for i in span}
    if len(found) > 1:
        raise InputError(
            f"{name!r} has several effects. Name one of: {listing(names[i] for i in sorted(found))}."
        )
    found = found or {i for alias, i in aliases_of(names).items() if "".join(alias.split()) == squeezed}
    if not found:
        raise InputError(f"There is no effect {name!r}. {suggestion(name, names)}")
    return found.pop()


def term_columns(name: str, names: Sequence[str], terms: Mapping[str, range]) -> list[int]:
    """Find a term's effects, or one effect, whatever the spaces, the order of ``a:b`` or a ``C()``."""

    def spelled(label: str, bare: bool) -> list[str]:
        parts = "".join(str(label).split()).replace("splines::", "").split(":")
        return sorted(re.sub(r"^(?:C|factor)\(([^,()]+)(?:,.*)?\)$", r"\1", p) if bare else p for p in parts)

    spans = {**{effect: range(i, i + 1) for i, effect in enumerate(names)}, **terms}
    for bare in (False, True):
        for label, span in spans.items():
            if spelled(label, bare) == spelled(name, False):
                return list(span)
    for alias, index in aliases_of(names).items():
        if spelled(alias, False) == spelled(name, False):
            return [index]
    raise InputError(f"There is no fixed term {name!r}. {suggestion(str(name), list(terms))}")


def contrast_weights(
    contrast: str | Mapping[str, float], names: Sequence[str], terms: Mapping[str, range]
) -> tuple[np.ndarray, float]:
    """Return the weight of each effect, and the constant that is added."""
    if isinstance(contrast, Mapping) and contrast:
        weights = np.zeros(len(names))
        for name, weight in contrast.items():
            weights[effect_index(name, names, terms)] += require_number(f"The weight of {name!r}", weight)
        return weights, 0.0
    if not isinstance(contrast, str):
        raise InputError("A contrast is text such as 'a - b', or a dict from effect names to weights.")
    known = {name: index for index, name in enumerate(names)}
    try:
        try:
            constraint = patsy.DesignInfo(list(known)).linear_constraint(contrast)
        except patsy.PatsyError:
            known |= aliases_of(names)
            constraint = patsy.DesignInfo(list(known)).linear_constraint(contrast)
    except (patsy.PatsyError, ValueError, RecursionError) as error:
        raise InputError(
            f"The contrast cannot be read: {error}\nWrite a weighted sum of: {listing(names)}."
        ) from error
    if len(constraint.coefs) != 1 or not np.isfinite(constraint.coefs).all():
        raise InputError("A contrast is one sum with finite weights. Make one call for each.")
    return np.bincount(list(known.values()), constraint.coefs[0]), -float(constraint.constants[0, 0])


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
    return {
        alias: min(indices)
        for alias, indices in sorted(found.items())
        if len(indices) == 1 and alias not in names
    }
