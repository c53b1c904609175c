"""The missing ends of curves, which are drawn together."""

import numpy as np
import pytest

import wavefmm as wf
from wavefmm.answers.fit import fitter_of
from wavefmm.fitters.coefficients.design.gaps import find_gaps
from wavefmm.fitters.coefficients.sampler.dropout import shared_ends

POINTS, COPIES = 24, 4000


@pytest.mark.parametrize("boundary", ["adapted", "symmetric"])
def test_an_end_is_drawn_from_its_exact_conditional(boundary):
    rng, places = np.random.default_rng(0), np.arange(POINTS)
    patterns = np.array([places >= 6, places >= 15, places < 10])
    missing, start = np.repeat(patterns, COPIES, axis=0), rng.normal(size=POINTS)
    transform = wf.Wavelet("db2", boundary=boundary).bind(rng.normal(size=(9, POINTS)))
    gaps, forward = find_gaps(missing, transform), transform.forward(np.eye(POINTS))
    precision, shifts = rng.lognormal(0, 1.5, transform.size), np.zeros(missing.sum())
    residuals = np.tile(start @ forward, (len(missing), 1))
    data = residuals + 5
    for ends in shared_ends(gaps, gaps.basis, np.zeros(len(missing), int)):
        ends.impute(precision, residuals, data, shifts, rng)
    curves = np.tile(start, (len(missing), 1))
    curves[missing] += shifts
    np.testing.assert_allclose([residuals, data - 5], [curves @ forward] * 2, atol=1e-9)
    whole = forward * precision @ forward.T
    for lacks, part in zip(patterns, np.split(curves, 3), strict=True):
        mean = -np.linalg.solve(whole[lacks][:, lacks], whole[lacks][:, ~lacks] @ start[~lacks])
        white = (part[:, lacks] - mean) @ np.linalg.cholesky(whole[lacks][:, lacks])
        assert np.abs(white.mean(axis=0)).max() < 4 / np.sqrt(COPIES)
        np.testing.assert_allclose(np.cov(white.T), np.eye(lacks.sum()), atol=6 / np.sqrt(COPIES))


@pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
def test_shared_ends_give_the_posterior_of_ends_drawn_one_at_a_time(monkeypatch):
    rng = np.random.default_rng(1)
    y = rng.normal(size=(40, POINTS)).cumsum(axis=1) * np.tile([1, 3], 20)[:, None]
    y[np.arange(POINTS) >= rng.integers(6, 30, (40, 1))] = y[::7, :9] = y[3, 2] = np.nan
    data = {"y": y, "arm": np.tile(["a", "b"], 20)}
    options = {"likelihood": wf.Gaussian(by="arm"), "prior": "flat", "dependence": False, "seed": 1}
    shared = wf.fit("y ~ arm", data, **options, chains=2, warmup=100, draws=2000).effect("arm")
    monkeypatch.setattr("wavefmm.fitters.coefficients.sampler.dropout._SHORTEST", 99)
    apart = wf.fit("y ~ arm", data, **options, chains=2, warmup=100, draws=2000).effect("arm")
    assert 0 < (np.abs(shared.mean() - apart.mean()) / apart.sd()).max() < 0.25
    np.testing.assert_allclose(shared.sd(), apart.sd(), rtol=0.15)


def test_a_stretch_that_few_curves_reach_is_named_and_still_sampled():
    y = np.random.default_rng(0).normal(size=(30, 96))
    y[1:, 20:] = np.nan  # the first guesses there differ by constants, which leave no fine detail
    with pytest.warns(wf.DataWarning, match="too few data at 20 to 95.*mask="):
        fit = wf.fit("y ~ 1", {"y": y}, chains=1, warmup=5, draws=10, seed=1)
    assert len(fitter_of(fit).run.draws.live) == 96
    assert any("too few data at 20 to 95" in note for note in fit.summary().notes)
