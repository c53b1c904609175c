"""Peaks, windows, slopes and NumPy's functions, on draws whose law is known."""

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study
from wavefmm.data.domain import make_domain
from wavefmm.posterior.curve import curve_from_draws

TIME = np.linspace(0, 1, 101)
TRUTH = np.exp(-0.5 * ((TIME - 0.474) / 0.15) ** 2)


def posterior(rng, sd, truth=TRUTH, grid=TIME):
    """The exact posterior under a flat prior, of a curve that is seen in white noise."""
    estimate = truth + rng.normal(0, sd, len(truth))
    return curve_from_draws(
        rng.normal(estimate, sd, (1, 300, len(truth))), make_domain(truth.shape, grid), "f"
    )


def test_the_intervals_of_a_peak_cover_where_the_maximum_does_not():
    rng = np.random.default_rng(1)
    hits = []
    for _ in range(100):
        curve = posterior(rng, 0.12)
        peak = curve.peak(0.2, 0.8)
        pairs = [(peak.height, 1), (peak.position, 0.474), (np.max(curve), 1)]
        hits.append([value.interval()[0] < truth < value.interval()[1] for value, truth in pairs])
    height, position, largest = np.mean(hits, axis=0)
    assert height >= 0.88 and position >= 0.88 and largest < 0.5


def test_a_clear_trough_is_found_between_points():
    trough = posterior(np.random.default_rng(1), 1e-5, 3 - TRUTH).peak(kind="min")
    assert trough.height.mean() == pytest.approx(2, abs=1e-4)
    assert trough.position.mean() == pytest.approx(0.474, abs=2e-4)
    with pytest.warns(wf.DataWarning, match="at an end"):
        posterior(np.random.default_rng(1), 0.01).peak(0, 0.3)


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
def test_the_peak_of_a_fitted_curve_is_taken_before_shrinkage():
    fit = wf.fit("y ~ group", small_study(), **QUICK)
    gap = fit.pairs("group", reference="a")["b - a"]
    assert np.abs(gap.mean() - fit.effect("group").mean()).max() > 0.05
    for shrunken, plain in [
        (fit.effect("group").window(2, 30), gap.window(2, 30)),
        (fit.contrast({"group": 1}), gap),
        (fit.mean_curve(group="b"), fit.means("group")["b"]),
    ]:
        np.testing.assert_allclose(shrunken.peak(5, 20).height.draws, plain.peak(5, 20).height.draws)


def test_a_window_has_its_own_band_and_a_slope_the_grids_units():
    curve = posterior(np.random.default_rng(1), 0.1)
    part = curve.window(0.3, 0.35)
    np.testing.assert_array_equal(part.draws, curve.draws[..., 30:36])
    assert (np.subtract(*part.band()) > np.subtract(*curve.band())[30:36]).all()
    uneven = 10 * TIME**2
    slope = posterior(np.random.default_rng(1), 0, uneven**2, uneven).derivative().mean()
    np.testing.assert_allclose(slope[1:-1], 2 * uneven[1:-1])


def test_numpy_takes_each_draw_or_refuses():
    curve = posterior(np.random.default_rng(1), 0.1)
    for function in (np.argmax, np.gradient, np.diff, np.trapezoid, np.mean):
        np.testing.assert_allclose(function(curve).draws, function(curve.draws, axis=-1))
    np.testing.assert_allclose(np.trapezoid(curve, TIME).draws, np.trapezoid(curve.draws, TIME))
    assert np.ndim(curve) == 0
    for call in (np.std, lambda c: np.quantile(c, 0.9), lambda c: np.mean(c, 0), lambda c: np.stack([c, c])):
        with pytest.raises(wf.InputError, match=r"apply\(\)"):
            call(curve)


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda curve: curve.peak(20, 80), "grid runs from 0 to 1"),
        (lambda curve: curve.peak(0.5, 0.51), "three points"),
        (lambda curve: curve.peak(kind="top"), "'max'"),
        (lambda curve: curve.window(0.6, 0.4), "Swap"),
        (lambda curve: curve.window(0.501, 0.502), "no point"),
    ],
)
def test_bad_input_is_refused(call, words):
    with pytest.raises(wf.InputError, match=words):
        call(posterior(np.random.default_rng(1), 0.1))
