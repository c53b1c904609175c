"""No answer depends on the origin or the unit of a covariate."""

import numpy as np
import pytest
from hypothesis import given, settings, strategies as st

import wavefmm as wf
from tests.helpers.studies import QUICK, bump, small_study

DATA = small_study(subjects=16, points=16)
DATA["z"] = np.random.default_rng(1).normal(size=64)
DATA["y"] += (
    0.25 * np.outer(DATA["x"], bump(16))
    + 0.7 * DATA["x"][:, None] * np.random.default_rng(2).normal(size=(16, 16))[DATA["subject"]]
)
#: Fixed terms, with all those that contain x.
FIXED = {
    "group + x": ["x"],
    "group * x": ["x", "group:x"],
    "x * z": ["x", "x:z"],
    "group + x + I(x^2)": ["x", "I(x^2)"],
    "z + I(x*x) + x + I(x*z)": ["x", "I(x*x)", "I(x*z)"],
    "group * (x + I(x**2))": ["x", "I(x**2)", "group:x", "group:I(x**2)"],
}
MOVES = st.tuples(st.sampled_from([-40.0, 5.0, 2010.0]), st.sampled_from([1e-3, -1.0, 12.0]))


def answers(fixed, random, moves):
    def moved(name, values):
        return (values + moves[name][0]) * moves[name][1]

    data = DATA | {name: moved(name, DATA[name]) for name in moves}
    fit = wf.fit(f"y ~ {fixed} + {random}", data, **QUICK | {"draws": 600, "threads": 1})
    gap = fit.mean_curve(x=moved("x", 1.0)) - fit.mean_curve(x=moved("x", -0.5))
    slope = fit.variance("subject", "x").mean() * moves["x"][1] ** 2 if "x" in random else np.ones(16)
    return fit.test(FIXED[fixed]).p_value, gap.mean(), gap.sd(), slope


@settings(max_examples=12)
@given(
    st.sampled_from(list(FIXED)),
    st.sampled_from(["(1|subject)", "(x|subject)", "(x + z|subject)"]),
    MOVES,
    MOVES,
)
def test_tests_contrasts_and_slope_variances_are_the_same(fixed, random, x, z):
    p, mean, sd, slope = answers(fixed, random, {"x": (0.0, 1.0), "z": (0.0, 1.0)})
    found = answers(fixed, random, {"x": x, "z": z})
    # Some 400 effective draws give a mean to 0.05 sd, an sd to 4%, and a p-value to its binomial error.
    assert abs(found[0] - p) < 4 * np.sqrt(2 * (p + 0.01) / 400)
    assert (np.abs(found[1] - mean) < 0.25 * sd).all()
    np.testing.assert_allclose(found[2], sd, rtol=0.2)
    np.testing.assert_allclose(found[3], slope, rtol=0.2)


def test_the_slope_variance_of_calendar_years():
    fit = wf.fit("y ~ x + (x|subject)", DATA | {"x": DATA["x"] + 2010}, **QUICK)
    assert fit.variance("subject", "x").mean().mean() == pytest.approx(0.49, rel=0.3)


@pytest.mark.parametrize("formula", ["y ~ I(x > 0.5)", "y ~ x + I(x > 0.5)"])
def test_a_factor_made_from_a_number_is_averaged_evenly(formula):
    fit = wf.fit(formula, DATA, **QUICK)
    weights = {"Intercept": 1, "I(x > 0.5)": 0.5} | ({"x": DATA["x"].mean()} if "x +" in formula else {})
    np.testing.assert_allclose(fit.mean_curve().draws, fit.contrast(weights).draws, atol=1e-9)
