import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.special import logit

import wavefmm as wf
from tests.helpers.external import real_data
from tests.helpers.studies import QUICK, bump, small_study
from wavefmm.fitters.coefficients.posterior import random_effects
from wavefmm.posterior import stream

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")

DATA, FORMULA = small_study(points=16), "y ~ group + C(visit) + (1|subject)"
SHORT = QUICK | {"draws": 60, "warmup": 50}


@pytest.fixture(scope="module")
def fit():
    return wf.fit(FORMULA, DATA, grid=100 + 10 * np.arange(16), **QUICK)


def test_terms_are_tested_jointly(fit):
    null, real = fit.test("visit"), fit.test("group")
    assert len(null.effects) == 3 and not null.nonzero and null.p_value > 0.05 and null.regions.empty
    assert real.nonzero and real.regions["start"][0] <= 160 <= real.regions["end"][0] < 200
    np.testing.assert_array_equal(real.simbas, fit.effect("group").simbas())
    assert len(fit.test(["group", "C(visit)"]).effects) == 4


def test_the_summary_says_where_in_grid_units(fit):
    summary, (start, end) = fit.summary(), fit.effect("group").regions().loc[0, ["start", "end"]]
    assert f"positive at {start:g} to {end:g}" in repr(summary)
    assert summary.effects.loc["Intercept", "where"] == "positive everywhere"
    assert summary.terms.loc["C(visit)", "p_value"] == fit.test("visit").p_value
    np.testing.assert_allclose(summary.variation.loc[["subject", "residual"], "sd"], [0.4, 0.5], atol=0.08)


def test_html_shows_labels_as_text():
    labels = np.where(DATA["group"] == "a", "!", "<script>&")
    page = wf.fit("y ~ group", DATA | {"group": labels}, **SHORT)._repr_html_()
    assert "<script>" not in page and page.count("&lt;script&gt;&amp;") >= 2


def test_tidy_frames(fit):
    table = fit.to_frame().set_index("effect")
    np.testing.assert_array_equal(table.loc["group[T.b]", "band_upper"], fit.effect("group").band()[1])
    assert fit.regions(delta=0.5)["effect"].unique().tolist() == ["Intercept", "group[T.b]"]


def test_inclusion_and_the_unshrunken_estimate(fit):
    gap = DATA["y"][DATA["group"] == "b"].mean(axis=0) - DATA["y"][DATA["group"] == "a"].mean(axis=0)
    np.testing.assert_allclose(fit.unshrunken("group"), gap, atol=1e-8)
    np.testing.assert_allclose(fit.unshrunken("2 * group[T.b]"), 2 * gap, atol=1e-8)
    plain = wf.fit("y ~ group", DATA, transform=wf.Identity(), **SHORT)
    expected = (np.abs(plain.effect("group").draws) > 1e-12).mean(axis=(0, 1))
    np.testing.assert_allclose(plain.inclusion("group")["probability"], expected)
    assert expected[6] == 1 and expected.min() < 0.8


def test_predictions_agree_draw_by_draw_with_their_parts(fit):
    rows = {"group": "b", "visit": 0, "subject": [1, 50, 50, None, None]}
    means, population = fit.predict(rows, residual=False), fit.mean_curve(group="b", visit=0)
    np.testing.assert_allclose(means[0].draws, (population + fit.random_effects("subject")[1]).draws)
    np.testing.assert_array_equal(means[1].draws, means[2].draws)
    assert (
        abs(np.corrcoef((means[3] - population).draws.ravel(), (means[4] - population).draws.ravel())[0, 1])
        < 0.06
    )
    np.testing.assert_allclose(
        (means[1] - population).sd(), np.sqrt(fit.variance("subject").mean()), rtol=0.2
    )
    one = fit.predict({"group": "b", "visit": 0})
    assert one.draws.shape == (2, 200, 1, 16) and one.band()[0].shape == (1, 16)
    assert one.to_frame()["curve"].tolist() == [0] * 16


def test_draws_do_not_depend_on_batches_memory_or_pickling(fit, monkeypatch):
    rows = {"group": "b", "visit": 0, "subject": [1, 3, 50]}
    expected = pickle.loads(pickle.dumps(fit.predict(rows))).draws
    monkeypatch.setattr(stream, "_BATCH_VALUES", 16 * 70)
    monkeypatch.setattr(random_effects, "_WINDOW_VALUES", 3000)
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_allclose(copy.predict(rows).draws, expected)
    assert sum(kept.size for kept in copy._fitter.random._kept.values()) < 8000
    assert 99 not in fit.random_effects("subject") and len(fit.random_effects("subject")) == 12


def test_the_prior_of_the_classes_moves_their_odds(fit):
    new = small_study(seed=5, subjects=6, visits=1, points=16)
    del new["subject"]
    even, table = (fit.classify(new, "group", prior=prior) for prior in (None, {"a": 0.75, "b": 0.25}))
    np.testing.assert_allclose(logit(table["b"]), logit(even["b"]) - np.log(3), atol=0.4)
    assert table.idxmax(axis=1).tolist() == new["group"].tolist()


def test_new_curves_may_be_long_or_wide(fit):
    covariates, curve = {"group": "a", "visit": 1}, DATA["y"][0].copy()
    curve[3] = np.nan
    wide = pd.DataFrame([curve], columns=fit.grid).assign(**covariates)
    long = pd.DataFrame({"y": curve, "t": fit.grid, "id": 0, **covariates}).dropna()
    assert fit.log_density(wide) == fit.log_density(long, curve="id", grid="t")
    with pytest.raises(wf.InputError, match="other positions"):
        fit.log_density(wide.rename(columns={100.0: 99.0}))


def test_a_fit_from_arrays_predicts_as_one_from_a_formula():
    X, Z = np.c_[np.ones(48), DATA["group"] == "b"], np.eye(12)[DATA["subject"]]
    arrays, formula = (
        wf.Model.from_arrays(DATA["y"], X, Z).fit(**SHORT),
        wf.fit("y ~ group + (1|subject)", DATA, **SHORT),
    )
    np.testing.assert_allclose(
        arrays.log_density({"Y": DATA["y"], "X": X, "Z": Z}), formula.log_density(DATA), atol=1e-3
    )
    np.testing.assert_allclose(
        arrays.predict({"X": X[:1]}).sd(), formula.predict({"group": "a"}).sd(), rtol=0.4
    )


@pytest.mark.parametrize("likelihood", ["gaussian", "student"])
def test_loo_matches_refitting(likelihood):
    data, options = (
        small_study(subjects=6, points=8),
        QUICK | {"likelihood": likelihood, "chains": 1, "draws": 500},
    )
    formula, picked = "y ~ group + (1|subject)", range(0, 24, 4)
    exact = [
        wf.fit(formula, {name: np.delete(v, i, axis=0) for name, v in data.items()}, **options)
        .log_density({name: v[i : i + 1] for name, v in data.items()})
        .item()
        for i in picked
    ]
    table = wf.fit(formula, data, **options).loo().pointwise.iloc[picked]
    # The density without leaving the curve out would be wrong by p_loo.
    assert np.abs(table["elpd_loo"] - exact).mean() < min(0.35, table["p_loo"].mean() / 2)


def test_loo_and_checks_find_heavy_tails_and_a_missing_term():
    data = DATA | {"y": DATA["y"] + 0.5 * np.random.default_rng(0).standard_t(2, DATA["y"].shape)}
    options = QUICK | {"transform": wf.Identity()}
    fits = {name: wf.fit(FORMULA, data, likelihood=name, **options) for name in ("gaussian", "student")}
    table = wf.compare(fits | {"no group": wf.fit("y ~ 1", data, likelihood="student", **options).loo()})
    assert table.index[0] == "student" and (table["elpd_diff"] < -2 * table["se_diff"])[1:].all()
    p = {name: fit.predictive_check().statistics.loc["kurtosis", "p_value"] for name, fit in fits.items()}
    assert p["gaussian"] < 0.02 < p["student"]
    with pytest.raises(wf.InputError, match="different curves"):
        wf.compare({"a": fits["gaussian"], "b": wf.fit("y ~ 1", DATA, **SHORT)})


def test_a_true_model_passes_its_checks_but_unreliable_loo_warns(fit):
    assert fit.predictive_check().statistics["p_value"].between(0.02, 0.98).all()
    with pytest.warns(wf.ConvergenceWarning, match="by='coefficient'"):
        assert not fit.loo(by="curve").reliable


@pytest.mark.filterwarnings("ignore:Estimated shape")
def test_arviz_reads_the_fit_and_agrees(fit):
    az = pytest.importorskip("arviz")
    data, result, table = fit.to_arviz(), fit.loo(by="curve"), fit.diagnostics()
    np.testing.assert_array_equal(
        data.posterior["effects"].sel(effect="group[T.b]"), fit.effect("group").draws
    )
    theirs = az.loo(data, pointwise=True, reff=1)
    assert (theirs.elpd_loo, theirs.se, theirs.p_loo) == pytest.approx(
        (result.elpd_loo, result.se, result.p_loo)
    )
    np.testing.assert_allclose(theirs.pareto_k, result.pointwise["pareto_k"], atol=1e-6)
    assert az.loo(data).elpd_loo == pytest.approx(result.elpd_loo, abs=0.1 * result.se)
    summary = az.summary(
        fit.to_arviz(as_sampled=True), var_names="variance", coords={"term": ["subject"]}, round_to="none"
    )
    assert summary["r_hat"].max() == pytest.approx(table.loc["variance(subject)", "rhat"])
    assert summary["ess_bulk"].min() == pytest.approx(table.loc["variance(subject)", "ess_bulk"])
    assert az.plot_trace(fit.to_arviz(points=1, log_likelihood=False)).shape == (2, 2)


def awkward(name):
    data, options = small_study(subjects=12, visits=2, points=16), {}
    if name == "missing":
        data["y"][:3, 5:8] = np.nan
        options = {"correlation": wf.Exponential("visit", within="subject")}
    elif name == "pinned":
        data["y"][:, :3] = 1.5
        options = {"transform": wf.Identity()}
    elif name == "lossy":
        options = {"transform": wf.Spline()}
    elif name == "known":
        options = {"correlation": wf.Known(3 * np.eye(24) + np.kron(np.eye(12), np.ones((2, 2))))}
    elif name == "masked image":
        data["y"] = data["y"].reshape(-1, 4, 4)
        options = {"mask": np.arange(16).reshape(4, 4) > 1}
    return data, options


@pytest.mark.filterwarnings("error::RuntimeWarning", "ignore::wavefmm.DataWarning")
@pytest.mark.parametrize(
    ("name", "likelihood"),
    [
        ("missing", "gaussian"),
        ("missing", "neg"),
        ("pinned", "student"),
        ("lossy", "gaussian"),
        ("known", "gaussian"),
        ("masked image", "neg"),
    ],
)
def test_awkward_data_give_consistent_answers(name, likelihood):
    data, options = awkward(name)
    fit = wf.fit("y ~ group + (1|subject)", data, likelihood=likelihood, **options, **SHORT)
    inside = options.get("mask", np.ones(16, dtype=bool))
    assert "positive at" in fit.summary().effects.loc["group[T.b]", "where"]
    np.testing.assert_array_equal(np.isnan(fit.residuals()), np.isnan(data["y"]) | ~inside)
    np.testing.assert_allclose(fit.predict(data, residual=False).mean(), fit.fitted(), atol=0.15)
    np.testing.assert_allclose(np.diag(fit.covariance("subject")), fit.variance("subject").mean().ravel())
    lower, upper = fit.predict(data).interval()
    assert 1 - ((data["y"] < lower) | (data["y"] > upper)).mean() > 0.9
    loo, density = fit.loo(), fit.log_density(data)
    assert len(loo.pointwise) == (21 if name == "missing" else 24) and np.isfinite(density).all()
    assert -12 < (loo.pointwise["elpd_loo"] - density[loo.pointwise.index]).mean() < 0
    assert np.isfinite(fit.predictive_check(10).statistics).all(axis=None)
    assert np.isfinite(fit.diagnostics()["rhat"]).all()
    pytest.importorskip("arviz")
    exported = fit.to_arviz()
    assert (
        np.isfinite(exported.posterior["effects"]).all() and np.isfinite(exported.log_likelihood["y"]).all()
    )


def test_variances_by_coefficient_follow_the_curve_and_those_by_level_do_not():
    truth = (0.5 + np.linspace(0, 1, 64) + 1.5 * bump(64)) ** 2
    data = {"y": np.sqrt(truth) * np.random.default_rng(0).normal(size=(200, 64))}
    fits = [
        wf.fit("y ~ 1", data, likelihood=wf.Gaussian(variance=v), **SHORT) for v in ("coefficient", "level")
    ]
    errors = [np.abs(fit.variance().mean() / truth - 1).mean() for fit in fits]
    assert errors[0] < 0.25 and errors[1] > 3 * errors[0]


def test_a_large_surface_is_refused_but_its_window_and_diagonal_are_not():
    curves = np.random.default_rng(0).normal(size=(4, 10_240))
    fit = wf.fit("y ~ 1", {"y": curves}, transform=wf.Identity(), chains=1, warmup=2, draws=2, seed=1)
    with pytest.raises(wf.InputError, match="window="):
        fit.covariance()
    np.testing.assert_allclose(np.diag(fit.covariance(window=(10, 12))), fit.variance().mean()[10:13])


def test_pancreas_regions_are_in_daltons():
    table = pd.read_csv(real_data("pancreas.csv"))
    regions = (
        wf.fit("y ~ status", table, prior=wf.Flat(), **QUICK)
        .effect("status")
        .regions(delta=np.log2(1.5), fdr=0.10)
    )
    assert len(regions) and regions[["start", "end"]].isin(table.columns[1:].astype(float).tolist()).all(
        axis=None
    )
    assert regions.attrs["fdr"] <= 0.10 and regions["peak"].between(5835, 5850).any()


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda f: f.test("grup"), "group"),
        (lambda f: f.predict({"group": "c", "visit": 0}), "no level 'c'"),
        (lambda f: f.predict({"group": "a"}), "visit"),
        (lambda f: f.predict({"group": ["a", "b"], "visit": [0, 1, 2]}), "differ in length"),
        (lambda f: f.predict(pd.DataFrame()), "one row"),
        (lambda f: f.log_density({"y": np.ones((1, 5)), "group": "a", "visit": 0}), "shape"),
        (lambda f: f.log_density({"y": [[1, 2], [1]], "group": "a", "visit": 0}), "rectangular"),
        (lambda f: f.log_density(DATA | {"visit": [0, 1]}), "48 curves"),
        (lambda f: f.classify(DATA, "x"), "not a covariate"),
        (lambda f: f.classify(DATA, "group", {"a": 1}), "each of"),
        (lambda f: f.random_effects("subject")[77], "no level 77"),
        (lambda f: f.random_effects("residual"), "residuals"),
        (lambda f: f.covariance(window=(0, 5)), "holds no point"),
        (lambda f: f.loo(by="site"), "grouping factor.*subject"),
        (lambda f: wf.compare([f, f]), "dict"),
    ],
)
def test_bad_input(fit, call, message):
    with pytest.raises(wf.InputError, match=message):
        call(fit)
