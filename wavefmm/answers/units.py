"""Which of a fit's curves are in the response's units, and what to call those."""

from wavefmm_formulas import syntax

from ..data.axis_labels import name_and_unit
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve, stream_of


def modelled_label(fitter: Fitter) -> str:
    """Return the user's label for the response as it is modelled, such as "log(µV)"; or no text."""
    label = fitter.domain.quantity
    formula = fitter.design.formula if fitter.design else None
    if not label or formula is None or formula.left is None:
        return label
    name, unit = name_and_unit(label)
    text = formula.text[: formula.left.end]
    for mention in reversed([node for node, _ in syntax.names_in(formula.left)]):
        text = text[: mention.start] + (unit or name) + text[mention.end :]
    return f"{name if unit else formula.response} ({text.strip()})"


def in_response_units(fitter: Fitter, curve: PosteriorCurve) -> PosteriorCurve:
    """Return a mean or a prediction, marked with the response's label."""
    stream_of(curve).quantity = modelled_label(fitter)
    return curve


def in_effect_units(fitter: Fitter, curve: PosteriorCurve) -> PosteriorCurve:
    """Return a sum of effects, marked with the response's label unless a link lies between them."""
    return curve if fitter.linked else in_response_units(fitter, curve)
