"""Find a random term and its column from the names that a user gives."""

from collections.abc import Sequence

from wavefmm_formulas import RandomTerm

from ..errors import InputError, suggestion


def terms_named(name: str, terms: Sequence[RandomTerm]) -> list[int]:
    """Return the terms with this label, or on this grouping factor; ``a:b`` is also ``b:a``."""
    squeezed = "".join(str(name).split())
    return [
        number
        for number, term in enumerate(terms)
        if sorted(str(name).split(":")) == sorted(term.group.split(":"))
        or "".join(term.label.split()) in (squeezed, f"({squeezed})")
    ]


def find_term(terms: Sequence[RandomTerm], term: str, column: str | None = None) -> tuple[int, int]:
    """Return the numbers of a block, of which the residuals are 0, and of a column: by default the first."""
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


def column_name(term: RandomTerm, column: int) -> str:
    return term.group if term.columns == ("Intercept",) else f"{term.group}, {term.columns[column]}"
