"""With no transform and no shrinkage, a fit is what lmer, glmer or mgcv fits at each point."""

import numpy as np
import pandas as pd
import pytest
from scipy.special import expit

import wavefmm as wf
from tests.helpers.external import real_data, run_r

PLAIN = {"transform": "identity", "prior": "flat", "chains": 2, "warmup": 150, "draws": 700, "seed": 1}
POINTS = 2


def study(likelihood):
    """A long table of 60 subjects, with a tenth of the values missing."""
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(60), 10)
    table = pd.DataFrame({"id": subject, "site": subject // 3, "arm": np.where(subject % 2, "b", "a")})
    table = table.assign(curve=table.index, rater=rng.integers(0, 20, 600), n=rng.integers(2, 9, 600))
    parts = []
    for t in range(POINTS):
        x, subject_effects = rng.normal(2, 1, 600) + rng.normal(size=60)[subject], rng.normal(size=(4, 60))
        eta = (
            0.3 * t
            + 0.4 * (subject % 2)
            + (0.3 + 0.25 * subject_effects[0][subject]) * (x - 2)
            + 0.6 * subject_effects[1][subject]
        )
        eta += 0.5 * subject_effects[2][table.site] + 0.4 * subject_effects[3][table.rater]
        y = {
            "gaussian": eta + rng.normal(size=600) + np.log(table.n),
            "binomial": rng.binomial(table.n, expit(eta)),
            "poisson": rng.poisson(table.n * np.exp(eta - 1)),
            "negative_binomial": rng.negative_binomial(2, 2 / (2 + np.exp(eta + 1))),
        }[likelihood]
        parts.append(table.assign(t=t, x=x, y=y))
    return pd.concat(parts).sample(frac=0.9, random_state=1)


@pytest.mark.parametrize(
    ("likelihood", "right", "call"),
    [
        ("gaussian", "x * arm + offset(log(n)) + (x|id) + (1|rater)", "lmer(y ~ {}, e)"),
        ("binomial", "x + arm + (x||id)", "glmer(cbind(y, n - y) ~ {}, e, binomial)"),
        ("poisson", "x + arm + offset(log(n)) + (1|site/id) + (1|curve)", "glmer(y ~ {}, e, poisson)"),
        ("negative_binomial", "x + arm + (1|id)", "glmer.nb(y ~ {}, e)"),
    ],
)
def test_estimates_and_errors_are_those_of_lme4(likelihood, right, call):
    table = study(likelihood)
    code = f"""lapply(split(d, d$t), function(e) {{ m <- suppressWarnings({call.format(right)})
        list(beta = as.list(fixef(m)), se = as.list(sqrt(diag(as.matrix(vcov(m))))),
             theta = if ("{likelihood}" == "negative_binomial") getME(m, "glmer.nb.theta") else sigma(m))
    }})"""
    theirs = list(run_r(code, table, "lme4").values())
    trials = "n" if likelihood == "binomial" else None
    fit = wf.fit(
        f"y ~ {right}",
        table,
        curve="curve",
        grid="t",
        likelihood=likelihood,
        trials=trials,
        errors="model",
        **PLAIN,
    )
    for name in fit.effect_names:
        spelled = name.replace("[T.b]", "b").replace("Intercept", "(Intercept)")
        place = list(theirs[0]["beta"]).index(spelled)
        beta, se = (
            np.array([list(their[part].values())[place] for their in theirs]) for part in ("beta", "se")
        )
        np.testing.assert_allclose((fit.effect(name).mean() - beta) / se, 0, atol=0.25, err_msg=name)
        np.testing.assert_allclose(fit.effect(name).sd() / se, 1.03, atol=0.12, err_msg=name)
    theta = np.array([their["theta"] for their in theirs])
    if likelihood == "negative_binomial":
        np.testing.assert_allclose(fit.dispersion().mean(), 1 / theta, rtol=0.06)
    if likelihood == "gaussian":
        np.testing.assert_allclose(fit.variance().mean(), theta**2, rtol=0.04)


def test_a_smooth_is_that_of_mgcv_and_its_roughness_changes_along_the_curve():
    rng = np.random.default_rng(0)
    age = rng.uniform(20, 70, 300)
    y = np.column_stack([np.sin(age / 6), age / 30]) + rng.normal(0, 0.5, (300, 2))
    curve = wf.fit("y ~ s(age)", {"y": y, "age": age}, **PLAIN).effect("s(age)")
    code = """lapply(d[c("a", "b")], function(y) predict(gam(y ~ s(age), data = d, method = "REML"),
        data.frame(age = seq(min(d$age), max(d$age), length.out = 40)), type = "terms", se.fit = TRUE))"""
    theirs = run_r(code, pd.DataFrame({"age": age, "a": y[:, 0], "b": y[:, 1]}), "mgcv")
    estimate, se = (np.hstack([their[part] for their in theirs.values()]) for part in ("fit", "se.fit"))
    assert (np.abs(curve.mean() - estimate) < curve.sd()).all()
    assert 0.8 < np.median(curve.sd()[:, 0] / se[:, 0]) < 1.2
    assert curve.sd()[:, 1].mean() < 0.75 * curve.sd()[:, 0].mean()


@pytest.mark.parametrize(
    ("formula", "likelihood"),
    [("photometry ~ lick + session + (lick|id)", None), ("lick ~ session + (1|id)", "binomial")],
)
def test_the_lick_data_mix(formula, likelihood):
    fit = wf.fit(formula, real_data("lick.csv.gz"), likelihood=likelihood, errors="model", seed=1)
    assert fit.diagnostics()["rhat"].max() <= 1.02 and fit.test("session").nonzero
