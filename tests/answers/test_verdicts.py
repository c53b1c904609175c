"""Each effect has one verdict, regions keep their error rate, and advice fits the fault. All is simulated."""

import warnings

import numpy as np
import pytest

import wavefmm as wf

RUN = {"chains": 2, "draws": 400, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning", "ignore::wavefmm.ModelWarning")


def test_regions_summary_and_test_agree_on_weak_effects():
    group, claims = np.arange(30) % 2, set()
    for seed in range(16):
        y = np.random.default_rng(seed).normal(size=(30, 96))
        y[group == 1, 30:60] += 0.3
        fit = wf.fit("y ~ group", {"y": y, "group": group}, **RUN)
        regions, test, summary = fit.effect("group").regions(), fit.test("group"), fit.summary()
        assert bool(len(regions)) == test.nonzero == (test.p_value < 0.05)
        assert regions["points"].sum() == test.regions["points"].sum()
        assert summary.effects["where"]["group"].startswith("no clear") != test.nonzero
        claims |= {claim.split(" over ")[0] for claim in regions["claim"]}
    assert "on average" in claims


def test_a_small_delta_flags_no_null_curve_unless_the_papers_rule_is_asked_for():
    group, flagged = np.arange(30) % 2, []
    for seed in range(10):
        y = np.random.default_rng(seed).normal(size=(30, 48)).cumsum(axis=1) / 5
        fit = wf.fit("y ~ group", {"y": y, "group": group}, **RUN)
        pairs = fit.pairs("group", at={"group": [0, 1]})
        each = (fit.effect("group").regions(0.02), pairs.regions(0.02), pairs.regions(0.02, rule="posterior"))
        flagged.append([len(regions) > 0 for regions in each])
    assert (np.sum(flagged, axis=0) <= [2, 2, 10]).all() and np.sum(flagged, axis=0)[2] >= 8
    with pytest.raises(wf.InputError, match="rule cannot be"):
        fit.regions(0.1, rule="bh")


def test_two_levels_are_compared_where_a_third_has_no_values():
    arm = np.array(list("abcd"))[np.arange(48) % 4]
    y = np.random.default_rng(1).normal(size=(48, 16))
    y[arm == "a", :5] = np.nan
    y[arm == "d", 1:4] += 4
    with pytest.warns(wf.DataWarning, match="say nothing"):
        fit = wf.fit("y ~ arm", {"y": y, "arm": arm}, **RUN)
    assert fit.test("arm").p_value < 0.01 and len(fit.test("arm").effects) == 3
    assert fit.summary().terms["p_value"]["arm"] < 0.01


@pytest.mark.parametrize("side", ["skewed", "outliers", "normal"])
def test_skew_is_told_from_outliers(side):
    rng = np.random.default_rng(2)
    noise = rng.normal(size=(80, 32))
    y = {
        "skewed": np.exp(noise),
        "outliers": 20 + noise + 12 * (rng.random((80, 32)) < 0.02),
        "normal": 20 + noise,
    }
    notes = " ".join(wf.fit("y ~ x", {"y": y[side], "x": np.arange(80) % 2}, **RUN).summary().notes)
    assert ("logarithm" in notes, "'student'" in notes) == (side == "skewed", side == "outliers")


@pytest.mark.parametrize("sd", [0, 1.2])
def test_rare_counts_are_said_to_be_overdispersed_only_if_they_are(sd):
    rng = np.random.default_rng(3)
    y = rng.poisson(0.15 * np.exp(sd * rng.normal(size=(300, 24))))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        wf.fit("y ~ x", {"y": y, "x": np.arange(300) % 2}, likelihood="poisson", chains=1, draws=200, seed=1)
    assert any("overdispersed" in str(warning.message) for warning in caught) == bool(sd)


def test_several_widths_keep_the_error_rate_with_few_curves_in_rough_noise():
    """Judged by the draws alone, which share one error of the variance, a tenth of these are flagged."""
    rng = np.random.default_rng(0)
    studies = ({"y": rng.normal(size=(8, 128)), "arm": np.arange(8) % 2} for _ in range(400))
    flagged = [wf.fit("y ~ arm", study, prior="flat", **RUN).test("arm").nonzero for study in studies]
    assert abs(np.mean(flagged) - 0.05) < 0.03  # which is under three standard errors
