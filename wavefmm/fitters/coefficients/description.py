"""A dense model in words."""

from wavefmm_formulas import Design

from ...answers.component_words import basis_in_words, prior_sentences, shrinkage_in_words
from ...answers.design_words import design_sentences, levels_of, observations_in_words
from ...errors import listing
from ...likelihoods.base import Likelihood
from ...likelihoods.correlation import AR1, CompoundSymmetry, Correlation, Exponential
from ...likelihoods.gaussian import Gaussian
from ...likelihoods.neg import NEG
from ...likelihoods.student import StudentT
from ...likelihoods.weights import Weights
from ...storage.distributions import component_name, prior_tree
from ...support.words import counted, joined
from ..seam import Description
from .sampler.graph import Graph

_JOINED = (
    "The coefficients were sampled separately, and their draws were then reordered (Iman and Conover, 1982) "
    "to have the correlation between coefficients that was estimated for each source of variation."
)
_LISTED_CHANNELS = 256
_FAMILIES = {Gaussian: "Gaussian", NEG: "double exponential", StudentT: "Student t"}


def formula_text(design: Design | None) -> str:
    return design.formula.text if design else "Y = XB + ZU + E"


def data_text(graph: Graph, grid: str) -> str:
    levels = dict.fromkeys(f"{block.rows:,} levels of {block.source}" for block in graph.blocks[1:])
    return ", ".join([f"{graph.blocks[0].rows:,} curves of {grid}", *levels])


def describe_dense(graph: Graph, design: Design | None) -> Description:
    formula = formula_text(design)
    sizes = data_text(graph, graph.response.domain.description)
    transform = graph.response.transform.description
    gaps = graph.response.gaps
    parts = [("missing values", f"{len(gaps.curve):,}, imputed")] if gaps else []
    if channels := graph.response.domain.channels:
        parts.insert(0, ("channels", listing(channels.names, _LISTED_CHANNELS)))
    parts += [("transform", transform), ("prior", str(graph.prior))]
    shrinkage = shrinkage_in_words(transform, prior_tree(graph.prior))
    return Description(
        formula,
        sizes,
        f"{transform}, {component_name(graph.blocks[0].likelihood)}, {graph.prior}",
        (*parts, *((block.label, str(block.likelihood)) for block in graph.blocks)),
        tuple(dict.fromkeys(block.source for block in graph.blocks[1:])),
        "Scores above the median plus 1.5 interquartile ranges are flagged.",
        tuple(_methods(graph, design)),
        f"{_family(graph.blocks[0].likelihood)} residuals; {shrinkage}",
    )


def _methods(graph: Graph, design: Design | None) -> list[str]:
    residual, *terms = graph.blocks
    response = graph.response
    transform = response.transform
    domain = response.domain
    sentences = [
        "We fitted a Bayesian functional mixed model (Morris and Carroll, 2006) to "
        f"{observations_in_words(residual.rows, domain)}."
    ]
    if domain.mask is not None:
        sentences.append(f"The analysis was confined to a mask of {domain.mask.sum():,} points.")
    if "points that vary" in transform.description:
        sentences.append("Points that had the same value in every observation were held at that value.")
    if domain.turns:
        sentences.append("Angles were unwrapped first.")
    if design:
        sentences += design_sentences(design, [block.term for block in terms if block.term])
    else:
        sentences.append(f"The design had {counted(len(graph.fixed.names), 'fixed effect')}.")
        sentences += [f"The random term {term.source} had {term.rows:,} levels." for term in terms]
    sentences += [
        "Every effect was a function over the whole domain. Each observation was represented by "
        f"{transform.size:,} coefficients, using {basis_in_words(transform.description)}.",
        *prior_sentences(prior_tree(graph.prior), bool(transform.smooth.any())),
        f"The coefficients of the residuals were {_distribution(residual.likelihood)}.",
        *dict.fromkeys(
            f"Those of the random effects for the {levels_of(term.source)} were "
            f"{_distribution(term.likelihood)}."
            for term in terms
        ),
    ]
    if any(block.likelihood.heavy_tailed for block in graph.blocks):
        sentences.append("The heavy tails reduced the weight of outliers (Zhu, Brown and Morris, 2011).")
    sentences.append("Standard deviations had half-t priors, scaled by the data.")
    sentences.append(_JOINED if graph.dependence else "The coefficients were modelled as independent.")
    if domain.channels:
        sentences.append(
            "Each channel was scaled, transformed and shrunk on its own. Channels were "
            + ("correlated as the coefficients were" if graph.dependence else "taken as independent")
            + ", and tests and simultaneous bands held over all of them at once."
        )
    if response.gaps:
        sentences.append(f"Missing values ({len(response.gaps.curve):,}) were imputed within the sampler.")
    return sentences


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
