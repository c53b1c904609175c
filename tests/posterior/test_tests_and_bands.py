"""Power at every width, error rates with few curves, and bands among rare spikes."""

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK, bump, small_study
from wavefmm.data.domain import make_domain
from wavefmm.posterior.curve import curve_from_draws, stream_of
from wavefmm.posterior.joint import evidence, joint_test


def around(mean, errors, freedom=np.inf):
    draws = (mean + errors).reshape(2, -1, *mean.shape)
    return curve_from_draws(draws, make_domain(mean.shape), "f", freedom)


def verdict(curve):
    return joint_test("f", [evidence(stream_of(curve))], 0.95)


@pytest.mark.parametrize("shape", [(240,), (24, 30)])
def test_a_broad_effect_that_no_point_shows_is_found_with_its_width(shape):
    mean = np.zeros(shape)
    mean[tuple(slice(n // 3, 2 * n // 3) for n in shape)] = -0.8
    curve = around(mean, np.random.default_rng(0).normal(size=(1000, *shape)))
    result = verdict(curve)
    assert curve.simbas().min() > 0.9 and result.p_value < 0.01
    assert max(result.width) > 1 and "on average over" in repr(result)
    assert (result._signs[mean < 0] == -1).mean() > 0.8 and result._signs.flat[0] == 0


@pytest.mark.parametrize(("curves", "corrected"), [(5, True), (22, True), (5, False)])
def test_a_null_is_rejected_at_its_rate_however_few_the_curves(curves, corrected):
    """The draws are the exact multivariate t of a flat prior. Uncorrected, most small studies reject."""
    rng, rejected = np.random.default_rng(0), []
    for _ in range(200):
        errors = rng.normal(size=(400, curves)) @ rng.normal(size=(curves, 60))
        errors /= np.sqrt(curves * rng.chisquare(curves, (400, 1)) / curves)
        rejected.append(verdict(around(rng.normal(size=60), errors, curves if corrected else np.inf)).nonzero)
    assert 0.01 < np.mean(rejected) < 0.1 if corrected else np.mean(rejected) > 0.2


def test_rare_spikes_do_not_widen_the_band_elsewhere():
    rng = np.random.default_rng(0)
    errors = 0.01 * rng.normal(size=(2000, 2000)) + 0.5 * (rng.random((2000, 2000)) < 0.001)
    errors[:, :20] = 0.06 * rng.normal(size=(2000, 20))
    curve = around(0.8 * (np.arange(2000) < 20), errors)
    lower, upper = curve.band()
    assert (upper - lower)[:20].max() < 2 * 6 * 0.06 and curve.simbas()[:20].max() < 0.001
    assert curve.regions()[["start", "end"]].to_numpy().tolist() == [[0, 19]]
    assert ((lower <= curve.draws) & (curve.draws <= upper)).all(axis=2).mean() == pytest.approx(
        0.95, abs=0.01
    )


def test_a_clear_bump_on_a_long_grid_is_found():
    arm = np.arange(40) % 2
    y = np.random.default_rng(0).normal(size=(40, 4096)) + 0.8 * np.outer(arm, bump(4096, 0.25, 0.006))
    fit = wf.fit("y ~ arm", {"y": y, "arm": arm}, **QUICK)
    regions = fit.effect("arm").regions()
    assert fit.test("arm").p_value < 0.005 and len(regions) and regions["peak"].between(960, 1090).all()


def test_the_summary_says_where_just_when_the_test_rejects():
    arm, seen = np.arange(24) % 2, set()
    for seed in range(12):
        y = np.random.default_rng(seed).normal(size=(24, 96)) + 0.04 * seed * np.outer(
            arm, bump(96, 0.5, 0.2)
        )
        fit = wf.fit("y ~ arm", {"y": y, "arm": arm}, transform="identity", **QUICK)
        row = fit.summary().effects.loc["arm"]
        assert row["p_value"] == fit.test("arm").p_value
        assert (row["p_value"] < 0.05) == (row["share_nonzero"] > 0) == ("no clear" not in row["where"])
        seen.add("on average over" in row["where"])
    assert seen == {True, False}


def test_unshrunken_draws_are_those_of_a_flat_prior():
    data = small_study()
    data["y"] += np.random.default_rng(0).normal(size=(48, 32)).cumsum(axis=1)
    shrunk, flat = (
        wf.fit("y ~ group + x + (x|subject)", data, prior=p, **QUICK | {"draws": 1000})
        for p in (None, "flat")
    )
    for weights, name in zip(np.eye(3), flat.effect_names, strict=True):
        unshrunken, expected = shrunk._fitter.effects(weights, name, "unshrunken"), flat.effect(name)
        assert (np.abs(unshrunken.mean() - expected.mean()) < 0.35 * expected.sd()).all()
        np.testing.assert_allclose(unshrunken.sd(), expected.sd(), rtol=0.15)
        assert (
            np.corrcoef(unshrunken.average().draws.ravel(), shrunk.effect(name).average().draws.ravel())[0, 1]
            > 0.9
        )


def test_a_test_at_a_reference_level_says_so():
    fit = wf.fit("y ~ group * x + visit + I(visit^2)", small_study(), **QUICK)
    assert "at x = 0" in repr(fit.test("group")) and "reference level of group" in repr(fit.test("x"))
    assert "at visit = 0" in repr(fit.test("visit")) and "group is taken at x = 0" in str(fit.summary())
    assert all("This is at" not in repr(fit.test(terms)) for terms in (["group", "group:x"], "group:x"))


def test_the_band_of_a_variance_or_share_stays_in_its_range():
    fit = wf.fit("y ~ group + (1|visit)", small_study(), **QUICK)
    assert fit.variance("visit").band()[0].min() == 0
    assert fit.variance_share("visit").band()[0].min() >= 0 and fit.variance_share().band()[1].max() <= 1
