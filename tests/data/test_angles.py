"""Angles that wrap are noticed, and unwrapped on request. The data are simulated."""

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import QUICK
from tests.helpers.tables import curves_of

GROUP = np.arange(24) % 2
NOISE = np.random.default_rng(0).normal(0, 2, (24, 32))
ANGLES = 175 + 20 * np.sin(np.linspace(0, 6, 32)) + 10 * GROUP[:, None] + NOISE


def wrapped(angles, start=-180):
    return (angles - start) % 360 + start


@pytest.mark.parametrize(
    ("values", "unit"),
    [
        (wrapped(ANGLES), "degrees"),
        (wrapped(ANGLES - 180, 0), "degrees"),
        (np.radians(wrapped(ANGLES)), "radians"),
        (wrapped(175 + 10 * GROUP[:, None] + NOISE / 4), "degrees"),  # no curve crosses by itself
    ],
)
def test_wrapping_is_noticed(values, unit):
    with pytest.warns(wf.DataWarning, match=f"unwrap='{unit}'"):
        curves_of({"y": values})


@pytest.mark.filterwarnings("error")
def test_other_curves_pass_without_a_word():
    rng = np.random.default_rng(1)
    others = [ANGLES, rng.uniform(-3.1, 3.1, (24, 32)), 6.0 * (NOISE > 3), rng.integers(0, 7, (24, 32))]
    for values in others:
        np.testing.assert_array_equal(curves_of({"y": values}).values, values)
    np.testing.assert_array_equal(curves_of({"y": wrapped(ANGLES)}, unwrap=False).values, wrapped(ANGLES))


def test_unwrapping_steps_over_gaps_and_comes_before_resampling():
    gaps = np.where(NOISE > 3, np.nan, ANGLES)
    for values, options in [(gaps, {}), (ANGLES, {"resample": 50})]:
        found = curves_of({"y": wrapped(values)}, unwrap=360, **options).values
        turns = (found - curves_of({"y": values}, **options).values) / 360
        np.testing.assert_allclose(turns[~np.isnan(turns)], np.round(np.nanmean(turns)), atol=1e-12)


def test_an_effect_of_ten_degrees_is_found_and_new_curves_are_unwrapped_alike(tmp_path):
    data = {"y": wrapped(ANGLES), "g": GROUP}
    fit = wf.load(wf.fit("y ~ g", data, unwrap="degrees", prior="flat", **QUICK).save(tmp_path / "fit"))
    assert fit.effect("g").average().mean() == pytest.approx(10, abs=0.5)
    np.testing.assert_allclose(fit.log_density(data), fit.log_density(data | {"y": ANGLES + 720}))
    with pytest.raises(wf.InputError, match="'degrees', 'radians'"):
        wf.Model("y ~ g", data, unwrap=True)
