"""What was done, in words that can go in a paper, and what it takes to do it again."""

import pandas as pd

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


def model(results: Results) -> Parts:
    own = results.fit.description
    facts = [("formula", own.formula), ("data", own.data), *own.components]
    yield table(pd.DataFrame(facts, columns=["", ""]))
    yield from map(alert, results.fit.provenance.warnings)


def methods(results: Results) -> Parts:
    fit, run, worst = results.fit, results.fit.settings, results.convergence
    sentences = list(fit.description.methods)
    sentences.append(
        f"The posterior was sampled with wavefmm {fit.provenance.versions['wavefmm']}, in {run.chains} "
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


def reproduction(results: Results) -> Parts:
    origin, run = results.fit.provenance, results.fit.settings
    facts = [("command", origin.command)] if origin.command else []
    facts += [("seed", str(run.seed))]
    facts += [("sampler", f"chains={run.chains}, warmup={run.warmup}, draws={run.draws}, thin={run.thin}")]
    facts += [(f"SHA-256 of {name}", digest) for name, digest in origin.files]
    facts += [("data checksum", origin.checksum)]
    facts += [("versions", ", ".join(f"{name} {version}" for name, version in origin.versions.items()))]
    yield table(
        pd.DataFrame(facts, columns=["", ""]),
        "The data checksum covers the response, the grid and the design as they were fitted.",
    )
