import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import real_data, run_r


def effect_diagnostics(fit):
    return fit.diagnostics(points=256).loc[fit.effect_names]


def test_the_colon_result_of_morris_and_carroll():
    fit = wf.fit("y ~ diet*C(time) + (1|rat)", pd.read_csv(real_data("colon.csv")), seed=1)
    gap = fit.mean_curve(diet="fish", time=12) - fit.mean_curve(diet="corn", time=12)
    assert 11 < gap.mean()[-1] < 19
    assert gap.probability(above=0)[-1] >= 0.99
    table = effect_diagnostics(fit)
    assert table["rhat"].max() <= 1.01
    assert table["ess_bulk_median"].median() >= 0.7 * 4000


def test_photometry_with_a_correlated_slope_mixes():
    fit = wf.fit("Y ~ treatment + (treatment|id)", pd.read_csv(real_data("photometry.csv")), seed=1)
    assert effect_diagnostics(fit)["rhat"].max() <= 1.02


def test_tract_profiles_with_missing_points_mix():
    code = f"load('{real_data('dti.RData')}'); with(DTI, data.frame(ID, case, sex, unclass(rcst)))"
    table = pd.DataFrame(run_r(code, pd.DataFrame({"unused": [1]})))
    assert effect_diagnostics(wf.fit("rcst ~ case + sex + (1|ID)", table, seed=1))["rhat"].max() <= 1.02


def growth():
    table = pd.read_csv(real_data("growth.csv"))
    return table.filter(regex="^y_").to_numpy(), table["sex"].to_numpy() == "M"


def plantar():
    with np.load(real_data("plantar2d.npz")) as file:
        return file["Y"], file["group"] == file["group"][0]


@pytest.mark.parametrize("study", [growth, plantar])
def test_the_sd_is_the_standard_error_of_least_squares(study):
    y, group = study()
    draws = wf.fit("y ~ g", {"y": y, "g": 1 * group}, prior="flat", seed=1).effect("g").draws
    varies = y.std(axis=0) > 0
    y, draws = (
        np.c_[sample, sample.mean(axis=1)] for sample in (y[:, varies], np.concatenate(draws)[:, varies])
    )
    pooled = sum(y[members].var(axis=0) * members.sum() for members in (group, ~group)) / (len(y) - 2)
    ratios = draws.std(axis=0) / np.sqrt(pooled * (1 / group.sum() + 1 / (~group).sum()))
    close = (ratios > 0.85) & (ratios < 1.3)
    assert close.mean() >= 0.9 and close[-1]


def test_predicted_growth_curves_are_like_real_ones():
    y, boys = growth()
    new = wf.fit("y ~ g", {"y": y, "g": 1 * boys}, seed=1).predict({"g": [0, 1]})
    lower, upper = (limit[1 * boys] for limit in new.interval())
    assert 0.92 <= ((lower <= y) & (y <= upper)).mean() <= 0.98
    assert np.diff(new[1].draws).std(axis=(0, 1)).mean() < 1.3 * np.diff(y[boys]).std(axis=0).mean()
