"""The section of the page that tests each term, and compares the levels of factors."""

import warnings
from itertools import chain

import pandas as pd

from ..answers.family import family_panels
from ..answers.findings import readable
from ..answers.marginal import only_shrunken, shrunken_note
from ..errors import DataWarning, InputError
from ..support.audience import audience, by_route, speaking_to
from .parts import Parts, Table, Text, alert, table
from .results import MOST_GROUPS, Results
from .sections import MOST_EFFECTS

_MOST_FACTORS = 2
_MOST_PANELS = 12


def comparisons(results: Results) -> Parts:
    """There is nothing to add to the effects unless a factor has several, or terms interact."""
    fit = results.fit
    fitter = results.fitter
    if fitter.design is None:
        return
    factors = {name: len(levels) for name, levels in fitter.design.factor_levels().items() if len(levels) > 2}
    if not factors and all(len(term) == 1 for term in fitter.design.formula.fixed.terms):
        return
    pairs_call = by_route("fit.pairs()", "pairs(fit)", "wavefmm summary --pairs")
    if len(fit.effect_names) > MOST_EFFECTS:
        terms_call = by_route("fit.anova()", "anova(fit)", "wavefmm summary --anova")
        yield Text(f"This model has too many effects to compare here. Use {terms_call} and {pairs_call}.")
        return
    if only_shrunken(fitter):
        yield alert(shrunken_note())
    shown = [name for name, count in factors.items() if count <= MOST_GROUPS][:_MOST_FACTORS]
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the page says so itself
            terms = fit.anova(results.level)
            families = {name: fit.pairs(name) for name in shown}
    except InputError as error:  # as with too many cells to average
        yield alert(f"This section is left out. {error}")
        return
    yield _table(
        results,
        terms,
        "term",
        "Each term, averaged evenly over the other factors and at the means of the numbers. Unlike the "
        "effects above, these do not refer to a reference level.",
    )
    for name, pairs in families.items():
        caption = (
            f"Each difference between two levels of {name}, averaged in the same way. One "
            f"{100 * results.level:g}% band holds them all, and p allows for every pair and point."
        )
        if fitter.linked:
            caption += " Differences are on the link scale."
        with speaking_to(audience()._replace(full=True)):  # the page folds a long list
            found = pairs.summary(results.level)
        yield _table(results, found, name, caption)
        rows = family_panels(pairs, results.level, pointwise=False)
        if len(panels := list(chain(*rows))) <= _MOST_PANELS:
            yield results.easel.gallery(panels, f"The same differences in {name}.", len(rows[0]))
    if rest := [name for name in factors if name not in shown]:
        yield Text(f"To compare the levels of {', '.join(rest)}, use {pairs_call}.")


def _table(results: Results, frame: pd.DataFrame, name: str, caption: str) -> Table:
    columns = ["where", "p_value", "share_nonzero", *(["df"] if "df" in frame else ["min", "max"])]
    names = {"where": "where it differs from zero", "df": "degrees of freedom"}
    return table(readable(frame[columns], results.draws).rename(columns=names), name, caption)
