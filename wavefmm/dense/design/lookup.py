"""Find a block, a column and a stratum from the names that a user gives."""

from typing import Any

from ...data.terms import column_name, find_term
from ...errors import InputError, listing
from .blocks import Block


def find_column(blocks: list[Block], term: str, column: str | None = None) -> tuple[int, int]:
    """Return the numbers of a block and of one of its columns, by default the first."""
    return find_term([block.term for block in blocks if block.term], term, column)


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
    parts = [column_name(block.term, column) if block.term else "residual"]
    if block.likelihood.by:
        parts.append(f"{block.likelihood.by}={block.stratum_names[stratum]}")
    return ", ".join(parts)
