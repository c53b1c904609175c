"""A dense model in words."""

from wavefmm_formulas import Design

from ..errors import listing
from ..likelihoods.base import Likelihood
from ..likelihoods.gaussian import Gaussian
from ..likelihoods.neg import NEG
from ..likelihoods.student import StudentT
from ..likelihoods.weights import Weights
from ..results.backend import Description
from ..storage.distributions import component_name
from .sampler.graph import Graph

_JOINED = (
    "sampled apart. Their draws were then reordered (Iman and Conover, 1982) to have the correlation between "
    "coefficients that was estimated for each random term and for the residuals."
)
_LISTED_CHANNELS = 256
_FAMILIES = {Gaussian: "Gaussian", NEG: "double exponential", StudentT: "Student t"}


def formula_text(design: Design | None) -> str:
    return design.formula.text if design else "Y = XB + ZU + E"


def data_text(graph: Graph, grid: str) -> str:
    levels = dict.fromkeys(f"{block.rows:,} levels of {block.source}" for block in graph.blocks[1:])
    return ", ".join([f"{graph.blocks[0].rows:,} curves of {grid}", *levels])


def describe_dense(graph: Graph, design: Design | None) -> Description:
    formula, sizes = formula_text(design), data_text(graph, graph.response.domain.description)
    transform, gaps = graph.response.transform.description, graph.response.gaps
    parts = [("missing values", f"{len(gaps.curve):,}, imputed")] if gaps else []
    if channels := graph.response.domain.channels:
        parts.insert(0, ("channels", listing(channels.names, _LISTED_CHANNELS)))
    parts += [("transform", transform), ("prior", str(graph.prior))]
    return Description(
        formula,
        sizes,
        f"{transform}, {component_name(graph.blocks[0].likelihood)}, {graph.prior}",
        (*parts, *((block.label, str(block.likelihood)) for block in graph.blocks)),
        tuple(dict.fromkeys(block.source for block in graph.blocks[1:])),
        "Scores above the median plus 1.5 interquartile ranges are flagged.",
        tuple(_methods(graph, formula, sizes)),
    )


def _methods(graph: Graph, formula: str, sizes: str) -> list[str]:
    residual, *terms = graph.blocks
    shrinks = component_name(graph.prior) == "SpikeSlab"
    sentences = [
        f"We fitted a Bayesian functional mixed model (Morris and Carroll, 2006), {formula}, "
        f"to the data ({sizes}).",
        f"Each observation was represented by {graph.response.transform.size:,} coefficients of the "
        f"transform {graph.response.transform.description}, which were "
        + (_JOINED if graph.dependence else "modelled as independent."),
        f"The fixed effects had the {'adaptive shrinkage ' * shrinks}prior {graph.prior}.",
        f"The residuals were {_distribution(residual.likelihood)}.",
        *(f"The random effects {term.label} were {_distribution(term.likelihood)}." for term in terms),
    ]
    if graph.response.domain.channels:
        sentences.append(
            "Each channel was scaled, transformed and shrunk on its own. Channels were "
            + ("correlated as the coefficients were" if graph.dependence else "taken as independent")
            + ", and tests and simultaneous bands held over all of them at once."
        )
    if any(block.likelihood.heavy_tailed for block in graph.blocks):
        sentences.append("Heavy tails reduce the weight of outliers, as in Zhu, Brown and Morris (2011).")
    if graph.response.gaps:
        sentences.append(
            f"{len(graph.response.gaps.curve):,} missing values were imputed within the sampler."
        )
    return sentences


def _distribution(likelihood: Likelihood) -> str:
    words = [_FAMILIES.get(type(likelihood), f"distributed as {component_name(likelihood)}")]
    if type(likelihood) is StudentT:
        words.append(
            f"with {'estimated' if likelihood.df is None else f'{likelihood.df:g}'} degrees of freedom"
        )
    if type(likelihood) is NEG and likelihood.gross:
        words.append(f"with a share of {likelihood.gross:g} from a Cauchy distribution")
    if likelihood.variance == "level":
        words.append("with one variance for each group of coefficients")
    if likelihood.by:
        words.append(f"with separate variances for each level of {likelihood.by}")
    if isinstance(likelihood.correlation, Weights):
        words.append(f"with each curve's variance divided by its weight, {likelihood.correlation.column}")
    elif likelihood.correlation:
        words.append(f"with the correlation {likelihood.correlation}")
    return ", ".join(words)
