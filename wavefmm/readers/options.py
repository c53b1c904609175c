"""What the user may say of a file, where it does not say so itself."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Options:
    """The arguments of `read`. None means that the file decides."""

    sheet: str | None = None
    header: tuple[int, ...] | None = None
    delimiter: str | None = None
    decimal: str | None = None
    encoding: str | None = None
    missing: tuple[str, ...] = ()
    text: tuple[str, ...] = ()
    layout: str = "rows"
    #: The name to give the headers of a table that has a column for each curve.
    curve_key: str = "curve"
    #: Set for the files of a folder, in which a first row of numbers is never a header.
    numbers_are_data: bool = False
    #: Set by a reader that wrote the numbers out itself, and so knows their decimal mark.
    known_decimal: str | None = None
