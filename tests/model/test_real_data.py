import pandas as pd

import wavefmm as wf
from support.external import real_data, run_r


def effect_diagnostics(fit):
    return fit.diagnostics(points=256).loc[fit.effect_names]


def test_the_colon_result_of_morris_and_carroll():
    fit = wf.fit("y ~ diet*C(time) + (1|rat)", pd.read_csv(real_data("colon.csv")), seed=1)
    gap = fit.mean_curve(diet="fish", time=12) - fit.mean_curve(diet="corn", time=12)
    assert 9 < gap.mean()[-1] < 18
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
