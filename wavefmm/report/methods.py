"""What was done, in words that can go in a paper, and what it takes to do it again."""

from ..answers.digest import CHECKED_POINTS
from ..answers.effects import unshrunken_effect
from ..posterior.widths import windows_of
from ..support.words import counted
from .parts import Parts, Text, facts
from .results import Results

#: Each is listed if the paragraph cites it.
_REFERENCES = {
    "Minka": "Minka, T. P. (2001). Expectation propagation for approximate Bayesian inference. Proceedings "
    "of the 17th Conference on Uncertainty in Artificial Intelligence, 362-369.",
    "Rao, 1971": "Rao, C. R. (1971). Estimation of variance and covariance components: MINQUE theory. "
    "Journal of Multivariate Analysis 1, 257-275.",
    "Bell and McCaffrey": "Bell, R. M. and McCaffrey, D. F. (2002). Bias reduction in standard errors for "
    "linear regression with multi-stage samples. Survey Methodology, 28, 169–181.",
    "Benjamini and Hochberg": "Benjamini, Y. and Hochberg, Y. (1995). Controlling the false discovery rate: "
    "a practical and powerful approach to multiple testing. Journal of the Royal Statistical Society, "
    "Series B, 57, 289–300.",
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


def model(results: Results) -> Parts:
    description = results.fit.description
    yield facts(
        [("formula", description.formula), ("data", description.data), ("model", description.in_words)]
    )
    yield from (Text(words, "alert") for words in results.fit.provenance.warnings)


def methods(results: Results) -> Parts:
    yield Text(
        paragraph := " ".join([*results.fit.description.methods, *_sampling(results), *_testing(results)])
    )
    yield from (Text(reference, "reference") for name, reference in _REFERENCES.items() if name in paragraph)


def _sampling(results: Results) -> list[str]:
    run = results.fit.settings
    version = results.fit.provenance.versions["wavefmm"]
    if results.fit.method == "direct":
        return [
            f"Results rest on {results.draws:,} independent posterior draws, made with wavefmm {version}."
        ]
    sentences = [
        f"The posterior was sampled by Markov chain Monte Carlo with wavefmm {version}, in "
        f"{counted(run.chains, 'chain')} of {run.draws:,} draws after {run.warmup:,} warm-up iterations"
        f"{f', keeping one iteration in {run.thin}' if run.thin > 1 else ''}."
    ]
    if len(effects := results.summary.effects.dropna(subset="rhat")):
        sentences.append(
            f"Over the fixed effects at up to {CHECKED_POINTS} evenly spaced points, the largest R-hat was "
            f"{effects['rhat'].max():.3f} and the smallest bulk effective sample size "
            f"{effects['ess_bulk'].min():,.0f} (Vehtari et al., 2021)."
        )
    return sentences


def _testing(results: Results) -> list[str]:
    fitter = results.fitter
    ways = ["in moving averages"] if windows_of(fitter.domain) else []
    if unshrunken_effect(fitter, 0) is not None:
        ways.append("before shrinkage")
    also = f", and also {' and '.join(ways)}, with one adjustment for all" if ways else ""
    otherwise = f", or if the band nowhere did, where the test found it {' or '.join(ways)}" if ways else ""
    sentences = [
        f"Each effect was tested over the whole domain by its largest standard score at single points{also}. "
        f"An effect that passed was taken to differ from zero where its {100 * results.level:g}% "
        f"simultaneous credible band excluded zero{otherwise}.",
        "No adjustment was made for the number of effects.",
    ]
    if results.delta is not None:
        sentences.append(
            f"Regions in which an effect exceeded {results.delta:g} in size were flagged at a Bayesian false "
            f"discovery rate of {results.fdr:g}, for each effect separately (Zhu, Brown and Morris, 2011), "
            "among the points that differed from zero at that rate (Benjamini and Hochberg, 1995)."
        )
    return sentences


def reproduction(results: Results) -> Parts:
    origin = results.fit.provenance
    run = results.fit.settings
    rows = [("command", origin.command)] if origin.command else []
    rows += [*results.fit.description.components, ("seed", str(run.seed))]
    if results.fit.method == "direct":
        rows += [("method", f"direct, chains {run.chains}, draws {run.draws}")]
    else:
        rows += [("sampler", f"chains {run.chains}, warmup {run.warmup}, draws {run.draws}, thin {run.thin}")]
    rows += [(f"SHA-256 of {name}", digest) for name, digest in origin.files]
    rows += [("data checksum", origin.checksum)]
    rows += [("versions", ", ".join(f"{name} {version}" for name, version in origin.versions.items()))]
    yield facts(rows, "The data checksum covers the response, the grid and the design as they were fitted.")
