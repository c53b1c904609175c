"""What a section of the page is made of. All text is plain, and the template escapes it."""

from collections.abc import Iterator
from dataclasses import dataclass, field

import pandas as pd

MOST_ROWS = 200


@dataclass(frozen=True)
class Text:
    words: str
    kind: str = "text"


@dataclass(frozen=True)
class ColourScale:
    quantity: str
    low: str
    high: str
    colours: list[str]


@dataclass(frozen=True)
class KeyEntry:
    """``mark`` is "area", "dot", or the CSS style of a line."""

    label: str
    colour: str
    mark: str


@dataclass(frozen=True)
class Picture:
    """``source`` is the image as a data URL. It has a ``key`` unless its gallery has one for all."""

    source: str
    title: str
    scale: ColourScale | None
    key: list[KeyEntry]


@dataclass(frozen=True)
class Gallery:
    """Each panel is a picture of its own, so that a narrow page can stack them. ``wide`` ones go in twos."""

    pictures: list[Picture]
    key: list[KeyEntry]
    caption: str
    wide: bool
    kind: str = "gallery"


@dataclass(frozen=True)
class Table:
    """``numeric`` marks the columns to align right. With a ``fold``, the table starts closed under it."""

    header: list[str]
    rows: list[list[str]]
    numeric: list[bool]
    caption: str
    fold: str
    kind: str = "table"


@dataclass(frozen=True)
class Section:
    title: str
    parts: list[Text | Gallery | Table] = field(default_factory=list)


Parts = Iterator[Text | Gallery | Table]


def alert(advice: str) -> Text:
    return Text(advice, "alert")


def facts(rows: list[tuple[str, str]], caption: str = "") -> Table:
    return Table([], [list(row) for row in rows], [False, False], caption, "")


def table(text: pd.DataFrame, name: str, caption: str = "", fold: str = "", rest: str = "") -> Table:
    """``text`` is in words, and ``name`` heads its index. It may be cut only if ``rest`` says where it is."""
    if rest and len(text) > MOST_ROWS:
        caption += f" These are the first {MOST_ROWS} rows of {len(text):,}. For all of them, see {rest}."
        text = text.head(MOST_ROWS)
    rows = [list(map(str, row)) for row in text.itertuples()]
    numeric = [column.astype(str).str.fullmatch(r"[-+<>0-9.,e%]+").all() for _, column in text.items()]
    return Table([name, *map(str, text.columns)], rows, [False, *map(bool, numeric)], caption.strip(), fold)
