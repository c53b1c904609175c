"""Errors that hold when the formula is not quite right. All studies are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wavefmm as wf

RUN = {"chains": 2, "draws": 500, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


def trials(slope=0.8, subjects=16, seed=0):
    """Subjects differ in their response to x, by a constant along the curve."""
    rng = np.random.default_rng(seed)
    subject, x = np.repeat(np.arange(subjects), 20), np.arange(20 * subjects) % 2
    levels, slopes = rng.normal(size=(2, subjects, 1))[:, subject]
    y = levels + slope * slopes * (x[:, None] - 0.5) + rng.normal(size=(len(x), 16))
    return {"y": y, "x": x, "subject": subject}


def sd_of_paired_t(data):
    """The sd of the Student t that the subjects' mean differences give, at each point and for the average."""
    cells = data["y"].reshape(-1, 10, 2, 16).mean(axis=1)
    gaps = cells[:, 1] - cells[:, 0]
    factor = np.sqrt((len(gaps) - 1) / (len(gaps) - 3))
    return factor * stats.sem(gaps), factor * stats.sem(gaps.mean(axis=1))


@pytest.fixture(scope="module")
def omitted_slope():
    with pytest.warns(wf.ModelWarning, match=r"of x\. Judged by the 16 levels of subject.*\(x\|subject\)"):
        return wf.fit("y ~ x + (1|subject)", trials(), **RUN)


def test_an_omitted_slope_gets_the_errors_of_the_paired_t_test(omitted_slope):
    at_points, of_average = sd_of_paired_t(trials())
    for curve in (omitted_slope.effect("x"), omitted_slope.contrast("2 * x") / 2):
        np.testing.assert_allclose(curve.sd(), at_points, rtol=0.12)
        assert curve.average().sd() == pytest.approx(of_average, rel=0.1)
    trusting = wf.fit("y ~ x + (1|subject)", trials(), errors="model", **RUN).effect("x")
    assert trusting.average().sd() < 0.3 * of_average
    np.testing.assert_allclose(trusting.mean(), omitted_slope.effect("x").mean(), atol=0.03)


def test_means_pairs_and_contrasts_agree_with_the_effect(omitted_slope):
    fit = omitted_slope
    gap = fit.mean_curve(x=1) - fit.mean_curve(x=0)
    np.testing.assert_allclose(gap.draws, fit.effect("x").draws, atol=1e-4)
    (pair,) = fit.pairs("x", at={"x": [0, 1]}).values()
    np.testing.assert_allclose(pair.sd(), gap.sd(), rtol=1e-3)


def test_the_user_is_told_and_the_errors_are_saved(omitted_slope, tmp_path):
    again = wf.load(omitted_slope.save(tmp_path / "fit.wavefmm"))
    np.testing.assert_array_equal(again.effect("x").draws, omitted_slope.effect("x").draws)
    assert any("understates the uncertainty of x" in note for note in again.summary().notes)
    assert "too small for x" in " ".join(again.description.methods)
    with pytest.warns(wf.ModelWarning):
        wf.fit("y ~ x + (1|subject)", trials(), store=tmp_path / "store", **RUN)
    np.testing.assert_allclose(
        wf.load(tmp_path / "store").effect("x").draws, again.effect("x").draws, atol=1e-5
    )


@pytest.mark.filterwarnings("error::wavefmm.ModelWarning")
def test_the_advised_formula_and_a_right_model_keep_their_own_errors():
    wf.fit("y ~ x + (x|subject)", trials(), **RUN)
    fits = (wf.fit("y ~ x + (1|subject)", trials(0), errors=choice, **RUN) for choice in ("auto", "model"))
    np.testing.assert_array_equal(*(fit.effect("x").draws for fit in fits))


def test_unequal_groups_get_the_errors_of_welch_and_each_mean_its_own():
    group = np.repeat(["control", "patient"], [36, 12])
    y = np.random.default_rng(1).normal(size=(48, 16)) * np.where(group == "patient", 3, 1)[:, None]
    with pytest.warns(wf.ModelWarning, match=r"48 single observations.*Gaussian\(by='group'\)"):
        fit = wf.fit("y ~ group", {"y": y, "group": group}, **RUN)
    errors = stats.sem(y[:36]), stats.sem(y[36:])
    np.testing.assert_allclose(fit.effect("group").sd(), 1.06 * np.hypot(*errors), rtol=0.1)
    for mean, error in zip(fit.means("group").values(), errors, strict=True):
        assert np.median(mean.sd() / error) == pytest.approx(1.08, abs=0.15)


def test_crossed_factors_are_clustered_two_ways():
    """The effect of an item's property errs with the items, and with the subjects' omitted slopes."""
    rng = np.random.default_rng(2)
    subject, item = np.divmod(np.arange(24 * 20), 20)
    x = item % 2 - 0.5
    y = 0.6 * rng.normal(size=(20, 1))[item] + 1.5 * rng.normal(size=(24, 1))[subject] * x[:, None]
    y = y + 0.5 * rng.normal(size=(480, 8))
    with pytest.warns(wf.ModelWarning, match="20 levels of item and the 24 levels of subject"):
        fit = wf.fit(
            "y ~ x + (1|subject) + (1|item)", {"y": y, "x": x, "subject": subject, "item": item}, **RUN
        )
    table = y.mean(axis=1).reshape(24, 10, 2)
    by_items, by_subjects = table.mean(axis=0), np.diff(table.mean(axis=1))[:, 0]
    variance = (stats.sem(by_items) ** 2).sum() + stats.sem(by_subjects) ** 2
    assert fit.effect("x").average().sd() == pytest.approx(1.03 * variance**0.5, rel=0.1)


def test_a_cluster_that_the_formula_lacks_can_be_named():
    with pytest.warns(wf.ModelWarning, match=r"add \(1\|subject\)"):
        fit = wf.fit("y ~ x", trials(), cluster="subject", **RUN)
    assert fit.effect("x").average().sd() == pytest.approx(sd_of_paired_t(trials())[1], rel=0.1)


@pytest.mark.parametrize("likelihood", ["student", "neg", "binomial"])
def test_other_likelihoods_are_checked_too(likelihood):
    def fitted(slope, **options):
        data = trials(slope)
        data |= {"y": data["y"] > 0} if likelihood == "binomial" else {}
        return wf.fit(
            "y ~ x + (1|subject)",
            data,
            likelihood=likelihood,
            warmup=100,
            chains=1,
            draws=300,
            seed=1,
            **options,
        )

    with pytest.warns(wf.ModelWarning, match="uncertainty of x"):
        wrong = fitted(1.2)
    assert wrong.effect("x").average().sd() > 2.5 * fitted(1.2, errors="model").effect("x").average().sd()
    robust, model = (
        fitted(0, errors=choice).pairs("x", at={"x": [0, 1]})["0 - 1"] for choice in ("robust", "model")
    )
    assert np.mean(robust.sd()) == pytest.approx(np.mean(model.sd()), rel=0.2)


def test_a_sparse_fit_is_checked_and_keeps_its_errors_on_another_grid():
    rng = np.random.default_rng(3)
    patient = np.arange(60) >= 48
    levels = rng.normal(size=60) * np.where(patient, 3, 1)
    table = pd.DataFrame({"id": np.repeat(np.arange(60), 5), "t": rng.random(300)})
    table = table.assign(ill=patient[table.id], y=levels[table.id] + 0.2 * rng.normal(size=300))
    with pytest.warns(wf.ModelWarning, match="uncertainty of ill"):
        fit = wf.fit_sparse("y ~ ill + (1|id)", table, "t", warmup=150, chains=1, draws=600, seed=1)
    welch = np.hypot(stats.sem(levels[patient]), stats.sem(levels[~patient]))
    assert fit.effect("ill").average().sd() == pytest.approx(1.06 * welch, rel=0.2)
    moved = fit.on_grid(fit.grid[[30, 60]]).on_grid(fit.grid[[10, 90]])
    np.testing.assert_allclose(moved.effect("ill").sd(), fit.effect("ill").sd()[[10, 90]], rtol=1e-3)


def test_too_few_clusters_are_said_to_be_so():
    fit = wf.fit("y ~ x + (1|subject)", trials(subjects=3), **RUN)
    assert any("3 levels of subject are too few to check" in note for note in fit.summary().notes)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"errors": "sandwich"}, "errors cannot be 'sandwich'"),
        ({"cluster": "subjct"}, "needs a column 'subjct'"),
        ({"cluster": [1, 2]}, "has shape"),
        ({"cluster": [None] + [1] * 319}, "missing in row 0"),
        ({"cluster": "subject", "errors": "model"}, "no use"),
    ],
)
def test_bad_choices_name_their_cause(options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.fit("y ~ x", trials(), **options)


def test_a_quiet_stretch_keeps_its_small_errors():
    group, quiet = np.arange(50) % 2, (np.arange(96) >= 30) & (np.arange(96) < 70)
    y = np.random.default_rng(4).normal(size=(50, 96)) * np.where(quiet, 0.02, 1)
    fit = wf.fit("y ~ group", {"y": y, "group": group}, **RUN)
    assert np.max(fit.effect("group").sd()[quiet]) < 1.6 * 0.02 * np.sqrt(4 / 50)
    assert np.abs(fit.fitted()[:, quiet]).max() < 0.02


def test_a_slope_that_does_not_vary_leaves_the_error_of_an_average_as_it_is():
    rng = np.random.default_rng(5)
    subject, x = np.repeat(np.arange(30), 5), np.tile(np.arange(5.0), 30)
    y = rng.normal(size=(30, 1))[subject] + 0.4 * rng.normal(size=(150, 100))
    fit = wf.fit("y ~ g + x + (x|id)", {"y": y, "g": subject % 2, "id": subject, "x": x}, **RUN)
    means = y.reshape(30, -1).mean(axis=1)
    assert fit.effect("g").average().sd() == pytest.approx(
        np.hypot(stats.sem(means[::2]), stats.sem(means[1::2])), rel=0.12
    )


def test_the_effects_of_one_factor_do_not_inflate_the_clusters_of_another():
    rng = np.random.default_rng(0)
    subject, item = np.divmod(np.arange(600), 20)
    y = (
        5 * rng.normal(size=(30, 32))[subject]
        + 3 * rng.normal(size=(20, 32))[item]
        + rng.normal(size=(600, 32))
    )
    data = {"y": y, "subject": subject, "item": item, "arm": subject % 2, "x": rng.normal(size=600)}
    options = {"prior": "flat", "chains": 2, "draws": 500, "seed": 1}
    model, robust = (
        wf.fit("y ~ arm + x + (1|subject) + (1|item)", data, errors=errors, **options)
        for errors in ("model", "robust")
    )
    for name in model.effect_names:
        assert robust.effect(name).sd().mean() == pytest.approx(model.effect(name).sd().mean(), rel=0.15)


@pytest.mark.parametrize("shape", [(12, 4, 5), (15, 2, 2)])
def test_right_repeated_measures_seldom_fail_the_check(shape):
    subject, a, b = np.indices(shape).reshape(3, -1)
    data = {"id": subject, "A": a.astype(str), "B": b.astype(str)}
    failed = 0
    for seed in range(10):
        y = np.random.default_rng(seed).normal(size=(len(a), 16)).cumsum(axis=1)
        fit = wf.fit("y ~ A * B + Error(id/(A*B))", data | {"y": y}, draws=20, seed=1)
        failed += bool(fit._fitter.adjustments.too_small)
    assert failed <= 2


@pytest.mark.filterwarnings("error::wavefmm.ModelWarning")
def test_heavy_tailed_residuals_around_normal_levels_raise_no_alarm():
    rng = np.random.default_rng(0)
    subject = np.repeat(np.arange(30), 12)
    y = rng.normal(size=(30, 64))[subject] + rng.standard_t(3, (360, 64))
    data = {"y": y, "x": subject % 2, "subject": subject}
    checked, plain = (
        wf.fit("y ~ x + (1|subject)", data, likelihood="student", transform="identity", errors=errors, **RUN)
        for errors in ("auto", "model")
    )
    np.testing.assert_array_equal(checked.effect("x").sd(), plain.effect("x").sd())


def test_warnings_point_at_the_line_that_fitted():
    data = trials()
    data["y"][3] = np.nan
    with pytest.warns() as caught:
        wf.fit("y ~ x + (1|subject)", data, **RUN)
    assert {warning.category for warning in caught} == {wf.DataWarning, wf.ModelWarning}
    assert {warning.filename for warning in caught} == {__file__}
