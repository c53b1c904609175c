"""A fitted model in words: what was fitted to what, and the sentences for a paper's methods."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..errors import listing
from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.points.fitter import PointFitter
from ..fitters.points.model import PointModel
from ..fitters.seam import Fitter
from ..fitters.smooths import Smooth
from ..fitters.sparse.fitter import SparseFitter
from ..likelihoods.base import Likelihood
from ..likelihoods.blocks import Block
from ..likelihoods.correlation import AR1, CompoundSymmetry, Correlation, Exponential
from ..likelihoods.families import Binomial, NegativeBinomial, Poisson
from ..likelihoods.gaussian import Gaussian
from ..likelihoods.neg import NEG
from ..likelihoods.noises import NormalNoise
from ..likelihoods.student import StudentT
from ..likelihoods.weights import Weights
from ..storage.distributions import component_name, prior_tree
from ..support.words import counted, joined
from ..transforms.base import recipe_of
from ..transforms.channels import channel_parts
from ..transforms.masked import BoundVarying
from .component_words import basis_in_words, prior_sentences, shrinkage_in_words
from .design_words import design_sentences, levels_of, observations_in_words
from .error_words import error_sentences
from .outliers import outlier_rule
from .timing import alignment_sentence

_JOINED = (
    "Coefficients were sampled separately, and their draws were reordered (Iman and Conover, 1982) to have "
    "the estimated correlation between coefficients."
)
_DIRECT = (
    "The posterior was approximated without Markov chains, by integrating over each variance given its "
    "quadratic estimate (Rao, 1971){}; draws had the estimated correlation between coefficients."
)
_PROPAGATED = " and by expectation propagation for the shrinkage (Minka, 2001)"
_LISTED_CHANNELS = 256


_FAMILIES = {Gaussian: "Gaussian", NEG: "double exponential", StudentT: "Student t"}
_FAMILY_WORDS = {
    Binomial: "binomial, with a logit link",
    Poisson: "Poisson, with a log link",
    NegativeBinomial: "negative binomial, with a log link and a dispersion of its own at each point",
}


@dataclass(frozen=True)
class Description:
    """What was fitted to what.

    Attributes:
        formula: As it was given.
        data: How many curves or observations there are, and of what.
        basis: The model, in a line.
        components: Each part of the model, by its role.
        groups: The grouping factors of the random terms.
        outlier_rule: How `Fit.outliers` flags a score.
        methods: Sentences on the model, for the methods section of a paper.
        in_words: The ``basis`` in plain words.
    """

    formula: str
    data: str
    basis: str
    components: tuple[tuple[str, str], ...]
    groups: tuple[str, ...]
    outlier_rule: str
    methods: tuple[str, ...]
    in_words: str = ""


class _Account(NamedTuple):
    """The parts of a `Description` that depend on how the model was fitted."""

    basis: str
    in_words: str
    components: list[tuple[str, str]]
    opening: str
    methods: list[str]


def describe(fitter: Fitter) -> Description:
    account = _account(fitter)
    components = account.components
    if channels := fitter.domain.channels:
        components = [("channels", listing(channels.names, _LISTED_CHANNELS)), *components]
    return Description(
        _formula(fitter),
        _sizes(fitter, fitter.domain.description),
        account.basis,
        tuple(components),
        tuple(dict.fromkeys(term.group for term in fitter.terms)),
        outlier_rule(fitter),
        (account.opening, *_design_sentences(fitter), *account.methods, *error_sentences(fitter)),
        account.in_words,
    )


def headline(fitter: Fitter, lasting: bool = False) -> tuple[str, str, str]:
    """Return the formula, the data and the basis.

    The ``lasting`` form is the same in every release, since R objects hold a hash of it.
    """
    domain = fitter.domain
    grid = domain.description
    if lasting and isinstance(fitter, CoefficientFitter):
        grid = f"{' x '.join(map(str, domain.shape))} points{', unwrapped' if domain.turns else ''}"
    return _formula(fitter), _sizes(fitter, grid), _account(fitter).basis


def outline_at_points(model: PointModel) -> str:
    """Return the lines that show a model at points before it is fitted."""
    levels = dict.fromkeys(f"{len(term.levels):,} levels of {term.group}" for term in model.terms)
    sizes = ", ".join([f"{len(model.y):,} curves of {model.domain.description}", *levels])
    parts = [f"|- {name}: {words}" for name, words in _at_points(model).components]
    effects = [f"     {name}" for name in (*model.fixed.names, *(smooth.name for smooth in model.smooths))]
    return "\n".join([model.design.formula.text, sizes, *parts, "`- fixed effects", *effects])


def _formula(fitter: Fitter) -> str:
    return fitter.design.formula.text if fitter.design else "Y = XB + ZU + E"


def _sizes(fitter: Fitter, grid: str) -> str:
    levels = dict.fromkeys(f"{len(term.levels):,} levels of {term.group}" for term in fitter.terms)
    if isinstance(fitter, SparseFitter):
        return f"{len(fitter.rows):,} observations of {', '.join(levels)}, {_span(fitter)}"
    return ", ".join([f"{len(fitter.rows):,} curves of {grid}", *levels])


def _design_sentences(fitter: Fitter) -> list[str]:
    domain = fitter.domain
    sentences = []
    if domain.mask is not None:
        sentences.append(f"The analysis was confined to a mask of {domain.mask.sum():,} points.")
    if domain.quantity:
        sentences.append(f"The response was recorded as {domain.quantity}.")
    if domain.turns:
        sentences.append("Angles were unwrapped first.")
    if fitter.alignment:
        sentences.append(alignment_sentence(fitter.alignment.method))
    if fitter.design:
        return sentences + design_sentences(fitter.design, fitter.terms, map(_smooth_name, fitter.smooths))
    sentences.append(f"The design had {counted(len(fitter.fixed.names), 'fixed effect')}.")
    return sentences + [f"The random term {t.group} had {len(t.levels):,} levels." for t in fitter.terms]


def _account(fitter: Fitter) -> _Account:
    if isinstance(fitter, CoefficientFitter):
        return _in_coefficients(fitter)
    if isinstance(fitter, PointFitter):
        return _at_points(fitter.model)
    assert isinstance(fitter, SparseFitter)
    return _sparse(fitter)


def _in_coefficients(fitter: CoefficientFitter) -> _Account:
    graph = fitter.graph
    residual, *terms = graph.blocks
    response = graph.response
    transform = response.transform
    recipe = recipe_of(transform)
    prior = prior_tree(graph.prior)
    components = [("missing values", f"{len(response.gaps.curve):,}, imputed")] if response.gaps else []
    components += [(smooth.name, f"{smooth.width} spline columns") for smooth in fitter.smooths]
    components += [("transform", transform.description), ("prior", str(graph.prior))]
    components += [(block.label, str(block.likelihood)) for block in graph.blocks]

    methods = [
        f"The {_function_of(smooth)} was a regression spline, whose {smooth.width} smoothest directions "
        "were fixed effects."
        for smooth in fitter.smooths
    ]
    if any(
        isinstance(part, BoundVarying) or isinstance(getattr(part, "inner", None), BoundVarying)
        for part in channel_parts(transform)
    ):
        methods.append("Points that had the same value in every observation were held at that value.")
    methods += [
        f"The model was fitted to {transform.size:,} coefficients, using {basis_in_words(recipe)}.",
        *prior_sentences(prior, bool(transform.smooth.any())),
        *_distribution_sentences(residual, terms),
    ]
    if any(block.likelihood.heavy_tailed for block in graph.blocks):
        methods.append("The heavy tails reduced the weight of outliers (Zhu, Brown and Morris, 2011).")
    methods.append("Standard deviations had half-t priors scaled to the data.")
    if not fitter.has_chains:
        methods.append(_DIRECT.format(_PROPAGATED if fitter.shrinks else ""))
    else:
        methods.append(_JOINED if graph.dependence else "The coefficients were modelled as independent.")
    if response.domain.channels:
        how = "with correlated errors" if graph.dependence else "and taken as independent"
        methods.append(f"Channels were scaled, transformed and fitted separately, {how}.")
    if response.gaps and graph.completion:
        methods.append(
            f"Missing values ({len(response.gaps.curve):,}) were taken to be missing at random, and multiply "
            f"imputed ({len(graph.completion.sets)} imputations) from the observed points and the covariates."
        )
    elif response.gaps:
        methods.append(f"Missing values ({len(response.gaps.curve):,}) were imputed within the sampler.")
    return _Account(
        f"{transform.description}, {component_name(residual.likelihood)}, {graph.prior}",
        f"{_family(residual.likelihood)} residuals; {shrinkage_in_words(recipe, prior)}",
        components,
        "We fitted a Bayesian functional mixed model (Morris and Carroll, 2006) to "
        f"{observations_in_words(residual.rows, response.domain)}.",
        methods,
    )


def _distribution_sentences(residual: Block, terms: list[Block]) -> list[str]:
    """Sources of variation that have one distribution share a sentence."""
    of_residuals = _distribution(residual.likelihood)
    sources_with: dict[str, dict[str, None]] = {}
    for term in terms:
        sources_with.setdefault(_distribution(term.likelihood), {})[term.source] = None
    if list(sources_with) == [of_residuals]:
        return [f"Random effects and residuals were {of_residuals}."]
    sentences = [f"Residuals were {of_residuals}."]
    for distribution, sources in sources_with.items():
        which = f" for the {joined(map(levels_of, sources))}" if len(sources_with) > 1 else ""
        sentences.append(f"Random effects{which} were {distribution}.")
    return sentences


def _at_points(model: PointModel) -> _Account:
    family = model.family
    linked = not isinstance(family, NormalNoise)
    known = family.words if isinstance(family, NormalNoise) else _FAMILY_WORDS.get(type(family))
    words = known or str(family)
    gaps = int(np.isnan(model.y[:, model.domain.inside]).sum())
    components = [("missing values", f"{gaps:,}, left out")] if gaps else []
    components.append(("response at each point", words))
    if model.concurrent:
        components.append(("covariate curves", listing(model.concurrent)))
    components += [
        (smooth.name, f"{len(smooth.coding)} penalised cubic B-splines") for smooth in model.smooths
    ]
    components += [(term.label, "Gaussian") for term in model.terms]
    components += [("transform", model.transform), ("prior", model.prior["text"])]

    random = ", and the random effects were Gaussian" if model.terms else ""
    methods = [f"At each point the response was {known or 'from a distribution of our own'}{random}."]
    if family.takes_trials and model.trials.max() > 1:
        methods.append(f"Each count was out of {_range(model.trials.min(), model.trials.max())} trials.")
    if (model.weights != 1).any():
        methods.append("Each curve's residual variance was divided by its weight.")
    if model.concurrent:
        methods.append(
            f"At each point, the value of {joined(model.concurrent)} at that same point was used (a "
            "concurrent effect)."
        )
    methods += [
        f"The {_function_of(smooth)} was made of {len(smooth.coding)} penalised cubic B-splines, whose "
        "roughness was estimated at each point."
        for smooth in model.smooths
    ]
    if gaps:
        methods.append(f"Missing values ({gaps:,}) were left out at their own points.")
    priors = "weak normal" if linked else "flat"
    effects = "unpenalised fixed effects" if model.smooths else "fixed effects"
    methods.append(
        f"The model was sampled separately at each point, with {priors} priors on the {effects}. The draws "
        "were then reordered (Iman and Conover, 1982) to have the correlation between points, as estimated "
        "by a wild bootstrap of the score function."
    )
    if model.prior["name"] != "Flat":
        methods.append(
            f"The effects were then represented by coefficients, using {basis_in_words(model.recipe)}, "
            "and shrunk as in Morris and Carroll (2006), under a normal approximation to their likelihood."
        )
        methods += prior_sentences(
            model.prior, model.recipe[-1]["kind"] not in ("Identity", "Basis", "custom")
        )
    if linked:
        methods.append("Effects are on the link scale.")
    return _Account(
        f"{model.transform}, {model.prior['text']}; at each point, {words}",
        f"At each point {words}; {shrinkage_in_words(model.recipe, model.prior)}",
        components,
        "We fitted a Bayesian functional mixed model to "
        f"{observations_in_words(len(model.y), model.domain)}.",
        methods,
    )


def _sparse(fitter: SparseFitter) -> _Account:
    data = fitter.data
    degree = fitter.posterior.splines.degree
    shares = fitter.posterior.record("selected").mean(axis=-1)
    basis = f"B-splines of degree {degree}, with {shares.sum():.1f} of {len(shares)} breakpoints"
    prior = ", ".join(f"{name}={value:g}" for name, value in fitter.options["prior"].items())
    counts = list(map(len, data.rows_of))
    breakpoints = counted(len(shares), "breakpoint")
    if fitter.options["select"]:
        breakpoints = f"{counted(len(shares), 'candidate breakpoint')}, among which the sampler selected"
    methods = [
        f"Every effect was a function of {data.grid}, made of B-splines of degree {degree} with "
        f"{breakpoints}.",
        "The spline coefficients of the fixed effects had normal priors, whose roughness was estimated for "
        "each effect. Those of the random effects were Gaussian, with an unstructured covariance, and the "
        "residuals were independent and Gaussian.",
    ]
    if fitter.curve_weights() is not None:
        methods.append("Each observation's residual variance was divided by its weight.")
    opening = (
        "We fitted a Bayesian model for sparse functional data, after Thompson and Rosen (2008), to "
        f"{len(data.values):,} observations ({_span(fitter)}) from {len(data.levels):,} "
        f"{levels_of(data.group)}, which had {_range(min(counts), max(counts))} each."
    )
    return _Account(basis, basis, [("basis", basis), ("prior", prior)], opening, methods)


def _span(fitter: SparseFitter) -> str:
    splines = fitter.posterior.splines
    return f"{fitter.domain.names[0]} {splines.start:g} to {splines.end:g} {fitter.domain.unit(0)}".strip()


def _range(low: float, high: float) -> str:
    return f"{low:g} to {high:g}" if low < high else f"{high:g}"


def _function_of(smooth: Smooth) -> str:
    return f"{'smooth' if smooth.grid is None else 'weight'} function of {smooth.variable}"


def _smooth_name(smooth: Smooth) -> str:
    if smooth.grid is None:
        return f"a smooth function of {smooth.variable}"
    extent = "past" if smooth.historical else "range"
    return f"a weighted integral of the curve {smooth.variable} over its {extent}"


def _family(likelihood: Likelihood) -> str:
    name = _FAMILIES.get(type(likelihood), component_name(likelihood))
    return name[:1].upper() + name[1:]


def _distribution(likelihood: Likelihood) -> str:
    family = _FAMILIES.get(type(likelihood), "from a distribution of our own")
    words = []
    if type(likelihood) is StudentT:
        words.append(f"{'estimated' if likelihood.df is None else f'{likelihood.df:g}'} degrees of freedom")
    if type(likelihood) is NEG and likelihood.gross:
        words.append(f"a share of {likelihood.gross:g} from a Cauchy distribution")
    each = "group of coefficients" if likelihood.variance == "level" else "coefficient"
    words.append(f"a variance for each {each}{f' in each level of {likelihood.by}' if likelihood.by else ''}")
    if likelihood.correlation:
        words.append(_structure(likelihood.correlation))
    return f"{family}, with {joined(words)}"


def _structure(structure: Correlation) -> str:
    if isinstance(structure, Weights):
        return f"each curve's variance divided by its weight ({structure.column})"
    if isinstance(structure, CompoundSymmetry):
        return f"one correlation within each level of {structure.within}"
    if not isinstance(structure, AR1 | Exponential):
        return "a known correlation matrix"
    within = f" within each level of {structure.within}" if structure.within else ""
    if isinstance(structure, AR1):
        return f"a first-order autoregressive correlation over {structure.time}{within}"
    return f"a correlation that decayed exponentially over {structure.position}{within}"
