"""What is no measurement is reported, and clean curves raise no alarm."""

import warnings

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import real_data
from wavefmm.data.channels import find_response
from wavefmm.data.screening import screen

RNG = np.random.default_rng(5)
#: Simulated fluorescence, which grows.
GROWTH = 2000 + 3e4 * RNG.uniform(0.5, 1, (10, 1)) / (1 + np.exp(-np.linspace(-4, 4, 24)))
GROWTH += RNG.normal(0, 50, GROWTH.shape)
CLOCK = 899.7 * np.arange(24) + RNG.uniform(0, 2, 24)
THERMOSTAT = RNG.normal(37, 0.1, 24)


def alarms(data, response="y", bound=(), channels=None, **layout):
    with warnings.catch_warnings(record=True) as seen:
        warnings.simplefilter("ignore")
        curves = find_response(data, response, bound, channels, None, **layout)
        warnings.simplefilter("always")
        screen(curves, response)
    return " ".join(str(warning.message) for warning in seen)


def test_rows_of_times_and_temperatures_are_named():
    labels = ["Zeit", "Temperatur", *"ABCDEFGHIJ"]
    message = alarms({"y": np.vstack([CLOCK, THERMOSTAT, GROWTH]), "well": labels})
    assert "curve 1 ('Zeit') rises" in message and "curve 2 ('Temperatur') stays level" in message
    assert "curve 11 stays level" in alarms({"y": np.vstack([GROWTH / 3e4, THERMOSTAT])})


def test_a_row_that_repeats_an_uneven_grid_is_named():
    grid = np.geomspace(1, 500, 24)
    assert "curve 11 rises" in alarms({"y": np.vstack([GROWTH, grid])}, grid=grid)


@pytest.mark.parametrize(("code", "centre"), [(0, 700), (-1, 700), (32767, 700), (0, -500)])
def test_a_code_for_a_gap_is_named(code, centre):
    curves = centre + RNG.normal(0, 150, (20, 1)) + np.cumsum(RNG.normal(0, 5, (20, 50)), axis=1)
    assert not alarms({"y": curves})
    curves[3, 10:14] = curves[8, 44:] = code
    assert f"exactly {code} at 10 points, in 2 of 20" in alarms({"y": curves})
    assert f"exactly {code}" in alarms(
        {"y": np.stack([curves + RNG.normal(size=(20, 50)), curves], 1)}, channels=True
    )


def test_floors_ceilings_lines_and_rounding_raise_no_alarm():
    for curves in (
        np.clip(GROWTH, 2500, 2e4),
        np.outer(RNG.normal(size=12), np.arange(20)),
        np.round(RNG.normal(0, 10, (30, 40))),
        RNG.gamma(0.8, 5, (30, 40)) * (RNG.random((30, 40)) < 0.7),
        np.pad(GROWTH, [(0, 0), (3, 3)]),
        np.where(np.arange(240).reshape(10, 24) // 3 == 10, 123_456, GROWTH),
    ):
        assert not alarms({"y": curves})


@pytest.mark.parametrize(
    ("name", "response"),
    [("growth.csv", "y"), ("pinch.csv", "force"), ("sofa.csv", "y"), ("nhanes_days.csv.gz", "count")],
)
def test_real_curves_raise_no_alarm(name, response):
    assert not alarms(pd.read_csv(real_data(name)), response)


def test_a_model_looks_at_its_curves():
    with pytest.warns(wf.DataWarning, match="may be no curves"):
        wf.Model("y ~ 1", {"y": np.vstack([GROWTH, CLOCK])})
