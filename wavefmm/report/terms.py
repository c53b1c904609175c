"""The section that leads the page: each term's test, its sentence, its picture and its post hoc pairs."""

import warnings
from itertools import chain

from ..answers.anova import MarginalTest, marginal_table
from ..answers.diagnostics import advice
from ..answers.family import family_panels
from ..answers.findings import readable
from ..answers.marginal import named_design, only_shrunken, shrunken_note
from ..answers.term_words import compared_levels, p_in_words, result_sentence, term_in_words
from ..errors import DataWarning, InputError
from ..support.audience import by_route
from .parts import Parts, Text, alert, table
from .results import MOST_GROUPS, Results
from .sections import effects_table
from .term_pictures import MOST_CHANNELS, term_gallery

_MOST_PAIR_PANELS = 6


def findings(results: Results) -> Parts:
    marginals, obstacle = results.terms
    if not marginals:
        yield from _cautions(results, [obstacle])
        yield effects_table(results)
        return
    design = named_design(results.fitter)
    names = [term_in_words(design, marginal.factors) for marginal in marginals]
    tests = marginal_table(results.fitter, marginals).set_axis(names)[["df", "p_value", "share_nonzero"]]
    caption = (
        "Each p value tests a term over the whole domain. Extent is the share of the domain in which the "
        f"term differs from zero, at the {100 * results.level:g}% level."
    )
    yield table(readable(tests, results.draws), "term", caption)
    depends_on_coding = only_shrunken(results.fitter) and not results.terms_are_effects
    yield from _cautions(results, [obstacle, shrunken_note() if depends_on_coding else ""])
    yield Text(_guide(results, marginals), "note")
    for name, marginal in zip(names, marginals, strict=True):
        yield Text(name, "heading")
        yield Text(result_sentence(results.fitter, marginal, results.level))
        yield from term_gallery(results, marginal)
        yield from _pairs(results, marginal)
    for name in results.fitter.surfaces:
        test = results.digest.effects[name].test
        yield Text(name, "heading")
        yield Text(
            f"There was {'an' if test.nonzero else 'no clear'} effect of {name} "
            f"({p_in_words(test.p_value, results.draws)}). Its surface is drawn with the coded effects."
        )


def _guide(results: Results, marginals: list[MarginalTest]) -> str:
    """Say once how to read all the pictures."""
    fitter = results.fitter
    levels = compared_levels(named_design(fitter))
    has_slopes = any(name not in levels for marginal in marginals for name in marginal.factors)
    sentences = [
        "Each term is drawn as the model's means, and then as their "
        f"{'difference or slope' if has_slopes else 'difference'}, which is what was tested."
    ]
    if not results.terms_are_effects:
        shrinkage = ", and before shrinkage" if fitter.has_unshrunken else ""
        sentences.append(
            f"Both are averaged evenly over any other factors, at the mean of any covariate{shrinkage}."
        )
    if fitter.linked:
        sentences.append("Means are taken back from the link scale, with any random effects at zero.")
    if has_slopes:
        sentences.append("A term's own covariate is shown at a low and a high value.")
    if len(results.fit.channels) > 1:
        sentences.append(
            f"Up to {MOST_CHANNELS} channels are drawn: those in which the evidence is strongest."
        )
    if not results.fitter.domain.quantity:
        how = by_route("labels=", "labels =", "--x-label and --y-label")
        sentences.append(f"To name the axes and their units, fit with {how}.")
    return " ".join(sentences)


def _cautions(results: Results, others: list[str]) -> Parts:
    notes = [*results.digest.notes, *others]
    if results.fitter.has_chains:
        notes.insert(0, advice(results.convergence, results.fit.effect_names, results.fit.settings) or "")
    yield from map(alert, filter(None, notes))


def _pairs(results: Results, marginal: MarginalTest) -> Parts:
    """Say which levels differ, once the test of a factor has found that some do."""
    design = named_design(results.fitter)
    columns = design.columns_of(marginal.factors[0])
    if len(marginal.factors) > 1 or len(columns) != 1 or not marginal.test.nonzero:
        return
    count = len(design.factor_levels().get(columns[0], ()))
    if count > MOST_GROUPS:
        call = by_route("fit.pairs()", "pairs(fit)", "wavefmm summary --pairs")
        yield Text(f"To compare the {count} levels of {columns[0]}, use {call}.")
    if not 2 < count <= MOST_GROUPS:
        return
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DataWarning)  # the page says so itself
            pairs = results.fit.pairs(columns[0])
    except InputError as error:
        yield alert(f"The pairs of levels are left out. {error}")
        return
    found = pairs.summary(results.level)
    caption = (
        f"Each difference between two levels of {columns[0]}. One {100 * results.level:g}% band holds them "
        "all, and p allows for every pair and point."
    )
    if results.fitter.linked:
        caption += " Differences are on the link scale."
    shown = found[["where", "p_value", "share_nonzero", "min", "max"]]
    text = readable(shown, results.draws).rename(columns={"where": "where it differs from zero"})
    yield table(text, columns[0], caption)
    differs = found["share_nonzero"].to_numpy() > 0
    if not differs.any():
        return
    every = family_panels(pairs, results.level, pointwise=False)
    rows = [row for row, is_drawn in zip(every, differs, strict=True) if is_drawn]
    if len(panels := list(chain(*rows))) <= _MOST_PAIR_PANELS:
        yield results.easel.gallery(
            results.labelled(panels, "difference"), "The pairs that differ.", len(rows[0])
        )
