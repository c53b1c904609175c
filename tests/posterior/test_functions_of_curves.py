"""NumPy's functions, standardised effects and covariance curves."""

import numpy as np
import pandas as pd
import pytest
from scipy import special, stats

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")
DATA = small_study(subjects=30)


@pytest.fixture(scope="module")
def fit():
    return wf.fit("y ~ group + (1|subject)", DATA, prior="flat", threads=1, **QUICK)


def test_functions_act_on_each_draw(fit):
    a, b, ramp = fit.effect("group"), fit.effect("Intercept"), np.arange(32.0)
    value = a.at(3)
    for curve, draws in (
        (np.exp(a), np.exp(a.draws)),
        (special.expit(a), 1 / (1 + np.exp(-a.draws))),
        (np.hypot(a, b), np.sqrt(a.draws**2 + b.draws**2)),
        (np.maximum(ramp / 9, a), np.maximum(ramp / 9, a.draws)),
        (ramp - a, ramp - a.draws),
        (np.float64(2) ** a, 2**a.draws),
        (value / b, value.draws[..., None] / b.draws),
        (np.arctan2(value, b), np.arctan2(value.draws[..., None], b.draws)),
        (np.max(a), a.draws.max(axis=-1)),
    ):
        np.testing.assert_allclose(curve.draws, draws)
    assert np.exp(a).label == "exp(group[T.b])" and (ramp - a).label == "array - group[T.b]"
    assert np.square(a).band()[0].min() == 0
    for refused in (lambda: ramp < a, lambda: np.add.accumulate(a), lambda: np.exp(a, out=ramp)):
        with pytest.raises(wf.InputError, match="apply"):
            refused()


def test_a_standardised_effect_is_cohens_d(fit):
    y, b = DATA["y"], DATA["group"] == "b"
    gap = y[b].mean(axis=0) - y[~b].mean(axis=0)
    total = np.sqrt((y[b].var(axis=0, ddof=1) + y[~b].var(axis=0, ddof=1)) / 2)
    within = np.sqrt(y.reshape(30, 4, -1).var(axis=1, ddof=1).mean(axis=0))
    np.testing.assert_allclose(fit.standardised("group").mean(), gap / total, rtol=0.07, atol=0.05)
    np.testing.assert_allclose(
        fit.standardised("group", "residual").mean(), gap / within, rtol=0.07, atol=0.05
    )
    np.testing.assert_allclose(
        fit.standardised(2 * fit.effect("group")).draws, fit.standardised({"group[T.b]": 2}).draws
    )


def test_a_covariance_curve_has_the_spread_of_the_inverse_wishart():
    y = np.random.default_rng(0).normal(size=(80, 8)).cumsum(axis=1)
    fit = wf.fit("y ~ 1", {"y": y}, transform="identity", threads=1, **QUICK | {"draws": 1500})
    curve = fit.covariance_curve(2)
    np.testing.assert_allclose(curve.mean(), fit.covariance()[2], rtol=1e-5)
    np.testing.assert_allclose(curve.draws[..., 2], fit.variance().draws[..., 2], rtol=1e-5)
    exact = stats.invwishart(79 + 7, 79 * np.cov(y.T)).rvs(4000, random_state=0)[:, 2]
    np.testing.assert_allclose(curve.sd(), exact.std(axis=0), rtol=0.12)


def test_other_covariance_curves_have_the_surface_as_their_mean(fit):
    independent = wf.fit("y ~ group + (1|subject)", DATA, dependence=False, threads=1, **QUICK)
    table = pd.DataFrame({"subject": DATA["subject"], "t": DATA["x"], "y": DATA["y"][:, 0]})
    sparse = wf.fit_sparse("y ~ 1 + (1|subject)", table, "t", threads=1, **QUICK | {"draws": 50})
    for fitted in (fit, independent, sparse):
        curve = fitted.covariance_curve(fitted.grid[5], "subject")
        np.testing.assert_allclose(curve.mean(), fitted.covariance("subject")[5], atol=1e-6)
        np.testing.assert_allclose(curve.draws[..., 5], fitted.variance("subject").draws[..., 5], atol=1e-6)
    with pytest.raises(wf.InputError, match="only if the fit has channels"):
        fit.covariance_curve(3, channel="hip")
