"""``y ~ .``, written out so that the formula says what was fitted."""

import re
from collections.abc import Iterable
from typing import Any

from . import syntax
from .errors import InputError
from .terms import Formula, parse_formula

#: The column that holds weights which were given as numbers. It is no covariate.
WEIGHTS = "(weights)"


def without_dot(formula: Formula, columns: Iterable[Any]) -> Formula:
    """Put the sum of these columns, less the response, in the place of each ``.`` that is a term."""
    names = [name for name in columns if name not in (formula.response, *formula.channels, WEIGHTS)]
    if "." not in formula.factors or "." in names:
        return formula
    if unusable := [name for name in names if not isinstance(name, str) or not name or "`" in name]:
        raise InputError(f"The . of the formula takes in the column {unusable[0]!r}. Rename it, or drop it.")
    plain = re.compile(r"(?!(?:TRUE|True|FALSE|False)$)[^\W\d][\w.]*")
    total = " + ".join(name if plain.fullmatch(name) else f"`{name}`" for name in names) or "1"
    text = formula.text
    tree = syntax.parse(formula.text)
    for dot in reversed([name for name, _ in syntax.names_in(tree) if name.name == "."]):
        before = text[: dot.start]
        after = text[dot.end :]
        added = before.rstrip()[-1:] in ("~", "+") and after.lstrip()[:1] in ("", "+", "-")
        text = before + (total if added else f"({total})") + after
    return parse_formula(text)
