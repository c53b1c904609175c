"""Outlier scores, beside the outlier functions of the highest."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.domain import Domain
from .channels import draw_channel_image
from .images import draw_image
from .style import BLUE, GREY, VERMILION, finish, line_style, panels, plain

_NAMED = 3


def draw_outliers(
    ax: Any,
    domain: Domain,
    table: pd.DataFrame,
    fence: np.ndarray,
    ratios: np.ndarray,
    flagged: np.ndarray,
    plane: Any,
    rule: str = "median + 1.5 IQR",
) -> np.ndarray:
    """``ratios`` are the outlier functions over the median one, and ``flagged`` marks their regions."""
    scores, functions = axes = panels(2, ax)
    place, name = np.arange(len(table)), str(table.index.name)
    colours = np.where(table["flagged"], VERMILION, BLUE)
    scores.vlines(place, table["lower"], table["upper"], colors=colours, linewidth=0.6, alpha=0.5)
    scores.scatter(place, table["score"], c=colours, s=9, linewidths=0, zorder=3)
    scores.step(place, fence, where="mid", color=GREY, linewidth=0.8, linestyle="--", label=rule)
    highest = np.argsort(-table["score"].to_numpy())[:_NAMED]
    for row in highest:
        spot = row, table["score"].iloc[row]
        scores.annotate(
            plain(table.index[row]), spot, xytext=(3, 2), textcoords="offset points", fontsize="small"
        )
    scores.set_yscale("log" if table["score"].max() > 10 * table["score"].median() else "linear")
    scores.margins(y=0.12)
    scores.legend(frameon=False, fontsize="small")
    finish(scores, f"{name}, in input order", "outlier score")
    if len(domain.shape) > 1:
        title = f"{name} {table.index[highest[0]]}"
        (draw_channel_image if domain.channels else draw_image)(
            functions, domain, title, ratios[highest[0]], "times the median", flagged[highest[0]], plane
        )
        return axes
    for number, row in enumerate(highest):
        style, label = line_style(number), plain(f" {name} {table.index[row]}")
        functions.plot(domain.grid, ratios[row], linewidth=0.7, label=label, **style)
        functions.plot(domain.grid, np.where(flagged[row], ratios[row], np.nan), linewidth=2.2, **style)
    functions.axhline(1, color=GREY, linewidth=0.7)
    functions.set_yscale("log", base=2)
    functions.yaxis.set_major_formatter("{x:g}")
    functions.margins(x=0)
    functions.legend(frameon=False, fontsize="small")
    finish(functions, domain.labels[0], "outlier function / median", "thick where flagged")
    return axes
