"""What the user may say of a file, where it does not say so itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The arguments of `read`. None means that the file decides."""

    sheet: str | None = None
    header: int | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    #: Set by a reader that wrote the numbers out itself, and so knows their decimal mark.
    known_decimal: str | None = None
