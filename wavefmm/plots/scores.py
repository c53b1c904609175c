"""Outlier scores, beside the outlier functions of the highest."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes

from ..data.domain import Domain
from .fonts import font_for
from .images import draw_map
from .maps import map_of
from .style import BLUE, GREY, VERMILION, finish, key_label, legend, line_style, panels, plain

_NAMED = 3


def draw_scores(
    ax: Axes, table: pd.DataFrame, named: int = _NAMED, quantity: str = "outlier score"
) -> np.ndarray:
    """Draw each score in its interval, name the highest few, and return their rows."""
    place = np.arange(len(table))
    flagged = table["flagged"].to_numpy()
    score = table["score"].to_numpy()
    for chosen, colour, label in (
        (~flagged, BLUE, None),
        (flagged, VERMILION, "flagged" if flagged.any() else ""),
    ):
        ends = np.column_stack([table["lower"], table["upper"], np.full(len(table), np.nan)])[chosen]
        ax.plot(place[chosen].repeat(3), ends.ravel(), color=colour, linewidth=0.6, alpha=0.4)
        ax.plot(
            place[chosen],
            score[chosen],
            "o",
            color=colour,
            markersize=3,
            markeredgewidth=0,
            label=label,
            zorder=3,
        )
    highest = np.argsort(-score)[:named]
    for number, row in enumerate(highest):
        above = highest[:number]
        if ((abs(above - row) < 0.1 * len(table)) & (score[above] < 1.25 * score[row])).any():
            continue  # its name would cover that of a neighbour
        name = plain(table.index[row])
        side, shift = ("right", -3) if row > 0.8 * len(table) else ("left", 3)
        style = {"fontsize": "small", "ha": side, **font_for(name)}
        ax.annotate(name, (row, score[row]), (shift, 2), textcoords="offset points", **style)
    if score.max() > 10 * np.median(score):
        ax.set_yscale("log")
        ax.yaxis.set_major_formatter("{x:g}")  # powers would be set as mathematics, which is slow
        ax.minorticks_off()
    ax.margins(y=0.12)
    ax.set_xticks([])  # which would count rows, and be taken for their names
    finish(ax, f"{table.index.name}, in input order", quantity)
    return highest


def draw_outliers(
    ax: Any,
    domain: Domain,
    table: pd.DataFrame,
    threshold: np.ndarray,
    ratios: np.ndarray,
    flagged: np.ndarray,
    plane: Any,
    rule: str = "median + 1.5 IQR",
) -> np.ndarray:
    """``ratios`` are the outlier functions over the median one, and ``flagged`` marks their regions."""
    scores, functions = axes = panels(2, ax)
    highest = draw_scores(scores, table)
    name = table.index.name
    scores.step(
        range(len(table)), threshold, where="mid", color=GREY, linewidth=0.8, linestyle="--", label=rule
    )
    legend([scores], outside=False)
    if len(domain.shape) > 1:
        title = f"{name} {table.index[highest[0]]}"
        top = highest[0]
        draw_map(functions, map_of(domain, title, ratios[top], "times the median", flagged[top], plane))
        return axes
    for number, row in enumerate(highest):
        style = line_style(number)
        label = key_label(f"{name} {table.index[row]}")
        functions.plot(domain.grid, ratios[row], linewidth=0.7, label=label, **style)
        functions.plot(domain.grid, np.where(flagged[row], ratios[row], np.nan), linewidth=2.2, **style)
    functions.axhline(1, color=GREY, linewidth=0.7)
    functions.set_yscale("log", base=2)
    functions.yaxis.set_major_formatter("{x:g}")
    functions.margins(x=0)
    legend([functions], outside=False)
    finish(functions, domain.labels[0], "outlier function / median", "thick where flagged")
    return axes
