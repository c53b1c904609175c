"""The section of the page that tests each term, and compares the levels of factors."""

import warnings
from functools import partial

import pandas as pd

from ..errors import DataWarning, InputError
from ..results.base import backend_of
from ..results.marginal import SHRUNKEN, only_shrunken
from .parts import Table, Text, alert, picture, table
from .sections import Parts, Results

_MOST_FACTORS, _MOST_LEVELS, _MOST_EFFECTS, _MOST_PANELS = 2, 7, 48, 12


def comparisons(results: Results) -> Parts:
    """There is nothing to add to the effects unless a factor has several, or terms interact."""
    fit, backend = results.fit, backend_of(results.fit)
    if backend.design is None:
        return
    factors = {name: len(own) for name, own in backend.design.factor_levels().items() if len(own) > 2}
    if not factors and all(len(term) == 1 for term in backend.design.formula.fixed.terms):
        return
    if len(fit.effect_names) > _MOST_EFFECTS:
        yield Text("This model has too many effects to compare here. Use anova() and pairs().")
        return
    if only_shrunken(backend):
        yield alert(SHRUNKEN)
    shown = [name for name, count in factors.items() if count <= _MOST_LEVELS][:_MOST_FACTORS]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the page says so itself
            terms, families = fit.anova(results.level), {name: fit.pairs(name) for name in shown}
    except InputError as error:  # as with too many cells to average
        yield alert(f"This section is left out. {error}")
        return
    yield _table(
        results,
        terms,
        "Each term, averaged evenly over the other factors and at the means of the numbers. Unlike the "
        "effects above, these do not refer to a reference level.",
    )
    for name, pairs in families.items():
        caption = (
            f"Each difference between two levels of {name}, averaged in the same way. One "
            f"{100 * results.level:g}% band holds them all, and p allows for every pair and point."
        )
        yield _table(results, pairs.summary(results.level).rename_axis(name), caption)
        if len(pairs) <= _MOST_PANELS:
            yield picture(partial(pairs.plot, level=results.level), f"The same differences in {name}.")
    if rest := [name for name in factors if name not in shown]:
        yield Text(f"pairs() also compares the levels of {', '.join(rest)}.")


def _table(results: Results, frame: pd.DataFrame, caption: str) -> Table:
    names = {"where": "where it differs from zero", "share_nonzero": "share", "p_value": "p"}
    names |= {"df": "df"} if "df" in frame else {"min": "lowest", "max": "highest"}
    least = 1 / (results.fit.settings.chains * results.fit.settings.draws)
    shown = frame[list(names)].rename(columns=names).reset_index(names=f"{frame.index.name} ")
    return table(shown, caption, share="{:.0%}".format, p=lambda p: f"{p:.2g}" if p else f"<{least:.2g}")
