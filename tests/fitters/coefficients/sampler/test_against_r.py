"""With no transform and no shrinkage, a fit is a mixed model at each point, as lme4 and nlme fit it.

REML gives a mode and the fit gives a posterior, so they differ by about one part in the number of
levels. Each tolerance allows for that, and for four Monte Carlo standard errors.
"""

from functools import cache

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import run_r
from wavefmm.fitters.coefficients.sampler import pooled
from wavefmm.posterior.convergence import ess_bulk

LMER = """m <- lmer({formula}, d); v <- as.data.frame(VarCorr(m)); v <- v[is.na(v$var2), ]
list(beta = fixef(m), se = sqrt(diag(as.matrix(vcov(m)))),
     variance = as.list(setNames(v$vcov, paste(sub("[.][0-9]$", "", v$grp), v$var1))))"""
LME = """m <- lme(y ~ arm + x, d, ~ 1 | g, {option})
ratio <- if (is.null(m$modelStruct$varStruct)) 1 else coef(m$modelStruct$varStruct, FALSE)
list(beta = fixef(m), se = sqrt(diag(vcov(m))), g = getVarCov(m)[1], residual = m$sigma^2,
     second = m$sigma^2 * ratio^2,
     rho = if (length(m$modelStruct$corStruct)) coef(m$modelStruct$corStruct, FALSE))"""


@cache
def study():
    rng = np.random.default_rng(0)
    g, visit = np.repeat(np.arange(240), 8), np.tile(np.arange(8), 240)
    table = pd.DataFrame({"g": g, "visit": visit, "site": g // 4, "arm": np.where(g % 2, "b", "a")})
    table["rater"], table["x"] = rng.integers(0, 60, len(g)), rng.normal(1, 2, len(g))
    subject_effects = rng.multivariate_normal([0, 0], [[2, 0.5], [0.5, 0.4]], 240)[g]
    noise = rng.multivariate_normal(np.zeros(8), 0.5 ** abs(visit[:8, None] - visit[:8]), 240).ravel()
    shared = 1.5 * rng.normal(size=60)[table.site] + rng.normal(size=60)[table.rater]
    table["simple"] = 3 + 0.5 * table.x + g % 2 + subject_effects[:, 0] + noise * (1 + 0.5 * (g % 2))
    table["y"] = table.simple + subject_effects[:, 1] * table.x + shared
    table["region"] = g // 20  # few enough to stand beside the fixed effects
    table["y"] += 2 * np.cos(table.region**2)
    return table[rng.random(len(g)) < 0.9]


@cache
def lme4_answer(formula):
    return run_r(LMER.format(formula=formula), study(), "lme4")


def fit_one_point(formula, table, **options):
    data = {**table, "y": table[["y"]].to_numpy()}
    return wf.fit(
        formula,
        data,
        transform="identity",
        prior="flat",
        errors="model",
        chains=2,
        draws=1500,
        seed=1,
        **options,
    )


def agrees(draws, reference, slack):
    """Whether the posterior median is within ``slack`` posterior sds, give or take Monte Carlo error."""
    draws = np.reshape(draws, (1, 2, -1))
    return abs(np.median(draws) - reference) < draws.std() * (slack + 4 * 1.25 / np.sqrt(ess_bulk(draws)[0]))


def effects_agree(fit, reference):
    draws = np.array([fit.effect(name).draws[:, :, 0] for name in fit.effect_names])
    error = np.abs(draws.std(axis=(1, 2)) / reference["se"] - 1)
    return all(map(agrees, draws, reference["beta"], [0.05] * 3)) and all(
        error < 0.03 + 4 / np.sqrt(2 * ess_bulk(draws))
    )


@pytest.mark.parametrize(
    "terms", ["(1|g)", "(1|site/g)", "(1|region/g)", "(1|g) + (1|rater)", "(x|g)", "(x||g)"]
)
@pytest.mark.parametrize("method", ["mcmc", "direct"])
def test_lme4_agrees(terms, method):
    formula = f"y ~ arm + x + {terms}"
    reference = lme4_answer(formula)
    fit = fit_one_point(formula, study(), method=method)
    assert effects_agree(fit, reference)
    for name, value in reference["variance"].items():
        term, column = name.split()
        curve = fit.variance() if term == "Residual" else fit.variance(term, column.strip("()"))
        assert agrees(curve.draws, value, 0.25), name


@pytest.mark.parametrize(
    ("option", "ours"),
    [
        ("weights = varIdent(form = ~ 1 | arm)", {"likelihood": wf.Gaussian(by="arm")}),
        ("correlation = corAR1(form = ~ visit | g)", {"correlation": wf.AR1("visit", within="g")}),
        ("correlation = corExp(form = ~ visit | g)", {"correlation": wf.Exponential("visit", within="g")}),
    ],
)
def test_nlme_agrees(option, ours):
    table = study().assign(y=study().simple)
    reference = run_r(LME.format(option=option), table, "nlme")
    fit = fit_one_point("y ~ arm + x + (1|g)", table, method="mcmc", **ours)
    assert effects_agree(fit, reference)
    assert agrees(fit.variance("g").draws, reference["g"], 0.25)
    if "likelihood" in ours:
        assert agrees(fit.variance(stratum="a").draws, reference["residual"], 0.25)
        assert agrees(fit.variance(stratum="b").draws, reference["second"], 0.25)
    else:
        assert agrees(fit.variance().draws, reference["residual"], 0.25)
        row = fit.correlation_parameters().loc["residual"]
        assert abs(row["mean"] - reference["rho"]) < row["sd"] * (0.25 + 4 / np.sqrt(row["ess_bulk"]))


def test_a_sampler_that_understates_variances_is_caught(monkeypatch):
    formula, right = "y ~ arm + x + (1|g)", pooled._normal_equations
    monkeypatch.setattr(pooled, "_normal_equations", lambda loadings, *rest: right(0.7 * loadings, *rest))
    assert not effects_agree(fit_one_point(formula, study(), method="mcmc"), lme4_answer(formula))
