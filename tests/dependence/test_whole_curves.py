"""Variances, predictions and densities when each subject has a level of its own."""

import numpy as np
import pytest
from scipy import stats

import wavefmm as wf
from tests.helpers.studies import QUICK
from wavefmm.dependence.law import LowRankNormal, independent_shares

POINTS, FORMULA = 64, "y ~ arm + (1|id)"
TRUE = 1 + 0.25 * np.eye(POINTS)


def levels(seed=0, subjects=60, visits=4, noise=0.5):
    rng, ids = np.random.default_rng(seed), np.repeat(np.arange(subjects), visits)
    levels = stats.zscore(rng.normal(size=(subjects, 1)), ddof=1)
    return {"y": levels[ids] + noise * rng.normal(size=(len(ids), POINTS)), "id": ids, "arm": ids % 2}


@pytest.fixture(scope="module")
def fit():
    return wf.fit(FORMULA, levels(), **QUICK | {"draws": 500})


def test_variances_shares_and_the_error_of_an_average(fit):
    np.testing.assert_allclose(fit.variance("id").mean(), 1, rtol=0.25)
    assert fit.variance().mean().mean() == pytest.approx(0.25, rel=0.05)
    np.testing.assert_allclose(fit.variance_share("id").mean(), 0.8, atol=0.08)
    np.testing.assert_allclose(fit.variance("id").sd() / fit.variance("id").mean(), np.sqrt(2 / 54), rtol=0.3)
    assert fit.effect("arm").average().sd() == pytest.approx(np.sqrt(4 / 60), rel=0.1)
    assert fit.correlation("id").min() > 0.9


def test_the_noise_is_taken_out_of_a_terms_correlation():
    noisy = wf.fit(FORMULA, levels(noise=2.0), transform="identity", **QUICK)
    assert noisy.correlation("id").mean() > 0.75  # that of the subjects' means is 0.5


@pytest.mark.parametrize("likelihood", ["gaussian", "student", "neg"])
def test_predicted_curves_have_the_covariance_of_real_ones(likelihood):
    fit = wf.fit(FORMULA, levels(), likelihood=likelihood, **QUICK | {"draws": 600})
    curves = fit.predict({"arm": 0})[0].draws.reshape(-1, POINTS)
    assert curves.mean(axis=1).std() == pytest.approx(1.05, rel=0.2)
    assert np.diff(curves).std() == pytest.approx(0.5 * np.sqrt(2), rel=0.2)


def test_the_density_of_new_curves_is_near_the_true_one(fit):
    new = levels(1, visits=1) | {"id": np.arange(100, 160)}
    exact = stats.multivariate_normal(cov=TRUE).logpdf(new["y"])
    apart = wf.fit(FORMULA, levels(), dependence=False, **QUICK).log_density(new)
    assert np.mean(exact - fit.log_density(new)) < 2 < 5 < np.mean(exact - apart)
    assert np.abs(fit.classify(new, "arm") - 0.5).max(axis=None) < 0.4


def test_an_imputed_stretch_keeps_its_curves_level():
    data = levels(visits=1)
    truth = data["y"].copy()
    data["y"][:8, 16:48] = np.nan
    fit = wf.fit("y ~ arm", data, **QUICK)
    scores = np.array([((truth[n] - fit.imputed(n).mean()) / 0.5)[16:48] for n in range(8)])
    assert scores.std() < 1.25
    assert fit.imputed(0).sd()[16:48].mean() == pytest.approx(0.5, rel=0.3)


def test_predictive_checks_pass_on_smooth_curves():
    rng = np.random.default_rng(0)
    data = levels(noise=0.0)
    data["y"] = data["y"] + rng.normal(size=(240, POINTS)).cumsum(axis=1).cumsum(axis=1) / 100
    joint, apart = (wf.fit(FORMULA, data, dependence=d, **QUICK).predictive_check(40) for d in (True, False))
    ratios = [
        one_fit.statistics.loc["roughness", "replicated"] / one_fit.statistics.loc["roughness", "observed"]
        for one_fit in (joint, apart)
    ]
    assert ratios[0] == pytest.approx(1, abs=0.2) and ratios[1] > 1.5


def test_the_summary_and_the_report_say_when_the_variance_is_not_the_datas(fit, tmp_path):
    assert not any("model's variance" in note for note in fit.summary().notes)
    data = levels()
    data["y"] *= np.abs(np.sin(np.arange(POINTS) / 3)) + 0.01  # finer than the smooth wavelets
    apart = wf.fit(FORMULA, data, dependence=False, **QUICK)
    assert any("model's variance is" in note and "dependence=True" in note for note in apart.summary().notes)
    assert "dependence=True" in apart.report(tmp_path / "report.html").read_text()
    assert not any("model's variance" in note for note in wf.fit(FORMULA, data, **QUICK).summary().notes)


@pytest.mark.parametrize("shape", [(POINTS,), (8, 8)])
def test_a_background_that_never_varies_is_as_if_masked(shape):
    data, mask = levels(subjects=12), np.arange(POINTS).reshape(shape) >= 20
    data["y"] = np.where(mask, data["y"].reshape(-1, *shape), 3.0)
    plain, masked = (wf.fit(FORMULA, data, mask=chosen_mask, **QUICK) for chosen_mask in (None, mask))
    assert wf.Model(FORMULA, data).transform.size == mask.sum()
    np.testing.assert_allclose(plain.effect("arm").sd()[mask], masked.effect("arm").sd()[mask], rtol=0.2)
    assert (plain.mean_curve().draws[..., ~mask] == 3).all() and not plain.variance().mean()[~mask].any()


def test_the_low_rank_normal_is_the_dense_one():
    rng = np.random.default_rng(0)
    rows, diagonal, values = rng.normal(size=(3, 7)), rng.uniform(0.1, 2, 7), rng.normal(size=7)
    full = rows.T @ rows + np.diag(diagonal)
    density, shift, root = LowRankNormal(rows, diagonal).free_along(values, np.eye(7)[:2])
    gain = full[:2, 2:] @ np.linalg.inv(full[2:, 2:])
    assert density == pytest.approx(stats.multivariate_normal(cov=full[2:, 2:]).logpdf(values[2:]))
    np.testing.assert_allclose(values[:2] + shift, gain @ values[2:])
    np.testing.assert_allclose(root @ root.T, full[:2, :2] - gain @ full[2:, :2])


def test_cross_validation_finds_each_groups_independent_share():
    rng, groups = np.random.default_rng(0), np.arange(200) // 100
    rows = 3 * rng.normal(size=(30, 1)) * groups + rng.normal(size=(30, 200))
    shares = independent_shares(rows / np.linalg.norm(rows, axis=0), 30, groups)
    assert shares[0] == 1 and 0.05 <= shares[-1] <= 0.2  # it is 0.1
