"""What was done, in words that can go in a paper, and what it takes to do it again."""

from typing import Any

import pandas as pd

from ..likelihoods.base import Likelihood
from ..likelihoods.gaussian import Gaussian
from ..likelihoods.neg import NEG
from ..likelihoods.student import StudentT
from ..results.dense import DenseFit
from ..storage.checksum import origin_of
from .parts import Text, alert, table
from .sections import Parts, Results

#: Each is listed if the paragraph cites it.
_REFERENCES = {
    "Iman and Conover": "Iman, R. L. and Conover, W. J. (1982). A distribution-free approach to inducing "
    "rank correlation among input variables. Communications in Statistics: Simulation and Computation, 11, "
    "311–334.",
    "Morris and Carroll": "Morris, J. S. and Carroll, R. J. (2006). Wavelet-based functional mixed models. "
    "Journal of the Royal Statistical Society, Series B, 68, 179–199.",
    "Thompson and Rosen": "Thompson, W. K. and Rosen, O. (2008). A Bayesian model for sparse functional "
    "data. Biometrics, 64, 54–63.",
    "Vehtari et al.": "Vehtari, A., Gelman, A., Simpson, D., Carpenter, B. and Bürkner, P.-C. (2021). "
    "Rank-normalization, folding, and localization: an improved R-hat for assessing convergence of MCMC. "
    "Bayesian Analysis, 16, 667–718.",
    "Zhu, Brown and Morris": "Zhu, H., Brown, P. J. and Morris, J. S. (2011). Robust, adaptive functional "
    "regression in functional mixed model framework. Journal of the American Statistical Association, 106, "
    "1167–1179.",
}
_JOINED = (
    "sampled apart. Their draws were then reordered (Iman and Conover, 1982) to have the correlation between "
    "coefficients that was estimated for each random term and for the residuals."
)
_FAMILIES = {Gaussian: "Gaussian", NEG: "double exponential", StudentT: "Student t"}


def model(results: Results) -> Parts:
    fit = results.fit
    formula, sizes, basis = fit._describe()[:3]
    facts = [("formula", formula), ("data", sizes)]
    if isinstance(fit, DenseFit):
        graph = fit._graph
        facts += (
            [("missing values", f"{len(graph.response.gaps.curve):,}, imputed")]
            if graph.response.gaps
            else []
        )
        facts += [("transform", graph.response.transform.description), ("prior", str(graph.prior))]
        facts += [(block.label, str(block.likelihood)) for block in graph.blocks]
    else:
        facts += [
            ("basis", basis),
            ("prior", ", ".join(f"{n}={v:g}" for n, v in fit._options["prior"].items())),
        ]
    yield table(pd.DataFrame(facts, columns=["", ""]))
    yield from map(alert, fit._origin.get("warnings", ()))


def methods(results: Results) -> Parts:
    fit, run, worst = results.fit, results.fit.settings, results.convergence
    sentences = _dense(fit) if isinstance(fit, DenseFit) else _sparse(fit)
    sentences.append(
        f"The posterior was sampled with wavefmm {fit._origin['versions']['wavefmm']}, in {run.chains} "
        f"chain{'s' * (run.chains > 1)} of {run.draws:,} draws after {run.warmup:,} warm-up iterations"
        + (f", keeping one iteration in {run.thin}." if run.thin > 1 else ".")
    )
    effects = worst.iloc[: len(fit.effect_names)].dropna(subset="rhat")
    if len(effects):
        sentences.append(
            f"Over the fixed effects, the largest R-hat was {effects['rhat'].max():.3f} and the smallest "
            f"bulk effective sample size {effects['ess_bulk'].min():,.0f} (Vehtari et al., 2021)."
        )
    sentences.append(
        "Each effect was tested over the whole domain by its largest standard score, at single points and in "
        "moving averages of several widths, with one adjustment for all. It was taken to differ from zero "
        f"where its {100 * results.level:g}% simultaneous credible band excluded zero."
    )
    if results.delta is not None:
        sentences.append(
            f"Regions in which an effect exceeded {results.delta:g} in size were flagged at a Bayesian false "
            f"discovery rate of {results.fdr:g}, for each effect separately (Zhu, Brown and Morris, 2011)."
        )
    yield Text(paragraph := " ".join(sentences))
    yield from (Text(reference, "reference") for name, reference in _REFERENCES.items() if name in paragraph)


def _dense(fit: DenseFit) -> list[str]:
    graph, (formula, sizes, _) = fit._graph, fit._describe()
    residual, *terms = graph.blocks
    sentences = [
        f"We fitted a Bayesian functional mixed model (Morris and Carroll, 2006), {formula}, "
        f"to the data ({sizes}).",
        f"Each observation was represented by {graph.response.transform.size:,} coefficients of the "
        f"transform {graph.response.transform.description}, which were "
        + (_JOINED if graph.dependence else "modelled as independent."),
        f"The fixed effects had the {'adaptive shrinkage ' * str(graph.prior).startswith('SpikeSlab(')}prior "
        f"{graph.prior}.",
        f"The residuals were {_distribution(residual.likelihood)}.",
        *(f"The random effects {term.label} were {_distribution(term.likelihood)}." for term in terms),
    ]
    if any(block.likelihood.heavy_tailed for block in graph.blocks):
        sentences.append("Heavy tails reduce the weight of outliers, as in Zhu, Brown and Morris (2011).")
    if graph.response.gaps:
        sentences.append(
            f"{len(graph.response.gaps.curve):,} missing values were imputed within the sampler."
        )
    return sentences


def _distribution(likelihood: Likelihood) -> str:
    words = [_FAMILIES.get(type(likelihood), f"distributed as {str(likelihood).partition('(')[0]}")]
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
    if likelihood.correlation:
        words.append(f"with the correlation {likelihood.correlation}")
    return ", ".join(words)


def _sparse(fit: Any) -> list[str]:
    (formula, sizes), options = fit._describe()[:2], fit._options
    return [
        f"We fitted a Bayesian model for sparse functional data, after Thompson and Rosen (2008), {formula}, "
        f"to the data ({sizes}).",
        f"Curves were B-splines of degree {options['degree']}, with {len(options['breakpoints'])} "
        + (
            "candidate breakpoints among which the sampler selected." if options["select"] else "breakpoints."
        ),
        "The subjects' curves were Gaussian with an unstructured covariance, and the residuals were "
        "independent and Gaussian.",
    ]


def reproduction(results: Results) -> Parts:
    origin, run = origin_of(results.fit), results.fit.settings
    facts = [("command", origin["command"])] if "command" in origin else []
    facts += [("seed", str(run.seed))]
    facts += [("sampler", f"chains={run.chains}, warmup={run.warmup}, draws={run.draws}, thin={run.thin}")]
    facts += [(f"SHA-256 of {name}", digest) for name, digest in origin.get("files", ())]
    facts += [("data checksum", origin["checksum"])]
    facts += [("versions", ", ".join(f"{name} {version}" for name, version in origin["versions"].items()))]
    yield table(
        pd.DataFrame(facts, columns=["", ""]),
        "The data checksum covers the response, the grid and the design as they were fitted.",
    )
