"""No default depends on the units or the origin of the data."""

from functools import cache

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import small_study
from wavefmm.posterior.convergence import ess_bulk

DATA = small_study()
MODELS = {
    "default": ("y ~ group * x + (1|subject)", {}),
    "empirical": ("y ~ group * x + (1|subject)", {"prior": wf.SpikeSlab("normal", "empirical")}),
    "neg": ("y ~ group * x + (x|subject)", {"likelihood": "neg"}),
    "student": ("y ~ group * x + (1|subject)", {"likelihood": "student"}),
}


@cache
def answers(model, times=1.0, plus=0.0, x_times=1.0, seed=1):
    """Draws of three curves, brought back to the original units, as (points, chain, draw).

    They are left in the chains' order, which tells their Monte Carlo error. Joining them is tested below.
    """
    formula, options = MODELS[model]
    data = DATA | {"y": DATA["y"] * times + plus, "x": DATA["x"] * x_times}
    fit = wf.fit(
        formula, data, chains=2, warmup=100, draws=400, seed=seed, threads=1, dependence=False, **options
    )
    curves = (
        (fit.effect("Intercept") - plus) / times,
        fit.effect("x") * x_times / times,
        fit.variance() / times**2,
    )
    return np.concatenate([np.moveaxis(curve.draws, 2, 0) for curve in curves])


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize(
    "change", [{"times": 1e-6}, {"times": 1e6}, {"plus": 1e6}, {"x_times": 1e5}], ids=str
)
def test_units_change_the_answer_only_by_monte_carlo_error(model, change):
    sides = answers(model), answers(model, seed=2, **change)
    centre = sides[0].mean(axis=(1, 2), keepdims=True)
    for first, second in (sides, [abs(side - centre) for side in sides]):
        error = np.sqrt(sum(side.var(axis=(1, 2)) / ess_bulk(side) for side in (first, second)))
        assert (abs(first.mean(axis=(1, 2)) - second.mean(axis=(1, 2))) / error).max() < 5


@pytest.mark.parametrize("times", [2.0**-30, 2.0**30])
@pytest.mark.parametrize("model", ["default", "neg"])
def test_joining_is_free_of_units(model, times):
    """Powers of two leave the chains as they are, so the joint draws must be the same too."""
    (formula, options), found = MODELS[model], []
    for scale in (1.0, times):
        data = DATA | {"y": DATA["y"] * scale, "x": DATA["x"] / scale}
        fit = wf.fit(formula, data, chains=2, warmup=20, draws=50, seed=1, **options)
        found.append([fit.effect("x").draws / scale**2, fit.variance("subject").draws / scale**2])
    np.testing.assert_allclose(*found, rtol=1e-5, atol=1e-6)
