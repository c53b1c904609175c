"""What users do with binary curves, counts and covariates that are curves; and what they get wrong."""

import pickle
import warnings
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pytest
from scipy import io, stats
from scipy.special import expit, ndtr

import wavefmm as wf
from tests.helpers.stores import assert_same_draws
from wavefmm.cli.main import main
from wavefmm.fitters.points import job
from wavefmm.run.chain_store import FolderChainStore

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
RUN = {"chains": 2, "warmup": 60, "draws": 200, "seed": 1}
BRIEF = {"chains": 2, "warmup": 10, "draws": 30, "seed": 1}
GRID, ID = np.linspace(0, 1, 24), np.repeat(np.arange(16), 8)
BUMP = np.exp(-(((GRID - 0.5) / 0.2) ** 2))


def study(seed=0):
    rng = np.random.default_rng(seed)
    x, level = rng.normal(size=(len(ID), 24)), rng.normal(0, 0.6, (16, 1))[ID]
    data = {"id": ID, "arm": np.where(ID % 2, "b", "a"), "x": x, "age": rng.uniform(20, 60, len(ID))}
    eta = level + x * BUMP
    return data | {
        "y": eta + rng.normal(size=x.shape),
        "b": rng.random(x.shape) < expit(eta),
        "n": rng.poisson(np.exp(eta)),
    }


DATA = study()


def wide(data, *curves):
    parts = [pd.DataFrame(1.0 * data[name]).add_prefix(f"{name}_") for name in curves]
    return pd.concat([pd.DataFrame({name: data[name] for name in ("id", "arm", "age")}), *parts], axis=1)


def test_every_layout_of_a_concurrent_covariate_gives_one_fit():
    table = pd.DataFrame({name: DATA[name] for name in ("id", "arm")})
    long = table.loc[table.index.repeat(24)].reset_index(names="curve")
    long = long.assign(t=np.tile(np.arange(24), len(ID)), x=DATA["x"].ravel(), y=DATA["y"].ravel())
    formula = "y ~ x * arm + (x|id)"
    expected = wf.fit(formula, DATA, **BRIEF).effect("x").draws
    layouts = [(wide(DATA, "x", "y"), {}), (long, {"curve": "curve", "grid": "t"})]
    for data, options in [*layouts, (table.assign(x=list(DATA["x"]), y=list(DATA["y"])), {})]:
        np.testing.assert_array_equal(wf.fit(formula, data, **options, **BRIEF).effect("x").draws, expected)


def test_units_origins_and_order_do_not_matter():
    first = wf.fit("y ~ x + (x|id)", DATA, **RUN).effect("x")
    moved = {"y": 1e-6 * DATA["y"][::-1] + 1e3, "x": 1e4 * DATA["x"][::-1] + 1e5, "id": ID[::-1]}
    second = wf.fit("y ~ x + (x|id)", moved, **RUN).effect("x") * 1e10
    assert np.abs((first.mean() - second.mean()) / first.sd()).max() < 0.5
    np.testing.assert_allclose(second.sd().mean(), first.sd().mean(), rtol=0.1)


@pytest.mark.parametrize("likelihood", ["gaussian", "binomial"])
def test_an_error_that_is_shared_along_the_curve_does_not_average_out(likelihood):
    """Every point has the same data, so an average is as uncertain as a point. Independent points are not."""
    y = 1.0 * DATA["b"] if likelihood == "binomial" else DATA["y"]
    same = DATA | {"y": np.repeat(y[:, 12:13], 24, axis=1), "x": np.repeat(DATA["x"][:, 12:13], 24, axis=1)}
    for data, low, high in ((same, 0.85, 1.1), (DATA | {"y": y}, 0.15, 0.35)):
        fit = wf.fit("y ~ x + arm + (1|id)", data, likelihood=likelihood, prior="flat", **RUN)
        assert low < fit.effect("x").average().sd() / fit.effect("x").sd().mean() < high
        assert fit.effect("arm").average().sd() / fit.effect("arm").sd().mean() > 0.6


def test_where_a_covariate_does_not_vary_its_effect_is_nan_and_the_rest_is_fitted():
    x = DATA["x"] * (GRID > 0.2)
    with pytest.warns(wf.DataWarning, match="say nothing of x at 0 to 4"):
        fit = wf.fit("y ~ x + arm + (1|id)", DATA | {"x": x}, **RUN)
    np.testing.assert_array_equal(np.isnan(fit.effect("x").mean()), GRID <= 0.2)
    assert np.nanmax(np.abs(fit.effect("x").mean() - BUMP)) < 0.3
    assert np.abs(fit.effect("Intercept").mean()).max() < 0.8 and np.isfinite(fit.fitted()).all()
    np.testing.assert_array_equal(np.isnan(fit.mean_curve(x=1).mean()), GRID <= 0.2)
    assert fit.test("x").nonzero and "say nothing of x" in str(fit.summary())


@pytest.mark.parametrize("likelihood", ["binomial", "poisson", "negative_binomial"])
def test_stretches_of_zeros_and_separation_give_finite_answers(likelihood):
    y = 1.0 * DATA["b"]
    y[:, :6], y[:, 18:] = 0, (ID % 2)[:, None]
    fit = wf.fit("y ~ arm + (1|id)", DATA | {"y": y}, likelihood=likelihood, **RUN)
    assert np.abs(fit.effect("arm").draws).max() < 60 and (fit.effect("arm").interval()[0][19:] > 1).all()
    typical = np.median(fit.mean_curve(arm="a").draws, axis=(0, 1))
    assert (typical[:5] < 0.03).all() and fit.mean_curve().band()[0].min() >= 0
    assert np.abs(fit.mean_curve(arm="a").mean()[8:16] - y[ID % 2 == 0, 8:16].mean(axis=0)).max() < 0.15


def test_points_at_which_all_curves_agree_are_exact():
    y = np.where(GRID < 0.2, 7.0, DATA["y"])
    fit = wf.fit("y ~ x + (1|id)", DATA | {"y": y}, **RUN)
    assert not fit.effect("x").draws[..., :5].any() and np.allclose(fit.effect("Intercept").draws[..., :5], 7)
    assert fit.test("x").regions["start"].min() > 4 and str(fit.summary())


@pytest.mark.parametrize("limits", ["", ', limits="s<=t"'])
@pytest.mark.parametrize("likelihood", ["gaussian", "student", "neg"])
def test_a_function_on_function_surface_on_its_own_grid(limits, likelihood):
    rng, s = np.random.default_rng(0), np.linspace(0, 1, 47)
    x = rng.normal(size=(len(ID), 6)) @ np.cos(np.pi * np.arange(6)[:, None] * s)
    surface = 4 * np.outer(1 - s, 0.5 + GRID)
    ends = 2 * np.arange(24) + 1 if limits else [47] * 24
    y = np.column_stack([np.trapezoid(x[:, :n] * surface[:n, t], s[:n]) for t, n in enumerate(ends)])
    noisy = y + rng.normal(0, 0.2, y.shape) + rng.normal(0, 0.5, (16, 1))[ID]
    noisy[3, 10] += 1e6 * (likelihood != "gaussian")
    data = {"y": noisy, "x": x, "s": s, "id": ID}
    fit = wf.fit(
        f"y ~ ff(x, grid=s{limits}) + (1|id)", data, grid=GRID, likelihood=likelihood, **RUN | {"draws": 60}
    )
    curve = fit.effect("ff(x)")
    truth = 4 * np.outer(1 - curve.grid[0], 0.5 + GRID)
    np.testing.assert_array_equal(np.isnan(curve.mean()), (curve.grid[0][:, None] > GRID) & bool(limits))
    assert np.nanmedian(np.abs(curve.mean() - truth)) < 0.2 and fit.test("ff(x)").nonzero
    change = fit.predict({"x": x[:2], "id": 3}, residual=False).mean()
    np.testing.assert_allclose(change[0] - change[1], y[0] - y[1], atol=0.25)


@pytest.mark.parametrize(("name", "likelihood"), [("y", "gaussian"), ("n", "poisson")])
def test_predictions_hold_new_curves(name, likelihood):
    fit, new = wf.fit(f"{name} ~ x + (1|id)", DATA, likelihood=likelihood, **RUN), study(1)
    lower, upper = fit.predict({"x": new["x"][::4]}).interval(0.8)
    assert 0.74 < ((lower <= new[name][::4]) & (new[name][::4] <= upper)).mean() < 0.95
    predicted = fit.predict({"x": DATA["x"][:8], "id": 0}, residual=False)
    np.testing.assert_allclose(predicted.mean(), fit.fitted()[:8], atol=0.06, rtol=0.12)
    levels = np.array([curve.mean().mean() for curve in fit.random_effects("id").values()])
    assert np.corrcoef(levels, (DATA["y"] - DATA["x"] * BUMP).reshape(16, -1).mean(axis=1))[0, 1] > 0.95
    assert fit.correlation("id").mean() > 0.5
    np.testing.assert_allclose(np.diag(fit.covariance("id")), fit.variance("id").mean(), rtol=1e-4)


def test_an_outlying_curve_is_flagged():
    y = DATA["y"] + 4.0 * np.outer(np.arange(len(ID)) == 9, np.cos(20 * GRID))
    table = wf.fit("y ~ x + (1|id)", DATA | {"y": y}, **BRIEF).outliers()
    assert table["score"].idxmax() == 9 and table["flagged"][9] and table["flagged"].sum() < 4


def test_a_fit_says_when_its_likelihood_does_not_suit():
    with pytest.warns(wf.DataWarning, match="only zeros and ones.*binomial"):
        wf.Model("b ~ arm", DATA)
    with pytest.warns(wf.DataWarning, match="overdispersed at .*negative_binomial"):
        assert "overdispersed" in str(
            wf.fit("n ~ arm + (1|id)", DATA, likelihood="poisson", **BRIEF).summary()
        )
    with warnings.catch_warnings():
        warnings.simplefilter("error", wf.DataWarning)
        wf.fit("n ~ x + (1|id)", DATA, likelihood="poisson", **BRIEF)


def test_a_missing_covariate_leaves_out_only_its_own_value():
    x = np.where(np.eye(len(ID), 24) > 0, np.nan, DATA["x"])
    with pytest.warns(wf.DataWarning, match="Left out 24 values of the response, at which x is missing"):
        fit = wf.fit("y ~ x + (x|id)", DATA | {"x": x}, **BRIEF)
    np.testing.assert_array_equal(np.isnan(fit.fitted()), np.isnan(x))


def test_masked_images_of_counts():
    mask = np.hypot(*(np.indices((4, 6)) - 2)) < 2.5
    images = {name: DATA[name].reshape(-1, 4, 6) for name in ("n", "x")}
    fit = wf.fit("n ~ x + s(age) + (1|id)", DATA | images, mask=mask, likelihood="poisson", **BRIEF)
    np.testing.assert_array_equal(np.isfinite(fit.effect("x").mean()), mask)
    assert np.abs(fit.effect("x").mean() - BUMP.reshape(4, 6))[mask].max() < 0.3
    assert fit.effect("s(age)").mean().shape == (40, 4, 6) and str(fit.summary())


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("n ~ arm", {"likelihood": "binomial"}, r"'n' is 2 of 1 in curve 2 of 128, at position 5.*trials="),
        ("y ~ arm", {"likelihood": "poisson"}, "in curve 1 of 128, at position 0 .*whole numbers"),
        ("b ~ arm", {"likelihood": "binomial", "trials": 1.5}, "trials= has 1.5"),
        ("b ~ arm", {"likelihood": "binomial", "trials": "m"}, "no column 'm'"),
        ("n ~ arm", {"likelihood": "poisson", "trials": 3}, "trials= is for .*offset"),
        ("n ~ arm", {"likelihood": "poison"}, "no likelihood named.*poisson"),
        ("n ~ arm", {"likelihood": "poisson", "transform": "spline"}, "loses information.*not offered"),
        ("n ~ arm", {"likelihood": "poisson", "dependence": False}, "dependence=False is not offered"),
        ("y ~ x", {"likelihood": wf.Gaussian(by="arm")}, "by= is not offered with the covariate curve 'x'"),
        (
            'y ~ ff(x, limits="s<=t")',
            {"correlation": wf.CompoundSymmetry("id")},
            r"correlation= is not offered with ff\(x\) with limits",
        ),
        ("y ~ x + (1|id)", {"random": {"id": "neg"}}, "random= is not offered"),
        ("y ~ arm + (1|x)", {}, "cannot group"),
        ("y ~ s(age) * arm", {}, "in an interaction"),
        ("y ~ s(age) + age", {}, "straight line"),
        ("y ~ s(id, bs='re')", {}, r"as in lme4: \(1\|id\)"),
        ("y ~ s(arm)", {}, "is a factor"),
        ("y ~ s(age, k=2)", {}, "from 4 to 40"),
        ("y ~ ff(age)", {}, r"needs a curve.*use s\(\)"),
        ("y ~ ff(x, limits='s>t')", {}, "limits="),
        ("y ~ ff(x, limit='s<=t')", {}, "no argument 'limit'.*limits"),
    ],
)
def test_what_is_wrong_or_not_offered_is_named(formula, options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.Model(formula, DATA, **options)


@dataclass(frozen=True)
class Probit(wf.Family):
    support, pools = "0 or 1", True
    slip: float = 1.0

    def allows(self, y, trials):
        return (y == 0) | (y == 1)

    def mean(self, eta):
        return ndtr(eta)

    def link(self, mean):
        return stats.norm.ppf(mean)

    def terms(self, y, trials, eta, dispersion):
        yes, no, height = ndtr(eta), ndtr(-eta), np.exp(-(eta**2) / 2) / np.sqrt(2 * np.pi)
        slope = height * (y / yes - (trials - y) / no)
        return y * np.log(yes) + (trials - y) * np.log(no), slope, trials * height**2 / (yes * no)

    def constant(self, y, trials, dispersion):
        return 0 * y

    def quantile(self, share, trials, eta, dispersion):
        return 1.0 * (share > ndtr(-self.slip * eta))


@pytest.mark.parametrize("family", [wf.Binomial(), wf.Poisson(), wf.NegativeBinomial(), Probit()])
def test_families_pass_their_check(family):
    wf.testing.check_family(family, replicates=4000)


def test_the_check_of_a_family_can_fail():
    with pytest.raises(AssertionError, match="not the mean of quantile"):
        wf.testing.check_family(Probit(1.2))


def test_a_family_of_ones_own_is_fitted_and_saved(tmp_path):
    fit, logit = (
        wf.fit("b ~ x + (1|id)", DATA, likelihood=family, **RUN) for family in (Probit(), "binomial")
    )
    assert np.abs(fit.mean_curve(x=1).mean() - logit.mean_curve(x=1).mean()).max() < 0.04
    with pytest.warns(wf.DataWarning, match="your own family Probit"):
        bare = wf.load(path := fit.save(tmp_path / "fit.wavefmm"))
    assert str(bare.summary()) == str(fit.summary())
    with pytest.raises(wf.InputError, match=r"likelihoods=\[Probit"):
        bare.mean_curve()
    np.testing.assert_array_equal(wf.load(path, likelihoods=[Probit()]).fitted(), fit.fitted())


def answers(fit):
    new = {"x": DATA["x"][:2], "age": 30, "arm": "b", "id": [3, 99]}
    curves = [*map(fit.effect, fit.effect_names), fit.variance("id"), *fit.predict(new)]
    return np.concatenate([curve.draws.ravel() for curve in curves])


def test_files_pickles_threads_and_a_resumed_store_give_the_same_draws(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_MOST_POINTS", 10)
    model = wf.Model("n ~ x + arm + s(age, k=5) + ff(x, k=4) + (x|id)", DATA, likelihood="negative_binomial")
    fit, store, keep = model.fit(**BRIEF, threads=1), tmp_path / "store", FolderChainStore.keep_checkpoint

    def failing(chain_store, tile, chain, checkpoint):
        keep(chain_store, tile, chain, checkpoint)
        if tile == 1 and checkpoint.done > 12:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr("wavefmm.run.chains._PATIENCE", 0)
        patch.setattr(FolderChainStore, "keep_checkpoint", failing)
        model.fit(**BRIEF, threads=1, store=store, checkpoint=0)
    copies = [
        model.fit(**BRIEF, threads=2, store=store),
        wf.load(store, lazy=True),
        pickle.loads(pickle.dumps(fit)),
    ]
    for copy in [*copies, wf.load(fit.save(tmp_path / "fit.wavefmm"))]:
        assert_same_draws(fit, copy)
        np.testing.assert_array_equal(answers(copy), answers(fit))
    with pytest.raises(wf.InputError, match="differs in its likelihood"):
        wf.fit(fit.description.formula, DATA, likelihood="poisson", store=store, **BRIEF)
    assert fit.to_arviz(4).posterior["s(age)"].shape == (2, 30, 40, 4)


def test_the_command_goes_from_a_table_to_a_report_and_exports(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    wide(DATA, "b", "x").to_csv("d.csv", index=False)
    run = [
        "--likelihood",
        "binomial",
        "--trials",
        "1",
        "--chains",
        "1",
        "--draws",
        "60",
        "--warmup",
        "20",
        "--out",
        "f.wavefmm",
        "--report",
    ]
    assert main(["fit", "d.csv", "--formula", "b ~ x + arm + s(age)", *run]) == 0
    assert "binomial, with a logit link" in capsys.readouterr().out
    assert "a smooth function of age" in (tmp_path / "report.html").read_text()
    assert not any(main(["export", "f.wavefmm", "--out", name]) for name in ("e.mat", "e.csv"))
    assert io.loadmat("e.mat", simplify_cells=True)["surfaces"]["mean"].shape == (40, 24)
    assert pd.read_csv("e.csv").groupby("effect").size()["s(age)"] == 40 * 24


def test_chains_agree_where_zeros_may_be_dispersion_or_spread_between_subjects():
    rng, subject = np.random.default_rng(3), np.repeat(np.arange(50), 6)
    awake = rng.random((300, 8)) < np.where(rng.random((50, 8)) < 0.3, 0.3, 0.01)[subject]
    data = {"y": awake * np.round(rng.lognormal(5, 1.5, (300, 8))), "id": subject}
    fit = wf.fit("y ~ 1 + (1|id)", data, likelihood="negative_binomial", warmup=100, draws=400, seed=1)
    assert fit.diagnostics()["rhat"].max() < 1.04


def test_comparisons_are_on_the_link_scale_and_include_the_offset():
    data = DATA | {"y": DATA["b"] * 3, "hours": np.full(len(ID), 4.0)}
    fit = wf.fit("y ~ arm + offset(log(hours)) + (1|id)", data, likelihood="poisson", prior="flat", **BRIEF)
    mean = fit.mean_curve(arm="a").draws
    np.testing.assert_allclose(np.exp(fit.means("arm")["a"].draws), mean, rtol=1e-5)
    np.testing.assert_allclose(fit.mean_curve(arm="a", hours=1).draws, mean / 4, rtol=1e-5)
    np.testing.assert_allclose(fit.pairs("arm")["a - b"].draws, -fit.effect("arm").draws, atol=1e-5)
    with pytest.raises(wf.InputError, match="no variance on the link scale"):
        fit.standardised("arm")


def test_weights_and_a_logarithm_give_weighted_least_squares_at_each_point():
    weights, y = np.where(DATA["age"] > 40, 9.0, 1.0), np.random.default_rng(1).normal(size=DATA["x"].shape)
    data = DATA | {"y": np.exp(y / np.sqrt(weights)[:, None] + DATA["x"] * BUMP), "w": weights}
    fit = wf.fit("log(y) ~ x", data, weights="w", prior="flat", **RUN)
    for point in (3, 12):
        x, logs = DATA["x"][:, point], np.log(data["y"][:, point])
        (slope, _), covariance = np.polyfit(x, logs, 1, w=np.sqrt(weights), cov=True)
        assert abs(fit.effect("x").mean()[point] - slope) < 0.25 * covariance[0, 0] ** 0.5
        assert fit.effect("x").sd()[point] == pytest.approx(covariance[0, 0] ** 0.5, rel=0.15)
    spread = np.sqrt(fit.variance("residual").mean() * np.mean(1 / weights))  # that of a typical curve
    np.testing.assert_allclose(fit.standardised("x").mean(), fit.effect("x").mean() / spread, atol=0.03)


def test_anova_has_a_row_for_each_surface():
    data = DATA | {"y": DATA["x"] + np.sin(DATA["age"] / 6)[:, None]}
    table = wf.fit("y ~ arm + s(age)", data, **RUN).anova()
    assert list(table.index) == ["arm", "s(age)"] and table["p_value"]["s(age)"] < 0.01


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("cbind(b, n, x) ~ arm", {}, "successes and the failures"),
        ("b ~ arm", {"weights": "age"}, "weights= has .* whole numbers"),
        ("b ~ arm", {"weights": "age", "likelihood": "poisson"}, "weights= is not offered"),
    ],
)
def test_channels_and_weights_are_refused_with_a_family(formula, options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.Model(
            formula,
            DATA | {"b": 1.0 * DATA["b"], "n": 1.0 - DATA["b"]},
            **{"likelihood": "binomial"} | options,
        )
