"""Registration finds known warps, and an aligned fit tells height from timing."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import real_data
from tests.helpers.studies import QUICK, small_study
from wavefmm.cli.main import main

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
TIME = np.linspace(0, 1, 101)
LATE = np.arange(24) % 2


def shape(time):
    return np.exp(-0.5 * ((time - 0.3) / 0.08) ** 2) - 0.7 * np.exp(-0.5 * ((time - 0.65) / 0.1) ** 2)


def warped_study(delay=0.0, gain=0.0, noise=0.02):
    """Return simulated curves, and their true warps."""
    rng = np.random.default_rng(1)
    bends = rng.normal(delay * LATE, 0.03)
    warps = TIME + np.outer(bends - bends.mean(), np.sin(np.pi * TIME))
    curves = np.array([shape(np.interp(TIME, warp, TIME)) for warp in warps])
    return rng.normal(1 + gain * LATE, 0.1)[:, None] * curves + rng.normal(0, noise, curves.shape), warps


def error(found, truth):
    return np.sqrt(np.mean((found - truth) ** 2))


@pytest.mark.parametrize(("noise", "most"), [(0, 0.1), (0.05, 1 / 3)])
def test_elastic_warps_are_the_true_ones(noise, most):
    curves, warps = warped_study(0.08, noise=noise)
    found = wf.register(curves, TIME)
    assert error(found.warps, warps) < most * error(TIME, warps)
    assert (np.diff(found.warps) > 0).all()
    np.testing.assert_allclose(found.curves[3], np.interp(found.warps[3], TIME, curves[3]), atol=1e-8)


def test_shifts_and_landmarks_are_the_true_ones():
    shifts = np.linspace(-0.063, 0.063, 9)
    curves = shape(TIME - shifts[:, None]) + np.arange(9)[:, None]
    np.testing.assert_allclose(wf.register(curves, TIME, "shift").warps[:, 0], shifts, atol=0.002)
    events = np.add.outer(shifts, [0.3, 0.65])
    np.testing.assert_allclose(wf.register(curves, TIME, landmarks=events).warps[:, [30, 65]], events)


def test_channels_share_a_warp_whatever_their_units_and_gaps():
    curves, warps = warped_study(0.08)
    both = np.stack([curves, 1e6 * np.random.default_rng(2).normal(0, 0.02, curves.shape)], 1)
    both[0, 0, 50:53] = np.nan
    found = wf.register(both, 200 + 1000 * TIME)
    assert error(found.warps, 200 + 1000 * warps) < 15
    assert 3 <= np.isnan(found.curves).sum() <= 5
    assert len(found.plot(channel=1)) == 3


@pytest.mark.parametrize(("delay", "gain"), [(0.08, 0), (0, 0.4)])
def test_height_and_timing_are_tested_apart(delay, gain, tmp_path):
    data = {"y": warped_study(delay, gain)[0], "late": LATE}
    fit = wf.fit("y ~ late", data, grid=TIME, align=True, **QUICK)
    assert wf.fit("y ~ late", data, grid=TIME, **QUICK).test("late", 0.99).nonzero
    assert fit.test("late", 0.99).nonzero == (gain > 0)
    assert fit.timing.test("late", 0.99).nonzero == (delay > 0)
    lower, upper = fit.timing.effect("late").at(0.5).interval(0.99)
    assert lower <= delay <= upper
    again = wf.load(fit.save(tmp_path / "aligned.wavefmm"))
    np.testing.assert_array_equal(again.timing.effect("late").draws, fit.timing.effect("late").draws)
    assert ("Timing by late: differs" in str(again.summary())) == (delay > 0)
    assert "first aligned by elastic" in " ".join(again.description.methods)


def test_the_summary_points_out_the_jitter_of_real_pinches(tmp_path, capsys):
    path = real_data("pinch.csv")
    plain = wf.fit("force ~ 1", path, **QUICK)
    assert plain.timing is None and "align=True" in str(plain.summary())
    assert "timing" not in str(wf.fit("y ~ group", small_study(), **QUICK).summary())
    saved = str(tmp_path / "pinch.wavefmm")
    main(["fit", str(path), "--formula", "force ~ 1", "--align", "--draws", "100", "--out", saved])
    main(["summary", saved, "--timing"])
    assert "displacement ~ 1" in capsys.readouterr().out
    each_peak = pd.read_csv(path).filter(like="force").max(axis=1).mean()
    assert plain.mean_curve().mean().max() < 0.8 * each_peak
    assert wf.load(saved).mean_curve().mean().max() == pytest.approx(each_peak, rel=0.03)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (
            lambda y: wf.register(y, TIME, landmarks=np.tile([0.6, 0.3], (24, 1))),
            "curve 1 of 24 are out of order",
        ),
        (lambda y: wf.register(y, TIME, landmarks=np.full(24, 30)), "between 0 and 1"),
        (lambda y: wf.register(y, TIME, landmarks=[0.5]), "each of the 24"),
        (lambda y: wf.register(y[:1]), "two curves or more"),
        (lambda y: wf.register(y, method="dtw"), "elastic"),
        (lambda y: wf.Model("y ~ 1", {"y": y}, align=wf.register(y, TIME).warps), "same grid"),
        (lambda y: wf.Model("y ~ 1", {"y": y > 0}, likelihood="binomial", align=True), "register"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(wf.InputError, match=words):
        call(warped_study()[0])
