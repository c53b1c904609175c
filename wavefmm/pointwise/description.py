"""A model at points in words."""

import numpy as np

from ..errors import listing
from ..likelihoods.families import Binomial, NegativeBinomial, Poisson
from ..likelihoods.noises import NormalNoise
from ..results.backend import Description
from ..results.fences import FENCE_RULE
from .model import PointModel
from .smooths import Smooth

_FAMILY_WORDS = {
    Binomial: "binomial, with a logit link",
    Poisson: "Poisson, with a log link",
    NegativeBinomial: "negative binomial, with a log link and a dispersion of its own at each point",
}


def describe_points(model: PointModel) -> Description:
    formula, prior, family = model.design.formula.text, model.prior["text"], model.family
    levels = dict.fromkeys(f"{len(term.levels):,} levels of {term.group}" for term in model.terms)
    sizes = ", ".join([f"{len(model.y):,} curves of {model.domain.description}", *levels])
    words = family.words if isinstance(family, NormalNoise) else _FAMILY_WORDS.get(type(family), str(family))
    gaps = int(np.isnan(model.y[:, model.domain.inside]).sum())
    parts = [("missing values", f"{gaps:,}, left out")] * bool(gaps) + [("response at each point", words)]
    parts += [("covariate curves", listing(model.concurrent))] * bool(model.concurrent)
    parts += [(own.name, f"{len(own.coding)} penalised cubic B-splines") for own in model.smooths]
    parts += [(term.label, "Gaussian") for term in model.terms] + [
        ("transform", model.transform),
        ("prior", prior),
    ]
    methods = [
        f"We fitted a Bayesian functional mixed model, {formula}, to the data ({sizes}).",
        f"At each point the response was "
        f"{words}{', and the random effects were Gaussian' * bool(model.terms)}.",
        *(f"{name} was taken at the same point as the response." for name in model.concurrent),
        *map(_smooth_words, model.smooths),
        "Each point was sampled apart. The draws were then reordered (Iman and Conover, 1982) to have the "
        "correlation between points that the scores of the curves and of the levels showed.",
        f"In the transform {model.transform}, the effects were given the prior {prior} (Morris and Carroll, "
        f"2006).",
    ]
    groups, basis = (
        tuple(dict.fromkeys(term.group for term in model.terms)),
        f"{model.transform}, {prior}; at each point, {words}",
    )
    return Description(formula, sizes, basis, tuple(parts), groups, FENCE_RULE, tuple(methods))


def _smooth_words(own: Smooth) -> str:
    role = f"{own.variable} entered as a smooth function"
    if own.grid is not None:
        span = "past" if own.historical else "range"
        role = f"The curve {own.variable} entered by an integral over its {span}, with a weight function"
    return f"{role} of {len(own.coding)} cubic B-splines, whose roughness was estimated at each point."
