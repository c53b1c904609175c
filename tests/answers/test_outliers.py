from functools import cache

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study

FORMULA = "y ~ group + (1|subject)"
LIKELIHOODS = ["gaussian", "neg", "student"]


@cache
def planted(likelihood):
    """Curve 10 is noisy all along, curve 33 has a bump at 90 to 99, and subject 5 one at 20 to 39."""
    data = small_study(subjects=20, visits=5, points=128)
    data["y"][10] += np.random.default_rng(1).normal(0, 1.5, 128)
    data["y"][33, 90:100] += 4
    data["y"][data["subject"] == 5, 20:40] += 4
    data["subject"] = np.array([f"s{19 - n:02}" for n in data["subject"]])  # input order is not sorted order
    return wf.fit(FORMULA, data, likelihood=likelihood, **QUICK)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_planted_curves_rank_first_and_are_located(likelihood):
    fit = planted(likelihood)
    table = fit.outliers()
    assert set(table["score"].nlargest(2).index) == {10, 33}
    assert table["flagged"][[10, 33]].all()
    assert table["flagged"].sum() <= 10
    assert ((table["lower"] < table["score"]) & (table["score"] < table["upper"])).all()
    regions = fit.outlier_regions()
    assert regions["curve"][0] in (10, 33)
    curve_regions = regions[regions["curve"] == 33]
    assert 90 <= curve_regions["peak"].iloc[0] <= 99
    found = np.concatenate(
        [
            np.arange(start, end + 1)
            for start, end in zip(curve_regions["start"], curve_regions["end"], strict=True)
        ]
    )
    assert np.isin(np.arange(90, 100), found).mean() >= 0.6
    assert np.isin(found, np.arange(90, 100)).mean() >= 0.75
    function = fit.outlier_functions()[33]
    assert function[90:100].mean() > 3 * np.median(function)
    assert regions.loc[~regions["curve"].isin([10, 33]), "points"].sum() < 0.01 * 98 * 128
    assert fit.outlier_groups()["level 1"].idxmax() == 10


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_a_planted_subject_ranks_first_and_is_located(likelihood):
    fit = planted(likelihood)
    table = fit.outliers("subject")
    assert table.index[:2].tolist() == ["s19", "s18"]
    assert table["score"].idxmax() == "s14"
    assert 18 <= fit.outlier_functions("subject")[5].argmax() <= 41
    assert fit.outlier_regions("subject")["subject"][0] == "s14"
    assert fit.outlier_groups("subject")["smooth"].idxmax() == "s14"


@pytest.mark.parametrize("likelihood", ["neg", "student"])
@pytest.mark.parametrize("shift", [8, 1e4])
def test_every_chain_blames_the_subject_when_all_of_its_curves_are_out(likelihood, shift):
    data = small_study(subjects=20, visits=5, points=64)
    data["y"][data["subject"] == 5, 20:40] += shift
    draws = wf.fit(FORMULA, data, likelihood=likelihood, **QUICK).random_effects("subject")[5].draws
    np.testing.assert_allclose(draws[:, :, 22:38].mean(axis=(1, 2)), shift, rtol=0.1)


def test_gaussian_scores_are_sums_of_squared_residuals():
    data = small_study(subjects=50)
    data["y"][3] = np.nan
    with pytest.warns(wf.DataWarning):
        fit = wf.fit("y ~ 1", data, transform="identity", prior="flat", **QUICK)
    kept = np.delete(data["y"], 3, axis=0)
    assert 3 not in fit.outliers().index
    np.testing.assert_allclose(
        fit.outliers()["score"], ((kept - kept.mean(axis=0)) ** 2).sum(axis=1), rtol=0.04
    )


def test_with_an_orthogonal_transform_the_function_adds_up_to_the_score():
    fit = wf.fit(
        FORMULA, small_study(), transform=wf.Wavelet(decorrelate=False), likelihood=wf.NEG(gross=0), **QUICK
    )
    np.testing.assert_allclose(fit.outlier_functions().sum(axis=1), fit.outliers()["score"], rtol=0.05)


def test_a_noisier_stratum_is_not_flagged_for_it():
    data = small_study(subjects=20)
    data["y"] += 2 * np.random.default_rng(0).normal(size=(80, 32)) * (data["visit"] == 0)[:, None]
    data["first"] = data["visit"] == 0
    flagged = wf.fit(FORMULA, data, likelihood=wf.NEG(by="first"), **QUICK).outliers()["flagged"]
    assert flagged[data["first"]].sum() <= 3


def test_terms_of_one_factor_may_differ_in_family():
    fit = wf.fit("y ~ group + (x||subject)", small_study(), random={"(1|subject)": "neg"}, **QUICK)
    parts = [fit.outlier_groups(term) for term in ("subject", "(1|subject)", "(0 + x|subject)")]
    np.testing.assert_allclose(parts[0], parts[1] + parts[2], rtol=0.3)


def test_only_heavy_tails_bring_advice_in_the_summary():
    data = small_study(subjects=20)
    assert "heavy tails" not in str(wf.fit(FORMULA, data, **QUICK).summary())
    data["y"] += 0.5 * np.random.default_rng(0).standard_t(2, data["y"].shape)
    assert "likelihood='student'" in str(wf.fit(FORMULA, data, **QUICK).summary())
    assert "heavy tails" not in str(wf.fit(FORMULA, data, likelihood="student", **QUICK).summary())


def test_no_record_has_draws_by_curves_by_coefficients():
    records = planted("neg")._fitter.tiles[0].chains[0].values()
    assert not any(record.ndim > 2 and 100 in record.shape for record in records)


def test_an_outlying_patch_of_an_image_is_located_and_drawn():
    data = small_study(points=16 * 20)
    data["y"] = data["y"].reshape(-1, 16, 20)
    data["y"][7, 4:8, 12:16] += 6
    fit = wf.fit(FORMULA, data, likelihood="student", **QUICK)
    top = fit.outlier_regions().iloc[0]
    assert (top["curve"], 3 <= top["peak_row"] <= 8, 11 <= top["peak_column"] <= 16) == (7, True, True)
    assert fit.plot_outliers()[1].get_title() == "curve 7"


def test_the_plot_names_the_highest_scores():
    scores, _ = planted("student").plot_outliers()
    assert {text.get_text() for text in scores.texts[:2]} == {"10", "33"}
