"""The options of the spike and slab."""

import numpy as np
import pytest
from scipy import stats

import wavefmm as wf
from tests.helpers.studies import QUICK, bump, small_study


def test_a_broad_effect_keeps_its_height_unless_the_smooth_group_is_shrunk():
    arm, effect = np.arange(24) % 2, 0.3 * bump(128, 0.5, 0.2)
    data = {"y": np.random.default_rng(0).normal(size=(24, 128)) + np.outer(arm, effect), "arm": arm}
    fits = [
        wf.fit("y ~ arm", data, prior=wf.SpikeSlab(shrink_smooth=choice), **QUICK) for choice in (None, True)
    ]
    heights = [fit.effect("arm").mean() @ effect / (fit.unshrunken("arm") @ effect) for fit in fits]
    assert heights[0] == pytest.approx(1, abs=0.02) and heights[1] < 0.9
    assert np.diff(fits[0].effect("arm").mean()).std() < 0.5 * np.diff(fits[0].unshrunken("arm")).std()


def test_fixed_hyperparameters_give_the_posterior_of_the_paper():
    arm = np.arange(400) % 2
    y = np.random.default_rng(0).normal(size=(400, 40)) + np.outer(arm, np.linspace(0, 0.4, 40))
    prior = wf.SpikeSlab("normal", probability=0.2, width=3)
    fit = wf.fit("y ~ arm", {"y": y, "arm": arm}, transform="identity", prior=prior, draws=2000, seed=1)
    z = stats.ttest_ind(y[arm == 1], y[arm == 0]).statistic
    odds = 0.2 / 0.8 * stats.norm.pdf(z, scale=np.sqrt(10)) / stats.norm.pdf(z)
    np.testing.assert_allclose(fit.inclusion("arm")["probability"], odds / (1 + odds), atol=0.03)


def test_a_group_can_be_fixed_by_name():
    prior = wf.SpikeSlab(probability={"level 1": 1e-9, "level 2": 1.0})
    shares = wf.fit("y ~ x", small_study(points=64), prior=prior, **QUICK).inclusion("x")
    shares = shares.groupby("group")["probability"].mean()
    assert shares["level 1"] == 0 < shares["level 3"] < shares["level 2"] == shares["smooth"] == 1


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"probability": 50}, "at most 1"),
        ({"width": {"level 1": 0}}, "above 0"),
        ({"width": {"level 9": 2}}, "names no group"),
        ({"width": {"smooth": 2}}, "shrink_smooth=True"),
        ({"shrink_smooth": "no"}, "True or False"),
    ],
)
def test_bad_options_are_named(options, message):
    with pytest.raises(wf.InputError, match=message):
        wf.Model("y ~ x", small_study(), prior=wf.SpikeSlab(**options))


class Watching(wf.Flat):
    def __init__(self, **asks):
        vars(self).update(asks, seen=[])

    def start(self, context):
        self.seen.append(context)
        return super().start(context)


def contexts_seen(curves, **asks):
    prior, grid = Watching(**asks), 10.0 * np.arange(curves.shape[1])
    options = {"chains": 1, "warmup": 1, "draws": 2, "threads": 1, "dependence": False}
    wf.fit("y ~ 1", {"y": curves}, prior=prior, transform=wf.Wavelet("haar", levels=3), grid=grid, **options)
    return prior.seen


def test_a_prior_learns_where_each_coefficient_lies():
    curves = np.random.default_rng(0).normal(size=(10, 32))
    curves[:, 5] = curves[:, 4]  # so that the third of the finest details is pinned, and left out
    (context,) = contexts_seen(curves, needs_position=True)
    assert np.bincount(context.level).tolist() == [4, 4, 8, 15]
    assert context.index[context.level == 3].tolist() == [0, 1, *range(3, 16)]
    widths = 10 * np.array([8, 8, 4, 2])[context.level]
    np.testing.assert_array_equal(context.position[:, 0] // widths, context.index)


def test_a_prior_can_ask_for_the_whole_curve():
    curves = np.random.default_rng(0).normal(size=(10, 4096))
    assert len(contexts_seen(curves)) > 1
    (context,) = contexts_seen(curves, whole_curve=True)
    assert context.bounds.tolist() == [0, 512, 1024, 2048, 4096] and context.position is None
