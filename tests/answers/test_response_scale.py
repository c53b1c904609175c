"""Means, ratios and comparisons with a control, against emmeans."""

import pickle

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import run_r
from tests.helpers.studies import QUICK

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
RNG = np.random.default_rng(1)
TABLE = pd.DataFrame({"arm": np.tile(["a", "b", "c"], 20), "x": RNG.normal(size=60)})
ETA = (np.tile([0, 0.5, -0.4], 20) + 0.3 * TABLE["x"].to_numpy())[:, None] * np.ones(4)
SIZES = np.exp(2 + ETA + RNG.normal(0, 0.3, ETA.shape))
CASES = {
    "log(y)": (SIZES, {}, "lm(log(y) ~ arm + x, d)"),
    "log10(y + 1)": (SIZES, {}, "lm(log10(y + 1) ~ arm + x, d)"),
    "poisson": (RNG.poisson(np.exp(2 + ETA)), {"likelihood": "poisson"}, "glm(y ~ arm + x, poisson, d)"),
    "binomial": (
        RNG.binomial(20, 1 / (1 + np.exp(1 - ETA))),
        {"likelihood": "binomial", "trials": 20},
        "glm(cbind(y, 20 - y) ~ arm + x, binomial, d)",
    ),
}


@pytest.fixture(scope="module")
def by_emmeans():
    """For each case at the first point: the estimate and its limits, for the means and then the ratios."""
    table = TABLE.assign(**{f"y{number}": case[0][:, 0] for number, case in enumerate(CASES.values())})
    parts = [
        f"""local({{
            d$y <- d$y{number}
            means <- emmeans({case[2]}, ~ arm, type = "response")
            e <- list(emmeans = means, contrasts = contrast(means, "trt.vs.ctrl"))
            lapply(e, function(one) unname(as.matrix(confint(one, adjust = "none")[c(2, 5, 6)])))
        }})"""
        for number, case in enumerate(CASES.values())
    ]
    return dict(zip(CASES, run_r(f"list({', '.join(parts)})", table, "emmeans"), strict=True))


@pytest.mark.parametrize("name", CASES)
def test_means_and_ratios_are_those_of_emmeans(name, by_emmeans):
    y, options, _ = CASES[name]
    formula = f"{'y' if options else name} ~ arm + x"
    fit = wf.fit(
        formula, {"y": y, **TABLE}, prior="flat", transform="identity", **options, **QUICK | {"draws": 800}
    )
    ratios = fit.pairs("arm", reference="a", scale="response")
    assert list(ratios) == ["b / a", "c / a"]
    assert ("Odds ratios" in repr(ratios)) == (name == "binomial")
    for family, part in [(fit.means("arm", scale="response"), "emmeans"), (ratios, "contrasts")]:
        found = [[curve.at(0).mean(), *curve.at(0).interval()] for curve in family.values()]
        np.testing.assert_allclose(found, by_emmeans[name][part], rtol=0.04)


def test_ratios_have_the_verdict_of_their_logarithms_in_a_band_for_the_control_alone():
    fit = wf.fit("log(y) ~ arm + x", {"y": SIZES, **TABLE}, **QUICK | {"draws": 1000})
    logs = fit.pairs("arm", reference="a")
    ratios = pickle.loads(pickle.dumps(fit.pairs("arm", reference="a", scale="response")))
    limits = ["band_lower", "band_upper"]
    np.testing.assert_allclose(ratios.to_frame()[limits], np.exp(logs.to_frame()[limits]))
    assert ratios.summary()["where"].str[:7].tolist() == ["above 1", "below 1"]
    assert ratios.summary()["p_value"].tolist() == logs.summary()["p_value"].tolist()
    assert set(ratios.regions(alternative="less")["label"]) == {"c / a"}
    assert ratios.plot()[0].get_ylabel() == "ratio"

    def multiple(family):
        table = family.to_frame()
        return ((table["band_upper"] - table["mean"]) / table["sd"]).median()

    assert multiple(logs) < multiple(fit.pairs("arm"))
    # A null between the one-sided limits of a curve alone and of its family is passed only alone.
    alone = logs["b - a"]
    null = (alone.mean() - 2.38 * alone.sd()).max()
    assert len(alone.regions(null=null, alternative="greater")) > 0
    assert logs.regions(null=null, alternative="greater").empty
    with pytest.raises(wf.InputError, match="'control' is not a level of arm"):
        fit.pairs("arm", reference="control")
    with pytest.raises(wf.InputError, match="logarithm"):
        ratios.regions(delta=0.1)


def test_a_square_root_has_means_but_no_ratios():
    fit = wf.fit("sqrt(y) ~ arm", {"y": SIZES, **TABLE}, **QUICK)
    expected = np.sqrt(SIZES[::3]).mean(axis=0) ** 2
    np.testing.assert_allclose(fit.means("arm", scale="response")["a"].mean(), expected, rtol=0.02)
    with pytest.raises(wf.InputError, match="no ratio"):
        fit.pairs("arm", scale="response")
