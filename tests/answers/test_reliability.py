"""Reliability, against lme4's variances."""

import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.external import real_data, run_r
from tests.helpers.studies import QUICK, small_study

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.ConvergenceWarning")


def test_it_agrees_with_lme4_on_real_scans():
    scans = wf.read(real_data("dti.RData"))
    scans = scans[scans.filter(regex="^cca").notna().all(axis=1)]
    y = scans.filter(regex="^cca").to_numpy()
    table = scans[["ID", "case"]].assign(point=y[:, 50], average=np.trapezoid(y[:, 10:31]) / 20)
    code = """lapply(c("point", "average"), function(y)
        as.data.frame(VarCorr(lmer(d[[y]] ~ case + (1|ID), d)))$vcov)"""
    at_point, of_average = run_r(code, table, "lme4")
    fit = wf.fit("y ~ case + (1|ID)", {"y": y, **table}, **QUICK)
    curves = fit.reliability("ID")
    window = fit.reliability("ID", (10, 30))
    for (between, within), icc, sem, change in [
        (at_point, curves.icc.at(50), curves.sem.at(50), curves.detectable_change.at(50)),
        (of_average, window.icc, window.sem, window.detectable_change),
    ]:
        assert icc.mean() == pytest.approx(between / (between + within), abs=0.015)
        assert sem.mean() == pytest.approx(within**0.5, rel=0.03)
        assert change.mean() == pytest.approx(2.772 * within**0.5, rel=0.03)
    assert len(curves.plot()) == 3


def test_a_windows_interval_is_that_of_the_f_distribution():
    from scipy import stats

    data = small_study(subjects=30)
    average = (np.trapezoid(data["y"][:, 20:26]) / 5).reshape(30, 4)
    ratio = 4 * average.mean(axis=1).var(ddof=1) / average.var(axis=1, ddof=1).mean()
    limits = ratio / stats.f(29, 90).ppf([0.975, 0.025])
    found = wf.fit("y ~ 1 + (1|subject)", data, **QUICK).reliability("subject", (20, 25)).icc.interval()
    np.testing.assert_allclose(found, (limits - 1) / (limits + 3), atol=0.06)


def test_sites_count_as_subjects_and_raters_as_error():
    rng = np.random.default_rng(1)
    table = pd.DataFrame({"subject": np.repeat(np.arange(24), 4), "rater": np.tile(np.arange(4), 24)})
    table["site"] = table["subject"] // 4
    y = sum(rng.normal(size=(24, 8))[table[name]] for name in table) + rng.normal(size=(96, 8))
    fit = wf.fit("y ~ (1|site) + (1|subject) + (1|rater)", {"y": y, **table}, **QUICK)
    expected = fit.variance_share("site") + fit.variance_share("subject")
    np.testing.assert_allclose(fit.reliability("subject").icc.draws, expected.draws)
    for arguments, words in [
        (["person"], "person"),
        (["subject", (2, 80)], "grid runs"),
        (["subject", 3], "start"),
    ]:
        with pytest.raises(wf.InputError, match=words):
            fit.reliability(*arguments)
