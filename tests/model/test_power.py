"""Simulated studies have the pilot's design and variances, and their power is a t test's where it must be."""

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study
from wavefmm.answers.fit import fitter_of
from wavefmm.model.power import Pilot

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


def test_flat_curves_have_the_power_of_a_t_test():
    rng = np.random.default_rng(1)
    heights = rng.normal(size=100)
    y = (heights / heights.std())[:, None] + rng.normal(0, 0.01, (100, 4))
    pilot = wf.fit("y ~ arm", {"y": y, "arm": np.arange(100) % 2}, **QUICK)
    found = pilot.power("arm", 20, effect=1.1, replicates=80)
    exact = stats.nct(18, 1.1 * np.sqrt(5)).sf(stats.t(18).ppf(0.975))
    assert abs(found["power"][0] - exact) < 3 * found["se"][0] < 0.17


def test_a_simulated_study_has_the_pilots_slopes_and_shares_its_items():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"id": np.repeat(np.arange(60), 8), "item": np.tile(np.arange(8), 60)})
    table["x"] = table["item"] % 2 * 3.0
    table["arm"] = np.where(table["id"] < 20, "a", "b")
    y = rng.normal(size=(60, 4))[table["id"]] * (1 + table[["x"]].to_numpy()) + rng.normal(0, 0.5, (480, 4))
    fitter = fitter_of(wf.fit("y ~ arm + (x|id) + (1|item)", {"y": y, **table}, **QUICK))
    pilot = Pilot(fitter, None, np.zeros((2, 4)))
    curves, covariates = pilot.study(900, rng)
    data = pd.DataFrame(covariates)
    assert data.groupby("arm")["id"].nunique().tolist() == [300, 600] and data["item"].nunique() == 8
    for x in (0, 3):
        assert curves[data["x"] == x].var() == pytest.approx(y[table["x"] == x].var(), rel=0.15)


@pytest.mark.filterwarnings("ignore:The model understates")
def test_a_pilot_that_lacks_a_slope_is_told_that_its_power_is_too_high():
    data = small_study(subjects=20, visits=12)
    data["y"] = data["y"] + (data["x"] * np.random.default_rng(1).normal(size=20)[data["subject"]])[:, None]
    with pytest.warns(wf.ModelWarning, match="too high"):
        wf.fit("y ~ x + (1|subject)", data, **QUICK).power("x", 8, 0.1, replicates=1)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        (["group", 1], "at least 2"),
        (["group", 2, 1.0], "n=2 cannot be fitted"),
        (["grop", 10], "group"),
        (["group", 10, np.ones(5)], r"shape \(32,\)"),
    ],
)
def test_bad_input_is_refused(arguments, words):
    with pytest.raises(wf.InputError, match=words):
        wf.fit("y ~ group", small_study(), **QUICK).power(*arguments)
