"""Real data, awkward data, units, and bad input."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import real_data, run_r
from wavefmm.fitters.sparse.job import SparseJob

SHORT = {"chains": 1, "warmup": 10, "draws": 30, "seed": 1, "threads": 1}
FORMULA = "y ~ arm + age + (1|id)"
CD4 = "count ~ 1 + (1|subject)"


def short(data, formula=FORMULA, grid="t", **options):
    return wf.fit_sparse(formula, data, grid, **SHORT | options)


def test_cd4_falls_after_seroconversion():
    fit = wf.fit_sparse(CD4, real_data("cd4.csv"), grid="month", seed=1, threads=1)
    assert fit.mean_curve().average(-18, 0).mean() == pytest.approx(1000, rel=0.05)
    assert fit.mean_curve().average(24, 36).mean() == pytest.approx(600, rel=0.1)
    assert fit.diagnostics(30).loc["Intercept", "rhat"] <= 1.05


def test_held_out_cd4_counts_are_predicted_as_well_as_by_mgcv():
    data = pd.read_csv(real_data("cd4.csv")).sample(frac=1, random_state=0)
    data["held"] = (data.groupby("subject").cumcount() % 4 == 1).astype(int)
    code = """
        d$subject <- factor(d$subject)
        fit <- gamm(count ~ s(month), random = list(subject = pdDiag(~month)), data = d[!d$held, ])
        new <- d[d$held == 1, ]
        own <- ranef(fit$lme)$subject
        own <- own[match(new$subject, sub(".*/", "", rownames(own))), ]
        as.vector(predict(fit$gam, new)) + own[[1]] + own[[2]] * new$month
    """
    theirs, held = np.array(run_r(code, data, "mgcv")), data[data["held"] == 1]
    fit = short(data[data["held"] == 0], CD4, "month", bounds=(-18, 42), chains=2, warmup=200, draws=300)
    predicted = fit.predict_points(held)
    assert np.linalg.norm(predicted["mean"] - held["count"]) < 1.03 * np.linalg.norm(theirs - held["count"])
    assert 0.92 <= held["count"].between(predicted["lower"], predicted["upper"]).mean() <= 0.98


@pytest.mark.parametrize("columns", [{}, {"grid": "month"}, {"curve": "subject", "grid": "month"}])
def test_the_dense_fit_points_here(columns):
    with pytest.raises(wf.InputError, match="fit_sparse"):
        wf.fit(CD4, pd.read_csv(real_data("cd4.csv")), **columns)


@pytest.mark.parametrize("unit", [1e-9, 1e9])
def test_units_and_origins_change_nothing(study, unit):
    moved = study.assign(
        y=unit * (study["y"] + 300), t=(study["t"] + 2000) / unit, age=unit * (study["age"] - 7)
    )
    first, second = short(study), short(moved)
    np.testing.assert_allclose(second.mean_curve().draws / unit - 300, first.mean_curve().draws, atol=1e-4)
    np.testing.assert_allclose(second.effect("age").draws, first.effect("age").draws, atol=1e-5)
    np.testing.assert_allclose(second.variance("id").draws / unit**2, first.variance("id").draws, rtol=1e-4)
    np.testing.assert_allclose(second.grid * unit - 2000, first.grid, atol=1e-9)


def test_row_order_and_threads_change_nothing(study):
    assert study.duplicated(["id", "t"]).any()
    assert (study["id"].value_counts() == 1).any()
    shuffled = study.sample(frac=1, random_state=1)
    first, second = short(study, chains=2), short(shuffled, chains=2, threads=2)
    np.testing.assert_array_equal(first.effect("age").draws, second.effect("age").draws)
    np.testing.assert_array_equal(first.fitted()[shuffled.index], second.fitted())


def test_the_state_is_all_that_a_step_depends_on(fit):
    tile = SparseJob(fit._fitter.data, fit.rows, fit._fitter.options).problem(None).prepare(0)
    first, second = (tile.start(np.random.default_rng(seed)) for seed in (1, 2))
    arrays = dict(first.state)
    first.step(np.random.default_rng(3), 0.0)
    for name, value in arrays.items():
        second.state[name][...] = value
    for chain in (first, second):
        chain.step(np.random.default_rng(4), 0.0)
    np.testing.assert_equal(first.draw(), second.draw())


def test_incomplete_rows_are_dropped_with_one_warning(study):
    holed = study.astype({"id": object})
    for row, name in ((3, "y"), (4, "y"), (8, "t"), (9, "age"), (20, "id")):
        holed.loc[row, name] = None
    with pytest.warns(wf.DataWarning, match=f"Dropped 5 of {len(study)} rows.*2 missing y") as caught:
        fit = short(holed)
    assert len(caught) == 1
    assert fit.rows.tolist() == holed.dropna().index.tolist()
    np.testing.assert_array_equal(fit.fitted(), short(study.iloc[fit.rows]).fitted())


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.assign(t=d["t"] // 6),
        lambda d: d.assign(t=d["t"] // 2.5),
        lambda d: d.assign(t=np.exp(d["t"])),
        lambda d: d[(d["t"] < 2) | (d["t"] > 8)],
        lambda d: d[d["id"] < 6],
        lambda d: d.assign(id=d["id"] % 4),
        lambda d: d.assign(id=pd.Categorical("$" + d["id"].astype(str))),
    ],
    ids=["two times", "five times", "skewed", "gap", "six subjects", "long subjects", "text"],
)
def test_awkward_designs_follow_the_data(study, change):
    data = change(study)
    fit = short(data, "y ~ arm + (1|id)", warmup=100, draws=90)
    assert np.isfinite(fit.to_frame().select_dtypes(float)).all(axis=None)
    assert fit.residuals().std() < 0.8 * data["y"].std()


def test_variances_that_are_truly_zero_are_found_small(study):
    noise = np.random.default_rng(1).normal(size=len(study))
    alike = short(study.assign(y=study["t"] + noise), warmup=200, draws=90)
    assert alike.variance_share("id").average().mean() < 0.2
    exact = short(study.assign(y=study["t"] + study["id"] % 5), warmup=400, draws=90)
    assert np.abs(exact.residuals()).max() < 0.01


def test_other_codings_give_the_same_curves(study):
    shifted, longer = study.assign(y=study["y"] + 100, site=study["id"] % 3), {"warmup": 100, "draws": 400}
    usual = short(shifted, "y ~ arm + (1|id)", **longer).mean_curve(arm="b")
    cells = short(dict(shifted), "y ~ 0 + arm + (1|site:id)", **longer).effect("arm[b]")
    assert (np.abs(cells.mean() - usual.mean()) < 0.5 * usual.sd()).all()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"formula": "y ~ arm"}, "exactly one"),
        ({"formula": "y ~ (1|id) + (1|arm)"}, "exactly one"),
        ({"formula": "y ~ (t|id)"}, r"Write \(1\|id\)"),
        ({"formula": "y ~ arm * t + (1|id)"}, "already a curve"),
        ({"formula": "y ~ log(row + 1) + (1|id)"}, "'row' changes within 51"),
        ({"formula": "y ~ (1|row)"}, "more than once"),
        ({"formula": "y ~ (1|one)"}, "single subject"),
        ({"formula": "y ~ age + I(2 * age) + (1|id)"}, "aliased"),
        ({"formula": "one ~ (1|id)"}, "in every row"),
        ({"formula": "z ~ (1|id)"}, "column named 'z'"),
        ({"grid": None}, "grid= names"),
        ({"grid": "one"}, "no curve"),
        ({"grid": "date"}, "dates"),
        ({"grid": "arm"}, "where a number belongs"),
        ({"breakpoints": 50}, "at most 37"),
        ({"breakpoints": [2, 2]}, "differ"),
        ({"breakpoints": [11]}, "between"),
        ({"breakpoints": "many"}, "list of positions"),
        ({"bounds": (1, 10)}, "hold every t"),
        ({"degree": 0}, "degree"),
        ({"block": 9}, "subsets"),
        ({"select": "no"}, "True or False"),
        ({"prior": wf.Flat()}, "dict"),
        ({"prior": {"effects_sd": 1}}, "effect_sd"),
        ({"prior": {"covariance_df": 2}}, "above 2"),
        ({"likelihood": "neg"}, "Gaussian"),
        ({"chain": 2}, "chains"),
    ],
)
def test_bad_input_names_its_cause(study, options, message):
    data = study.assign(row=np.arange(len(study)), one=1, date=pd.to_datetime(study["t"], unit="D"))
    with pytest.raises(wf.InputError, match=message):
        short(data, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda fit: fit.on_grid([0, 11]), "bounds="),
        (lambda fit: fit.on_grid([2, 1]), "increasing"),
        (lambda fit: fit.variance("subject"), "no term"),
        (lambda fit: fit.variance("id", "t"), "no column"),
        (lambda fit: fit.subject_curves()[99], "no level"),
        (lambda fit: fit.principal_components(30), "only"),
        (lambda fit: fit.loo("coefficient"), "subject"),
        (lambda fit: fit.predict(), "observed="),
        (lambda fit: fit.predict({"id": 99}), "needs its 'arm'"),
        (lambda fit: fit.predict({"arm": "c"}), "no level 'c'"),
        (lambda fit: fit.predict({"id": 1}, observed={"id": 2, "t": 1, "y": 1}), "unused"),
        (lambda fit: fit.predict(observed={"id": 1, "arm": "a", "t": 1, "y": 1}), "other covariates"),
        (lambda fit: fit.predict(observed={"arm": ["a", "b"], "t": 1, "y": 1}), "changes within"),
        (lambda fit: fit.predict_points({"id": 1, "t": np.nan}), "missing"),
        (lambda fit: fit.log_density({"id": 1, "t": 12, "y": 1}), "outside"),
    ],
)
def test_bad_questions_name_their_cause(fit, call, message):
    with pytest.raises(wf.InputError, match=message):
        call(fit)


def test_points_passed_as_covariates_are_not_silently_ignored(fit, study):
    with pytest.warns(wf.DataWarning, match="observed="):
        fit.predict(study.head(2))


@pytest.mark.parametrize("at", [0.0, 0.6])
def test_a_mean_that_rises_fast_is_covered_by_default(at):
    def mean(t):
        since = np.maximum(t - at, 0)
        return 12 * (np.exp(-5 * since) - np.exp(-60 * since)) * (1 - np.exp(-50 * since) * (at > 0))

    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(100), 5)
    t = rng.random(len(g))
    table = pd.DataFrame(
        {"y": mean(t) + rng.normal(size=100)[g] + 0.3 * rng.normal(size=len(g)), "t": t, "g": g}
    )
    fit = wf.fit_sparse("y ~ 1 + (1|g)", table, grid="t", chains=1, warmup=200, draws=300, seed=1)
    assert (np.abs(fit.mean_curve().mean() - mean(fit.grid)) / fit.mean_curve().sd()).max() < 3.5


def test_the_report_states_the_outlier_rule_that_was_used(tmp_path):
    rng = np.random.default_rng(0)
    table = pd.DataFrame({"y": rng.normal(size=60), "t": rng.random(60), "g": np.arange(60) // 4})
    fit = wf.fit_sparse("y ~ 1 + (1|g)", table, grid="t", chains=1, warmup=20, draws=40, seed=1)
    page = fit.report(tmp_path / "report.html").read_text()
    assert "square root is over 1.5" in page and "median plus" not in page
    assert fit.variance("g").band()[0].min() >= 0
