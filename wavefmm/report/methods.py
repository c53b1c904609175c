"""What was done, in words that can go in a paper, and what it takes to do it again."""

from ..answers.digest import CHECKED_POINTS
from ..answers.effects import unshrunken_effect
from ..posterior.widths import windows_of
from ..support.words import counted, joined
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
    "Westfall and Young": "Westfall, P. H. and Young, S. S. (1993). Resampling-Based Multiple Testing. "
    "New York: Wiley.",
    "Srivastava and others": "Srivastava, A., Wu, W., Kurtek, S., Klassen, E. and Marron, J. S. (2011). "
    "Registration of functional data using Fisher-Rao metric. arXiv:1103.3817.",
    "Pataky and others": "Pataky, T. C., Robinson, M. A., Vanrenterghem, J. and Donnelly, C. J. W. (2022). "
    "Simultaneously assessing amplitude and temporal effects in biomechanical trajectories using nonlinear "
    "registration and statistical nonparametric mapping. Journal of Biomechanics, 136, 111049.",
    "Zhu, Brown and Morris": "Zhu, H., Brown, P. J. and Morris, J. S. (2011). Robust, adaptive functional "
    "regression in functional mixed model framework. Journal of the American Statistical Association, 106, "
    "1167–1179.",
}


def model(results: Results) -> Parts:
    description = results.fit.description
    yield facts(
        [("formula", description.formula), ("data", description.data), ("model", description.in_words)]
    )
    repeated = set(results.digest.notes)  # which the findings give
    yield from (Text(words, "alert") for words in results.fit.provenance.warnings if words not in repeated)


def methods(results: Results) -> Parts:
    paragraphs = [
        " ".join([*results.fit.description.methods, *_sampling(results)]),
        " ".join(_testing(results)),
    ]
    yield from map(Text, paragraphs)
    cited = " ".join(paragraphs)
    yield from (
        Text(reference, "reference") for name, reference in sorted(_REFERENCES.items()) if name in cited
    )


def _sampling(results: Results) -> list[str]:
    run = results.fit.settings
    software = f"wavefmm {results.fit.provenance.versions['wavefmm']}"
    if results.fit.method == "direct":
        return [f"Results are based on {results.draws:,} independent draws ({software})."]
    sentences = [
        f"We ran {counted(run.chains, 'Markov chain')} of {run.draws:,} draws after {run.warmup:,} warm-up "
        f"iterations{f', keeping one iteration in {run.thin}' if run.thin > 1 else ''} ({software})."
    ]
    checked = results.convergence.dropna(subset="rhat")
    if checked.empty:
        return sentences
    worst = checked["rhat"].idxmax()
    is_effect = worst in results.fit.effect_names
    kind = "a fixed effect" if is_effect else f"a {str(worst).partition('(')[0]} parameter"
    sentence = (
        f"Over all monitored quantities, at up to {CHECKED_POINTS} evenly spaced points, the largest R-hat "
        f"(Vehtari et al., 2021) was {checked['rhat'].max():.3f}, for {kind}"
    )
    if len(effects := checked[checked.index.isin(results.fit.effect_names)]):
        least = effects["ess_bulk"].min()
        sentence += f", and the smallest bulk effective sample size of a fixed effect was {least:,.0f}"
    return [*sentences, f"{sentence}."]


def _testing(results: Results) -> list[str]:
    fitter = results.fitter
    by_term = bool(results.terms[0])
    averaged = by_term and not results.terms_are_effects
    has_unshrunken = unshrunken_effect(fitter, 0) is not None
    noun = "term" if by_term else "effect"
    sentences = []
    if averaged:
        sentences.append(
            "Terms were assessed on estimated marginal means, with equal weights on the levels of other "
            f"factors and any covariates at their means{', before shrinkage' if has_unshrunken else ''}."
        )
    ways = ["over moving averages of several widths"] if windows_of(fitter.domain) else []
    if has_unshrunken and not averaged:
        ways.append("over the estimate before shrinkage")
    over = joined([f"over all points{' and channels' if fitter.domain.channels else ''}", *ways])
    adjusted = ", with a minimum-p adjustment for these (Westfall and Young, 1993)" if ways else ""
    otherwise = (
        "; if the band excluded zero nowhere, we report where the test was significant" if ways else ""
    )
    sentences += [
        f"Each {noun} was tested by its maximum standardised estimate {over}, against the posterior "
        f"distribution of the maximum standardised error{adjusted}.",
        f"A significant {noun} was located where its {100 * results.level:g}% simultaneous credible band "
        f"excluded zero{otherwise}.",
        f"No adjustment was made for the number of {noun}s.",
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
        rows += [("method", f"direct, {run.chains} sets of {run.draws} independent draws")]
    else:
        rows += [("sampler", f"chains {run.chains}, warmup {run.warmup}, draws {run.draws}, thin {run.thin}")]
    rows += [(f"SHA-256 of {name}", digest) for name, digest in origin.files]
    rows += [("data checksum", origin.checksum)]
    rows += [("versions", ", ".join(f"{name} {version}" for name, version in origin.versions.items()))]
    yield facts(rows, "The data checksum covers the response, the grid and the design as they were fitted.")
