"""What the check of a fit's errors found, as advice and for a paper's methods."""

from typing import NamedTuple

import pandas as pd

from ..dependence.clusters import CURVES
from ..errors import listing
from ..fitters.seam import Fitter
from ..support.audience import by_route
from ..support.words import capitalised, joined
from .design_words import factor_in_words, levels_of, parent_group

#: A right model often has a ratio below this, if it has so few degrees of freedom.
_WITHIN_CHANCE = 1.7
_FEW_CLUSTERS = 20


def error_warnings(fitter: Fitter) -> list[str]:
    """Return one message, if any terms had errors under the model that were too small, and were replaced."""
    adjustments = fitter.adjustments
    terms = adjustments.too_small
    if adjustments.errors != "auto" or not terms:
        return []
    names = [fitter.fixed.names[column] for term in terms for column in fitter.fixed.terms[term]]
    ratio = max(adjustments.ratios.get(name, 0.0) for name in names)
    whose = "its" if len(terms) == 1 else "their"
    amount = f"there is more variance in {whose} broad shape than the model allows"
    if ratio > 1.15:
        amount = f"{whose} variance is {'up to ' if len(names) > 1 else ''}{ratio:.1f} times the model's"
    chance = ""
    if (
        adjustments.clustered
        and ratio < _WITHIN_CHANCE
        and adjustments.clustered.freedom.max() < _FEW_CLUSTERS
    ):
        chance = " With so few, that may be chance."
    return [
        f"The model understates the uncertainty of {joined(terms)}. Judged by {_clusters(fitter)}, {amount}, "
        f"so {whose} errors now come from those.{chance} {_remedies(fitter)}".strip()
    ]


def error_notes(fitter: Fitter) -> list[str]:
    """Return what else the summary says of the errors."""
    adjustments = fitter.adjustments
    notes = []
    if adjustments.errors == "robust" and adjustments.clustered:
        notes.append(f"The errors come from {_clusters(fitter)}, and not from the model.")
    if adjustments.unchecked:
        notes.append(
            f"{capitalised(_clusters(fitter))} are too few to check the errors of "
            f"{listing(adjustments.unchecked)}, which hold only if the model is right."
        )
    return notes


def error_sentences(fitter: Fitter) -> list[str]:
    """Return the sentences of the methods on where the errors came from."""
    adjustments = fitter.adjustments
    sentences = []
    if adjustments.shrinkage is not None:
        sentences.append("Shrinkage was reduced wherever it would have widened an interval.")
    if adjustments.errors == "model" or len(adjustments.unchecked) == len(fitter.fixed.names):
        return sentences
    estimates = f"cluster-robust estimates (CR2; Bell and McCaffrey, 2002) from {_clusters(fitter)}"
    if adjustments.errors == "robust":
        sentences.append(f"The errors of the fixed effects came from {estimates}, by a wild bootstrap.")
    elif adjustments.too_small:
        terms = joined(_in_prose(fitter, term) for term in adjustments.too_small)
        sentences.append(
            f"Standard errors were checked against {estimates}. They were too small for {terms}, whose "
            "errors were therefore taken from a wild cluster bootstrap."
        )
    else:
        sentences.append(f"Standard errors were checked against {estimates}, and none was clearly too small.")
    unchecked = [
        _in_prose(fitter, term)
        for term, span in fitter.fixed.terms.items()
        if set(fitter.fixed.names[span.start : span.stop]) & set(adjustments.unchecked)
    ]
    if unchecked:
        sentences.append(f"The clusters were too few to do so for {joined(unchecked)}.")
    return sentences


def _in_prose(fitter: Fitter, term: str) -> str:
    if term == "Intercept":
        return "the intercept"
    for factors in fitter.design.formula.fixed.terms if fitter.design else ():
        if fitter.design and ":".join(factors) == term:
            return " × ".join(factor_in_words(fitter.design, name) for name in factors)
    return term


def _clusters(fitter: Fitter) -> str:
    factors = fitter.adjustments.factors.items()
    return joined(f"the {count:,} {name if name == CURVES else levels_of(name)}" for name, count in factors)


def _remedies(fitter: Fitter) -> str:
    """Return the formula or options that would model what the clusters showed, each said once."""
    slopes: dict[str, list[str]] = {}
    others = []
    for term in fitter.adjustments.too_small:
        remedy = _remedy(fitter, term)
        if isinstance(remedy, _Slope):
            slopes.setdefault(remedy.group, []).append(term)
        elif remedy:
            others.append(remedy)
    sentences = []
    for group, terms in slopes.items():
        # An interaction is written with its margins, which then need no mention.
        highest = [a for a in terms if not any(set(a.split(":")) < set(b.split(":")) for b in terms)]
        slope = " + ".join(term.replace(":", " * ") for term in highest)
        sentences.append(
            f"The levels of {group} may differ in {'it' if len(terms) == 1 else 'them'}, or their curves be "
            f"correlated in order. To model the first, write ({slope}|{group})."
        )
    return " ".join([*sentences, *others[:1]])


class _Slope(NamedTuple):
    """The remedy of a random slope for the levels of a ``group``."""

    group: str


def _remedy(fitter: Fitter, term: str) -> str | _Slope:
    """Return what would model the clusters' variance of one term."""
    factors = [name for name in fitter.adjustments.factors if name != CURVES]
    terms = {random_term.group: random_term for random_term in fitter.terms}
    if fitter.design is None or not fitter.rows_are_curves:
        return ""
    if absent := [name for name in factors if name not in terms]:
        return f"To model that, add (1|{absent[0]}) to the formula."
    span = fitter.fixed.terms[term]
    names = set(fitter.fixed.names[span.start : span.stop])
    values = pd.DataFrame(fitter.fixed.matrix[:, span])
    changing = [
        name for name in factors if (values.groupby(terms[name].index).nunique() > 1).to_numpy().any()
    ]
    for name in changing:
        if parent_group(fitter.design, name, fitter.terms):  # a group such as id:A has no slopes to add
            continue
        if not any(names & set(other.columns) for other in fitter.terms if other.group == name):
            return _Slope(name)
    if (
        fitter.kind != "dense"
        or term not in fitter.design.table
        or len(values.drop_duplicates()) > len(span) + 1
    ):
        return ""
    between = [name for name in factors if name not in changing]
    python = f"likelihood=wf.Gaussian(by={term!r})"
    r = f"likelihood = wf_gaussian(by = {term!r})"
    for name in between[:1]:
        python += f" and random={{{name!r}: wf.Gaussian(by={term!r})}}"
        r += f" and random = list(`{name}` = wf_gaussian(by = {term!r}))"
    return f"Its groups may differ in spread. To model that, use {by_route(python, r, f'--by {term}')}."
