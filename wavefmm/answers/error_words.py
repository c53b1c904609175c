"""What the check of a fit's errors found, as advice and for a paper's methods."""

import pandas as pd

from ..dependence.clusters import CURVES
from ..errors import listing
from ..fitters.seam import Fitter
from ..support.audience import by_route
from ..support.words import capitalised, joined
from .design_words import levels_of


def error_warnings(fitter: Fitter) -> list[str]:
    """Return a message for each term whose errors under the model were too small, and were replaced."""
    adjustments = fitter.adjustments
    if adjustments.errors != "auto":
        return []
    messages = []
    for term in adjustments.too_small:
        names = [fitter.fixed.names[column] for column in fitter.fixed.terms[term]]
        ratio = max(adjustments.ratios.get(name, 0.0) for name in names)
        amount = "they show more variance in its broad shape than the model allows"
        if ratio > 1.15:
            amount = f"its variance is {'up to ' if len(names) > 1 else ''}{ratio:.1f} times the model's"
        messages.append(
            f"The model understates the uncertainty of {term}. Judged by {_clusters(fitter)}, {amount}, so "
            "its "
            f"errors now come from those. {_remedy(fitter, term)}".strip()
        )
    return messages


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
        sentences.append("Where shrinkage would have widened an effect's interval, it was reduced.")
    if adjustments.errors == "model" or len(adjustments.unchecked) == len(fitter.fixed.names):
        return sentences
    estimate = f"a cluster-robust estimate (CR2; Bell and McCaffrey, 2002) from {_clusters(fitter)}"
    if adjustments.errors == "robust":
        sentences.append(f"The errors of the fixed effects came from {estimate}, by a wild bootstrap.")
    elif adjustments.too_small:
        sentences.append(
            f"The variance of each effect was compared with {estimate}. The model's was too small for "
            f"{joined(adjustments.too_small)}, whose errors therefore came from a wild bootstrap of those "
            "clusters."
        )
    else:
        sentences.append(f"The variance of each effect was compared with {estimate}, and none was too small.")
    if adjustments.unchecked:
        sentences.append(f"The clusters were too few to do so for {joined(adjustments.unchecked)}.")
    return sentences


def _clusters(fitter: Fitter) -> str:
    factors = fitter.adjustments.factors.items()
    return joined(f"the {count:,} {name if name == CURVES else levels_of(name)}" for name, count in factors)


def _remedy(fitter: Fitter, term: str) -> str:
    """Return the formula or option that would model what the clusters showed."""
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
        if not any(names & set(other.columns) for other in fitter.terms if other.group == name):
            slope = term if ":" not in term else term.replace(":", " * ")
            return (
                f"The levels of {name} may differ in it, or their curves be correlated in order. To model "
                f"the first, write ({slope}|{name})."
            )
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
