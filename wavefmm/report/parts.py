"""What a section of the page is made of. All text is plain, and the template escapes it."""

import base64
import io
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from matplotlib import pyplot

_DOTS_PER_INCH, _PIXELS_PER_INCH = 150, 84
_MOST_ROWS = 200


@dataclass(frozen=True)
class Text:
    words: str
    kind: str = "text"


@dataclass(frozen=True)
class Picture:
    png: str
    width: int
    caption: str
    kind: str = "picture"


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
    parts: list[Text | Picture | Table] = field(default_factory=list)


def alert(words: str) -> Text:
    return Text(words, "alert")


def picture(draw: Callable[[], Any], caption: str) -> Picture:
    """Draw a plot without showing it, or leaving it open."""
    before = set(pyplot.get_fignums())
    try:
        with pyplot.ioff():
            figure, data = np.ravel(draw())[0].figure, io.BytesIO()
            figure.savefig(data, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    finally:
        for number in set(pyplot.get_fignums()) - before:
            pyplot.close(number)
    width = round(figure.get_figwidth() * _PIXELS_PER_INCH)
    return Picture(base64.b64encode(data.getvalue()).decode(), width, caption)


def table(
    frame: pd.DataFrame, caption: str = "", fold: str = "", /, **formats: Callable[[Any], str]
) -> Table:
    """``formats`` writes the cells of the columns that it names."""
    if len(frame) > _MOST_ROWS:
        caption += (
            f" These are the first {_MOST_ROWS} rows of {len(frame):,}; wavefmm export writes them all."
        )
    header, shown = [str(name) for name in frame.columns], frame.head(_MOST_ROWS).astype(object)
    writers = [formats.get(name, _written) for name in header]
    rows = [
        ["–" if pd.isna(cell) else write(cell) for write, cell in zip(writers, row, strict=True)]
        for row in shown.itertuples(index=False)
    ]
    return Table(header, rows, [dtype.kind in "fiu" for dtype in frame.dtypes], caption.strip(), fold)


def _written(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:.3g}"
    return str(value)
