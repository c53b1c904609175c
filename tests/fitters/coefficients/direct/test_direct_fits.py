"""Whole direct fits: beside the sampler and the t test, and as users ask for them. Data are simulated."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

import wavefmm as wf
from tests.helpers.external import ROOT
from tests.helpers.studies import small_study
from wavefmm.fitters.coefficients.direct import job

FORMULA = "y ~ group + x + (1|subject)"
DATA = small_study(subjects=24) | {"rater": np.random.default_rng(1).integers(0, 8, 96)}
DATA |= {"w": 1.0 + DATA["visit"], "site": DATA["subject"] // 3}


@pytest.fixture(scope="module")
def fit():
    return wf.fit(FORMULA, DATA, seed=1)


@pytest.mark.parametrize(
    ("terms", "options"),
    [
        ("group * factor(visit)", {}),
        ("group + x + (1|site/subject)", {"weights": "w"}),
        ("group + x + (x|subject) + (1|rater)", {}),
        (
            "group + x + (1|subject)",
            {"likelihood": wf.Gaussian(by="group"), "prior": wf.SpikeSlab("laplace")},
        ),
    ],
)
def test_it_agrees_with_the_sampler(terms, options):
    direct, sampled = (
        wf.fit(f"y ~ {terms}", DATA, method=method, errors="model", chains=2, seed=1, **options)
        for method in ("direct", "mcmc")
    )
    total = dict.fromkeys(direct.effect_names[1:], 1)
    pairs = [(direct.effect(name), sampled.effect(name)) for name in direct.effect_names]
    for ours, theirs in [*pairs, (direct.contrast(total), sampled.contrast(total))]:
        assert np.sqrt(np.mean(((ours.mean() - theirs.mean()) / theirs.sd()) ** 2)) < 0.2
        assert np.median(ours.sd() / theirs.sd()) == pytest.approx(1, abs=0.08)
        assert ours.average().sd() == pytest.approx(theirs.average().sd(), rel=0.15)
    stratum = {"stratum": "a"} if "likelihood" in options else {}
    assert direct.variance(**stratum).mean().mean() == pytest.approx(
        sampled.variance(**stratum).mean().mean(), rel=0.06
    )
    inclusions = [each.inclusion(direct.effect_names[1])["probability"] for each in (direct, sampled)]
    assert np.abs(np.subtract(*inclusions)).mean() < 0.04
    assert direct.loo().elpd_loo == pytest.approx(sampled.loo(draws=200).elpd_loo, abs=0.005 * DATA["y"].size)


def test_the_truth_ranks_uniformly_among_the_draws():
    """Each point is a study of its own, so this is the joint-distribution test of a fit with no chain."""
    rng, subject = np.random.default_rng(2), np.repeat(np.arange(8), [2, 3, 4, 5] * 2)
    y = 2 * rng.normal(size=(8, 3000))[subject] + rng.normal(size=(28, 3000))
    data = {"y": y, "subject": subject, "group": subject % 2, "x": rng.normal(size=28)}
    found = wf.fit(FORMULA, data, transform="identity", prior="flat", errors="model", draws=250, seed=1)
    for name in ("group", "x"):
        ranks = (found.effect(name).draws < 0).mean(axis=(0, 1))
        assert stats.kstest(ranks, "uniform").statistic < 0.03
        assert np.mean(np.abs(ranks - 0.5) > 0.475) == pytest.approx(0.05, abs=0.02)


def test_a_main_effect_in_repeated_measures_has_the_sd_of_its_paired_t_test():
    subject, a, b, c = np.indices((8, 2, 2, 2)).reshape(4, -1)
    y = np.random.default_rng(3).normal(size=(64, 200))
    data = {"y": y, "id": subject, "A": a.astype(str), "B": b.astype(str), "C": c.astype(str)}
    found = wf.fit("y ~ A*B*C + Error(id/(A*B*C))", data, transform="identity", prior="flat", seed=1)
    gaps = np.diff(y.reshape(8, 2, 4, 200).mean(axis=2), axis=1)[:, 0]
    (pair,) = found.pairs("A").values()
    np.testing.assert_allclose(pair.sd(), stats.sem(gaps) * np.sqrt(7 / 5), rtol=0.06)
    np.testing.assert_allclose(np.abs(pair.mean()), np.abs(gaps.mean(axis=0)), atol=0.01)


@pytest.mark.filterwarnings("ignore:.*have missing points")
def test_draws_are_the_same_on_any_threads_in_a_store_and_after_saving(tmp_path, monkeypatch):
    monkeypatch.setattr(job, "_TILE_VALUES", 1)
    data = small_study(points=1100)
    data["y"][3, 40:90] = np.nan
    one, *others = (
        wf.fit(FORMULA, data, draws=50, seed=1, **options)
        for options in ({"threads": 1}, {"threads": 2}, {"store": tmp_path / "store"})
    )
    assert one.method == "direct" and len(one._fitter.tiles) > 2
    others += [
        wf.load(tmp_path / "store"),
        wf.load(one.save(tmp_path / "a")),
        pickle.loads(pickle.dumps(one)),
    ]
    for other in others:
        assert other.method == "direct"
        np.testing.assert_array_equal(other.effect("group").draws, one.effect("group").draws)
        np.testing.assert_array_equal(other.variance("subject").draws, one.variance("subject").draws)
        assert other.loo().elpd_loo == one.loo().elpd_loo
    (tmp_path / "store/tiles/1/joint/zarr.json").unlink()
    with pytest.raises(wf.InputError, match="unfinished"):
        wf.load(tmp_path / "store")
    resumed = wf.fit(FORMULA, data, draws=50, store=tmp_path / "store")
    np.testing.assert_array_equal(resumed.effect("x").draws, one.effect("x").draws)


def test_a_contrast_is_the_sum_of_its_effects_draw_by_draw(fit):
    total = 2 * fit.effect("group").draws - fit.effect("x").draws
    np.testing.assert_allclose(fit.contrast({"group": 2, "x": -1}).draws, total, atol=1e-4)


def test_programs_that_ask_for_chains_keep_working(fit):
    assert fit.effect("group").draws.shape == (4, 1000, 32)
    table = fit.diagnostics()
    assert table["rhat"].max() < 1.01 and table["ess_bulk"].min() > 2500
    assert (fit.summary().effects["rhat"] == 1).all() and "R-hat" not in str(fit.summary())
    assert "Direct fit" in str(fit.summary()) and len(fit.plot_trace())


@pytest.mark.parametrize(
    "options",
    [
        {"warmup": 5},
        {"thin": 1},
        {"likelihood": "student"},
        {"dependence": False},
        {"prior": wf.SpikeSlab("normal", "empirical")},
        {"correlation": wf.AR1("visit", "subject")},
    ],
)
def test_auto_samples_where_it_must(options):
    assert wf.fit(FORMULA, small_study(points=8), chains=1, draws=5, **options).method == "mcmc"


def test_a_variance_from_three_levels_is_sampled_unless_the_user_insists():
    data = small_study(subjects=3, points=8)
    assert wf.fit("y ~ x + (1|subject)", data, draws=5).method == "mcmc"
    assert wf.fit("y ~ x + (1|subject)", data, draws=5, method="direct").method == "direct"


def test_a_store_that_was_sampled_is_resumed_by_sampling(tmp_path):
    first = wf.fit(FORMULA, DATA, method="mcmc", chains=1, draws=5, store=tmp_path)
    assert wf.fit(FORMULA, DATA, chains=1, draws=5, store=tmp_path).settings == first.settings


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "fast"}, "direct"),
        ({"method": "direct", "warmup": 9}, "warmup= has no use"),
        ({"method": "direct", "likelihood": "neg"}, "not offered with the likelihood NEG"),
        ({"method": "direct", "likelihood": "poisson"}, "each point has a model"),
    ],
)
def test_refusals_name_their_cause(options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.fit(FORMULA, DATA | {"y": np.round(DATA["y"] ** 2)}, **options)


def test_units_origins_and_order_do_not_matter(fit):
    order = np.random.default_rng(0).permutation(96)
    moved = {name: values[order] for name, values in DATA.items()}
    moved |= {"y": 1e-6 * moved["y"] + 50, "x": 1e4 * moved["x"] + 1e6}
    other = wf.fit(FORMULA, moved, seed=1)
    for name, scale in (("group", 1e6), ("x", 1e10)):
        ours, theirs = fit.effect(name), other.effect(name) * scale
        assert np.abs((ours.mean() - theirs.mean()) / ours.sd()).max() < 0.1
        np.testing.assert_allclose(ours.sd(), theirs.sd(), rtol=0.1)


@pytest.mark.parametrize("spoil", ["copies", "centred", "constant stretch", "huge effect"])
def test_degenerate_curves_get_the_answer_of_the_subjects_means(spoil):
    y = DATA["y"].reshape(24, 4, 32).copy()
    if spoil == "copies":
        y[:] = y[:, :1]
    elif spoil == "centred":
        y -= y.mean(axis=1, keepdims=True) * (np.arange(32) < 16)
    elif spoil == "constant stretch":
        y[..., :12] = 3
    else:
        y[1::2] += 1e7 * np.sin(np.arange(32))
    found = wf.fit("y ~ group + (1|subject)", DATA | {"y": y.reshape(96, 32)}, errors="model", seed=1)
    means = y.mean(axis=1)[:, 16:]
    error = np.sqrt(stats.sem(means[::2]) ** 2 + stats.sem(means[1::2]) ** 2)
    gap = found.unshrunken("group")[16:] - (means[1::2] - means[::2]).mean(axis=0)
    assert found.method == "direct" and np.abs(gap / error).max() < 0.01
    assert 0.4 < np.mean(found.effect("group").sd()[16:] / error) < 1.3 and str(found.summary())


def test_a_first_fit_and_its_summary_need_no_compiler():
    code = (
        "import sys, wavefmm as wf; crypts = wf.datasets.simulate_crypts(1, crypts=3, points=32); "
        "crypts.iloc[0, -3:] = float('nan'); fit = wf.fit('y ~ diet * time + (1|rat)', crypts); "
        "print(fit.summary(), fit.anova()); sys.exit('numba' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True).returncode == 0
