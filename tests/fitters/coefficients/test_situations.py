"""Awkward data that users really have."""

import pickle
import tracemalloc

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK, bump, small_study

FORMULA = "y ~ group + (1|subject)"
LIKELIHOODS = ["gaussian", "neg", "student"]


@pytest.mark.parametrize("likelihood", ["gaussian", "student"])
def test_a_variance_that_is_truly_zero_mixes_and_is_small(likelihood):
    data = small_study(subjects=20, visits=6, points=16)
    data["y"] = np.random.default_rng(1).normal(size=data["y"].shape)
    fit = wf.fit(FORMULA, data, likelihood=likelihood, seed=1)
    assert fit.variance("subject").mean().mean() < 0.1
    assert fit.diagnostics()["rhat"].max() < 1.03


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_pinned_points_have_no_width_and_do_not_widen_the_band(likelihood):
    data = small_study(points=128)
    pinned = (np.arange(128) == 0) | (np.arange(128) >= 80)
    free = wf.fit(FORMULA, data, likelihood=likelihood, **QUICK).effect("group")
    data["y"][:, pinned] = 3.0
    fit = wf.fit(FORMULA, data, likelihood=likelihood, **QUICK)
    effect = fit.effect("group")
    assert np.isfinite(effect.draws).all()
    assert not effect.draws[..., pinned].any()
    np.testing.assert_allclose(fit.mean_curve().mean()[pinned], 3.0)
    # A point of rare spikes has a multiple of its own, so compare the usual one.
    ours, theirs = (np.median((c.band()[1] - c.mean())[~pinned] / c.sd()[~pinned]) for c in (effect, free))
    assert ours < 1.1 * theirs
    assert np.abs(effect.mean() - 2 * bump(128))[~pinned].mean() < 0.15


def test_unbalanced_groups_and_absent_conditions_just_work():
    data = small_study(subjects=16, visits=20)
    keep = (data["visit"] <= data["subject"] ** 2 // 10) & (
        (data["subject"] != 15) | (data["visit"] % 2 == 0)
    )
    data = {name: column[keep] for name, column in (data | {"odd": data["visit"] % 2}).items()}
    effect = wf.fit("y ~ group + odd + (odd|subject)", data, **QUICK).effect("group")
    assert (np.abs(effect.mean() - 2 * bump(32)) < 4 * effect.sd()).all()


@pytest.mark.parametrize("terms", ["(1|subject)", "(x|subject) + (1|visit)"])
def test_a_hundred_thousand_curves_need_no_dense_matrix(terms):
    data = small_study(subjects=20_000, visits=5, points=4)
    tracemalloc.start()
    model = wf.Model(f"y ~ group + {terms}", data)
    fit = model.fit(chains=1, warmup=10, draws=10, seed=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 500e6  # a dense Z would take 16 GB
    np.testing.assert_allclose(fit.effect("group").mean(), 2 * bump(4), atol=0.03)


@pytest.mark.parametrize("likelihood", LIKELIHOODS)
def test_intervals_cover_points_removed_in_runs(likelihood):
    rng = np.random.default_rng(3)
    data = small_study(subjects=15, points=80)
    data["y"] += np.cumsum(rng.normal(0, 0.15, (60, 80)), axis=1)
    removed = (np.arange(80) - rng.integers(0, 80, (60, 1))) % 80 < 8
    fit = wf.fit(FORMULA, data | {"y": np.where(removed, np.nan, data["y"])}, likelihood=likelihood, **QUICK)
    lower, upper = np.moveaxis([fit.imputed(curve).interval() for curve in range(60)], 1, 0)
    assert 0.90 <= ((lower < data["y"]) & (data["y"] < upper))[removed].mean() <= 0.99
    np.testing.assert_array_equal(lower[~removed], data["y"][~removed])


def test_missing_points_widen_the_bands_where_they_are():
    data = small_study(subjects=40, visits=2)
    holes = np.outer(data["subject"] >= 10, np.arange(32) >= 20)
    full, holed = (
        wf.fit(FORMULA, data | {"y": y}, transform="identity", prior="flat", **QUICK | {"draws": 1000})
        .effect("group")
        .sd()
        for y in (data["y"], np.where(holes, np.nan, data["y"]))
    )
    assert (holed / full)[:20].mean() == pytest.approx(1, abs=0.05)
    assert (holed / full)[20:].mean() == pytest.approx(2, abs=0.4)  # a quarter of the subjects


def test_a_pickled_fit_answers_as_before():
    fit = wf.fit("y ~ group * scale(x) + (1|subject)", small_study(), **QUICK)
    copy = pickle.loads(pickle.dumps(fit))
    np.testing.assert_array_equal(copy.mean_curve(x=1).draws, fit.mean_curve(x=1).draws)


@pytest.mark.parametrize("likelihood", ["neg", "student"])
@pytest.mark.parametrize("wild", [1e9, -1e3])
def test_one_wild_value_does_not_shift_a_robust_fit(likelihood, wild):
    data = small_study(subjects=16, visits=5, points=64)
    clean = wf.fit(FORMULA, data, likelihood=likelihood, errors="model", **QUICK | {"draws": 500})
    data["y"][7, 26] = wild
    spoiled = wf.fit(FORMULA, data, likelihood=likelihood, errors="model", **QUICK | {"draws": 500})
    for name in clean.effect_names:
        before, after = clean.effect(name), spoiled.effect(name)
        assert (np.abs(after.mean() - before.mean()) / before.sd()).max() < 0.75
        # The degrees of freedom of a t fall to meet the wild value, which costs some precision.
        assert (after.sd() / before.sd()).max() < (1.5 if likelihood == "student" else 1.35)


@pytest.mark.parametrize("likelihood", ["neg", "student"])
@pytest.mark.parametrize("transform", ["identity", "haar"])
def test_exact_zeros_in_the_residuals_do_no_harm(likelihood, transform):
    data = small_study(subjects=16, visits=5)
    data["y"] = np.where(np.random.default_rng(0).random((80, 1)) < 0.7, 0, data["y"] - 1.5).round()
    data["y"][:, 20:] += 5 * (data["group"] == "b")[:, None]
    fit = wf.fit(FORMULA, data, likelihood=likelihood, transform=transform, **QUICK)
    assert np.isfinite(fit.variance().draws).all()
    np.testing.assert_allclose(fit.effect("group").mean(), 5 * (np.arange(32) >= 20), atol=0.2)
