"""Leaving out whole levels, choosing between models, and classes. All studies are simulated."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import wavefmm as wf

RUN = {"chains": 2, "draws": 200, "seed": 1}
pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning", "ignore::wavefmm.ModelWarning")


def smooth(rng, count):
    return rng.normal(size=(count, 24)).cumsum(axis=1) / 4 + 0.1 * rng.normal(size=(count, 24))


def study(height=0.0, slope=0.0, subjects=24, seed=0):
    rng = np.random.default_rng(seed)
    subject, x = np.repeat(np.arange(subjects), 5), rng.normal(size=5 * subjects)
    y = (
        smooth(rng, subjects)[subject]
        + 0.5 * smooth(rng, len(x))
        + slope * x[:, None] * smooth(rng, subjects)[subject]
    )
    y += height * np.outer(subject % 2, np.exp(-0.5 * ((np.arange(24) - 12) / 3) ** 2))
    return {"y": y, "subject": subject, "group": subject % 2, "x": x, "site": subject // 4}


@pytest.mark.parametrize(("height", "first"), [(2.0, "group"), (0.0, "1")])
def test_compare_leaves_out_subjects_for_a_term_between_them(height, first):
    fits = {terms: wf.fit(f"y ~ {terms} + (1|subject)", study(height), **RUN) for terms in ("group", "1")}
    table = wf.compare(fits)
    assert (
        table.index[0] == first and table.attrs["by"] == "subject" and "each subject left out" in str(table)
    )
    assert table["elpd_loo"]["1"] == fits["1"].loo(by="subject").elpd_loo
    within = wf.compare({"x": wf.fit("y ~ x + (1|subject)", study(height), **RUN), "1": fits["1"]})
    assert within.attrs["by"] == "curve"
    with pytest.raises(wf.InputError, match="same by="):
        wf.compare({"a": fits["1"].loo(), "b": fits["group"].loo(by="subject")})


@pytest.mark.parametrize(("slope", "first"), [(1.0, "(x|subject)"), (0.0, "(1|subject)")])
def test_leaving_out_subjects_judges_their_random_terms(slope, first):
    data = study(slope=slope)
    fits = {terms: wf.fit(f"y ~ x + {terms}", data, **RUN) for terms in ("(x|subject)", "(1|subject)", "1")}
    assert wf.compare(fits, by="subject").index[[0, -1]].tolist() == [first, "1"]


def test_many_subjects_have_nearly_their_true_density_in_any_unit():
    rng, subject = np.random.default_rng(1), np.repeat(np.arange(400), 3)
    between, within = 4 * np.eye(3) + 4, 0.8 ** np.abs(np.subtract.outer(range(3), range(3)))
    y = rng.multivariate_normal(np.zeros(3), between, 400)[subject] + rng.multivariate_normal(
        np.zeros(3), within, 1200
    )
    covariance = np.kron(np.ones((3, 3)), between) + np.kron(np.eye(3), within)
    true = stats.multivariate_normal(cov=100 * covariance).logpdf(10 * y.reshape(400, 9))
    found = wf.fit("y ~ 1 + (1|id)", {"y": 10 * y, "id": subject}, **RUN).loo(by="id").pointwise["elpd_loo"]
    assert abs((found - true).mean()) < 0.1 and np.corrcoef(found, true)[0, 1] > 0.97


def test_a_level_that_alone_decides_an_effect_is_refused():
    with pytest.raises(wf.InputError, match="alone decides"):
        wf.fit("y ~ factor(site)", study(), **RUN).loo(by="site")


def test_a_binary_fit_predicts_as_the_other_subjects_shares_do():
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(60), 4)
    y = rng.random((240, 4)) < special.expit(
        rng.normal(size=(60, 1))[subject] + 2 * (subject % 2)[:, None] - 1
    )
    data = {"y": y, "id": subject, "arm": subject % 2}
    fits = {
        t: wf.fit(f"y ~ {t} + (1|id)", data, likelihood="binomial", warmup=100, **RUN) for t in ("arm", "1")
    }
    events = y.reshape(60, 4, 4).sum(axis=1)
    shares = (events.sum(axis=0) - events) / 236
    plain = (events * np.log(shares) + (4 - events) * np.log1p(-shares)).sum()
    assert fits["1"].loo().elpd_loo == pytest.approx(plain, rel=0.01) and "60 levels of id" in str(
        fits["1"].loo()
    )
    assert wf.compare(fits).index[0] == "arm"


def test_a_gaussian_fit_at_points_has_the_density_of_its_residuals():
    rng = np.random.default_rng(0)
    x, noise = rng.normal(size=(2, 300, 4))
    weights = rng.uniform(1, 4, 300)
    data = {"y": 2 * x + 5 * noise / np.sqrt(weights[:, None]), "x": x, "w": weights}
    found = wf.fit("y ~ x", data, weights="w", warmup=100, **RUN).loo()
    true = stats.norm.logpdf(data["y"], 2 * x, 5 / np.sqrt(weights[:, None])).sum()
    assert found.elpd_loo == pytest.approx(true, abs=12) and found.p_loo == pytest.approx(16, abs=10)


def test_a_sparse_fit_leaves_out_groups_of_subjects():
    data = study()
    long = pd.DataFrame(data | {"y": data["y"][:, 0]})
    fit = wf.fit_sparse("y ~ site + (1|subject)", long, grid="x", warmup=50, **RUN)
    by_site = fit.loo(by="site")
    assert by_site.pointwise.index.tolist() == list(range(6))
    assert by_site.elpd_loo == pytest.approx(fit.loo().elpd_loo, abs=5)


@pytest.mark.parametrize("likelihood", ["gaussian", "student"])
def test_labels_that_mean_nothing_get_no_confidence(likelihood):
    y = smooth(np.random.default_rng(0), 240)
    fit = wf.fit(
        "y ~ label", {"y": y[:40], "label": np.arange(40) % 2}, likelihood=likelihood, warmup=50, **RUN
    )
    table = fit.classify({"y": y[40:]}, "label")
    assert table.max(axis=1).mean() < 0.65 and table.attrs["accuracy"] < 0.7


def test_class_probabilities_mean_what_they_say_and_print_their_accuracy():
    fit = wf.fit("y ~ group + (1|subject)", study(1.0, subjects=60), **RUN)
    new = study(1.0, subjects=200, seed=1)
    new["y"][::3, :5] = np.nan
    table = fit.classify({"y": new["y"]}, "group")
    right = np.mean(table.idxmax(axis=1) == new["group"])
    assert right > 0.65 and table.max(axis=1).mean() == pytest.approx(right, abs=0.08)
    assert table.attrs["accuracy"] == pytest.approx(right, abs=0.1)
    assert (
        "cross-validation over the 60 levels of subject" in str(table) and "60 levels" in table._repr_html_()
    )


@pytest.mark.parametrize("unequal", [False, True])
def test_the_predictive_check_sees_curves_of_unequal_spread_and_only_those(unequal):
    data, rng = study(subjects=40), np.random.default_rng(5)
    data["y"] += unequal * smooth(rng, 200) * (rng.random((200, 1)) < 0.15)
    p_values = wf.fit("y ~ x + (1|subject)", data, **RUN).predictive_check().statistics["p_value"]
    assert p_values["curve_spread"] < 0.025 if unequal else p_values.between(0.025, 0.975).all()
