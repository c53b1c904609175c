"""Find a block, a column and a stratum from the names that a user gives."""

from collections.abc import Sequence
from typing import Any

from wavefmm_formulas import RandomTerm

from ...errors import InputError, listing, suggestion
from .blocks import Block


def terms_named(name: str, terms: Sequence[RandomTerm]) -> list[int]:
    """Return the terms with this label, or on this grouping factor; ``a:b`` is also ``b:a``."""
    squeezed = "".join(str(name).split())
    return [
        number
        for number, term in enumerate(terms)
        if sorted(str(name).split(":")) == sorted(term.group.split(":"))
        or "".join(term.label.split()) in (squeezed, f"({squeezed})")
    ]


def find_column(blocks: list[Block], term: str, column: str | None = None) -> tuple[int, int]:
    """Return the numbers of a block and of one of its columns, by default the first."""
    terms = [block.term for block in blocks if block.term]
    found = [] if term == "residual" else terms_named(term, terms)
    if term == "residual" and column is None:
        return 0, 0
    if not found and term != "residual":
        raise InputError(
            f"There is no term {term!r}. {suggestion(term, ['residual', *(t.group for t in terms)])}"
        )
    columns = {name: (n + 1, i) for n in reversed(found) for i, name in enumerate(terms[n].columns)}
    if column is None:
        return found[0] + 1, 0
    if column not in columns:
        raise InputError(f"{term} has no column {column!r}. {suggestion(column, columns)}")
    return columns[column]


def find_stratum(block: Block, stratum: Any) -> int:
    """Return the number of a stratum, which must be named if the block has any."""
    names = block.stratum_names
    if stratum in names:
        return names.index(stratum)
    if block.likelihood.by is None:
        raise InputError(f"{block.label} has no strata. Leave out stratum=, or fit it with by=.")
    raise InputError(
        f"{block.label} varies by {block.likelihood.by}. Give stratum= one of: {listing(names)}."
    )


def quantity_name(block: Block, column: int, stratum: int) -> str:
    """Name one column of one stratum of a block."""
    parts = [block.source]
    if block.term and (block.dimension > 1 or block.term.columns[0] != "Intercept"):
        parts.append(block.term.columns[column])
    if block.likelihood.by:
        parts.append(f"{block.likelihood.by}={block.stratum_names[stratum]}")
    return ", ".join(parts)
