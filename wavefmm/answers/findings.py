"""Findings in words, and their numbers under plain headings, wherever they are shown."""

import textwrap
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..plots.sketch import Sketch
from ..posterior.joint import AT_EACH_POINT, kind_of_claim
from ..posterior.regions import in_words, region_table

NOTHING = "no clear difference from zero"
_HEADINGS = {
    "min": "lowest",
    "max": "highest",
    "share_nonzero": "extent",
    "p_value": "p",
    "rhat": "R-hat",
    "ess_bulk": "effective draws",
    "ess_tail": "in the tails",
    "sd": "standard deviation",
    "share": "share of variance",
}
_FORMATS = {"rhat": "{:.3f}", "ess_bulk": "{:,.0f}", "ess_tail": "{:,.0f}"}
_WIDTH = 100
_NARROWEST = 40


def signed_regions(sketch: Sketch, signs: np.ndarray, claims: np.ndarray | None = None) -> pd.DataFrame:
    """Return a row for each region, with its sign in words. By default each claim is of single points."""
    at_peak = {
        "estimate": sketch.mean,
        "claim": np.full(signs.shape, AT_EACH_POINT, object) if claims is None else claims,
        "sign": np.where(signs > 0, "positive", "negative"),
    }
    table = region_table(sketch.domain, signs, np.abs(sketch.mean), at_peak)
    return table[["sign", *table.columns[:-1]]]


def finding(sketch: Sketch, signs: np.ndarray, regions: pd.DataFrame, rest: str) -> dict[str, Any]:
    """The range of the mean, and the `signed_regions` in words. ``rest`` says how to see them all."""
    domain = sketch.domain
    varies = sketch.sd > 0
    nothing = NOTHING.replace("zero", f"{sketch.null:g}") if sketch.null else NOTHING
    parts = []
    for sign, word in ((1, "positive"), (-1, "negative")):
        of_sign = regions[regions["sign"] == word]
        if sketch.null:
            word = f"{'above' if sign > 0 else 'below'} {sketch.null:g}"
        if len(of_sign) and (signs[varies] == sign).all():
            parts.append(f"{word} everywhere{'' if varies[domain.inside].all() else ' that it varies'}")
        elif len(of_sign):
            parts.append(f"{word} at {in_words(domain, of_sign, rest)}")
    return {
        "min": np.nanmin(sketch.mean),
        "max": np.nanmax(sketch.mean),
        "share_nonzero": extent(domain, regions),
        "where": "; ".join(parts) + kind_of_claim(regions) or nothing,
    }


def extent(domain: Domain, regions: pd.DataFrame) -> float:
    return float(regions["points"].sum() / domain.inside.sum())


def number_in_words(value: float) -> str:
    return f"{value:,.0f}" if 999.5 <= abs(value) < 1e9 else f"{value:.3g}"


def readable(table: pd.DataFrame, draws: int) -> pd.DataFrame:
    """Write the numbers as text, under plain headings. A p value cannot resolve less than one draw."""

    def writer(name: str) -> Callable[[float], str]:
        if name == "p_value" or name.startswith("p("):
            return lambda value: f"<{1 / draws:.2g}" if value < 1 / draws else f"{value:.2g}"
        if name in ("share", "share_nonzero"):
            return lambda value: "<1%" if 0 < value < 0.01 else ">99%" if 0.99 < value < 1 else f"{value:.0%}"
        return _FORMATS[name].format if name in _FORMATS else number_in_words

    def written(column: pd.Series) -> list[Any]:
        write = writer(str(column.name)) if column.dtype.kind in "fiu" else str
        return ["-" if pd.isna(value) else write(value) for value in column]

    columns = {_HEADINGS.get(str(name), name): written(column) for name, column in table.items()}
    return pd.DataFrame(columns, table.index)


def findings_text(title: str, where: pd.Series) -> str:
    width = max(len(str(name)) for name in where.index) + 4
    lines = [
        wrapped(words, f"  {name}".ljust(width), " " * width, max(_WIDTH, width + _NARROWEST))
        for name, words in where.items()
    ]
    return "\n".join([title, *lines])


def comparisons_text(title: str, table: pd.DataFrame, draws: int) -> str:
    """Write the summary of means or pairs, or the tests of terms."""
    numbers = readable(table.drop(columns="where"), draws).rename_axis(None).to_string()
    return f"{findings_text(title, table['where'])}\n\n{numbers}"


def wrapped(text: str, first: str = "", later: str = "", width: int = _WIDTH) -> str:
    options: dict[str, Any] = {"break_long_words": False, "break_on_hyphens": False}
    return textwrap.fill(text, width, initial_indent=first, subsequent_indent=later, **options)
