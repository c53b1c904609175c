"""A model at points in words."""

import numpy as np

from ...answers.component_words import basis_in_words, prior_sentences, shrinkage_in_words
from ...answers.design_words import design_sentences, observations_in_words
from ...answers.outliers import OUTLIER_RULE
from ...errors import listing
from ...likelihoods.families import Binomial, NegativeBinomial, Poisson
from ...likelihoods.noises import NormalNoise
from ...support.words import joined
from ..seam import Description
from ..smooths import Smooth
from .model import PointModel

_FAMILY_WORDS = {
    Binomial: "binomial, with a logit link",
    Poisson: "Poisson, with a log link",
    NegativeBinomial: "negative binomial, with a log link and a dispersion of its own at each point",
}


def describe_points(model: PointModel) -> Description:
    formula = model.design.formula.text
    prior = model.prior["text"]
    family = model.family
    levels = dict.fromkeys(f"{len(term.levels):,} levels of {term.group}" for term in model.terms)
    sizes = ", ".join([f"{len(model.y):,} curves of {model.domain.description}", *levels])
    known = family.words if isinstance(family, NormalNoise) else _FAMILY_WORDS.get(type(family))
    words = known or str(family)
    gaps = int(np.isnan(model.y[:, model.domain.inside]).sum())
    parts = ([("missing values", f"{gaps:,}, left out")] if gaps else []) + [
        ("response at each point", words)
    ]
    if model.concurrent:
        parts.append(("covariate curves", listing(model.concurrent)))
    parts += [(smooth.name, f"{len(smooth.coding)} penalised cubic B-splines") for smooth in model.smooths]
    parts += [(term.label, "Gaussian") for term in model.terms] + [
        ("transform", model.transform),
        ("prior", prior),
    ]
    groups = tuple(dict.fromkeys(term.group for term in model.terms))
    basis = f"{model.transform}, {prior}; at each point, {words}"
    methods = tuple(_methods(model, known or "from a distribution of our own", gaps))
    plainly = f"At each point {words}; {shrinkage_in_words(model.transform, model.prior)}"
    return Description(formula, sizes, basis, tuple(parts), groups, OUTLIER_RULE, methods, plainly)


def _methods(model: PointModel, family: str, gaps: int) -> list[str]:
    linked = not isinstance(model.family, NormalNoise)
    sentences = [
        f"We fitted a Bayesian functional mixed model to "
        f"{observations_in_words(len(model.y), model.domain)}.",
        *design_sentences(model.design, model.terms, map(_smooth_name, model.smooths)),
        "Every effect was a function over the whole domain. At each point the response was "
        f"{family}{', and the random effects were Gaussian' if model.terms else ''}.",
    ]
    if model.domain.mask is not None:
        sentences.append(f"The analysis was confined to a mask of {model.points:,} points.")
    if model.family.takes_trials and model.trials.max() > 1:
        low = model.trials.min()
        high = model.trials.max()
        sentences.append(f"Each count was out of {f'{low:g} to ' * bool(low < high)}{high:g} trials.")
    if (model.weights != 1).any():
        sentences.append("Each curve's residual variance was divided by its weight.")
    if model.concurrent:
        sentences.append(
            f"At each point, the value of {joined(model.concurrent)} at that same point was used (a "
            "concurrent effect)."
        )
    sentences += [
        f"The {'weight function' if smooth.grid is not None else 'smooth function'} of {smooth.variable} was made "
        f"of {len(smooth.coding)} penalised cubic B-splines, whose roughness was estimated at each point."
        for smooth in model.smooths
    ]
    if gaps:
        sentences.append(f"Missing values ({gaps:,}) were left out at their own points.")
    sentences.append(
        f"The model was sampled separately at each point, with {'weak normal' if linked else 'flat'} priors "
        f"on the {'unpenalised ' if model.smooths else ''}fixed effects. The draws were then reordered (Iman "
        "and Conover, 1982) to have the correlation between points that a wild bootstrap of the scores gave."
    )
    if model.prior["name"] != "Flat":
        last = model.transform.split(" then ")[-1]
        sentences.append(
            f"The effects were then represented by coefficients, using {basis_in_words(model.transform)}, "
            "and shrunk as in Morris and Carroll (2006), under a normal approximation to their likelihood."
        )
        sentences += prior_sentences(model.prior, not last.startswith(("Identity", "Basis")))
    return sentences + ["Effects are reported on the link scale."] * linked


def _smooth_name(smooth: Smooth) -> str:
    if smooth.grid is None:
        return f"a smooth function of {smooth.variable}"
    return f"a weighted integral of the curve {smooth.variable} over its {'past' if smooth.historical else 'range'}"
