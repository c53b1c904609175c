"""Second modes, stretches with no data, and chains that disagree."""

import numpy as np
import pytest
from scipy import special, stats

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study
from wavefmm.answers.annealing import log_integral
from wavefmm.fitters.coefficients.sampler import pooled


def test_uneven_odd_gaps_do_not_trap_the_correlation():
    rng, g = np.random.default_rng(0), np.repeat(np.arange(20), 6)
    days = np.cumsum(rng.choice([6, 7, 8], (20, 6)), axis=1)
    y = np.vstack([np.linalg.cholesky(0.97 ** abs(d[:, None] - d)) @ rng.normal(size=(6, 16)) for d in days])
    data = {"y": y, "g": g, "day": days.ravel()}
    fit = wf.fit("y ~ 1", data, correlation=wf.AR1("day", within="g"), **QUICK | {"chains": 4})
    assert fit.correlation_parameters()["lower"].item() > 0.95


def test_a_variance_does_not_linger_near_zero():
    """A walk on the log scale leaves the worst of these points under 300 effective draws."""
    rng, g = np.random.default_rng(0), np.arange(100) // 5
    y = 0.6 * rng.normal(size=(20, 128))[g] + rng.normal(size=(100, 128))
    fit = wf.fit("y ~ 1 + (1|g)", {"y": y, "g": g}, transform="identity", prior="flat", seed=0)
    assert fit.diagnostics().loc["variance(g)", "ess_bulk"] > 500


def test_chains_start_apart_in_every_parameter():
    data = small_study()
    data["y"][0, :3] = np.nan
    options = {"likelihood": "student", "correlation": wf.AR1("visit", "subject"), "dependence": False}
    graph = wf.Model("y ~ x + (x|subject)", data, **options)._job.graph
    tile = graph.problem(graph.response.coefficients).prepare(0)
    first, second = (tile.start(np.random.default_rng(seed)).state for seed in (0, 1))
    for name in (
        "precision.0",
        "correlation.0",
        "df.0",
        "df.1",
        "imputed",
        "prior.slab_width",
        "prior.included",
    ):
        assert (first[name] != second[name]).any(), name
    correlations = [
        p[0, 0, 1] / np.sqrt(p[0, 0, 0] * p[0, 1, 1]) for p in (first["precision.1"], second["precision.1"])
    ]
    assert np.abs(np.subtract(*correlations)).mean() > 0.1


def test_fit_warns_when_the_chains_of_a_variance_disagree(monkeypatch):
    monkeypatch.setattr(pooled, "_update_variances", lambda *arguments: None)
    with pytest.warns(wf.ConvergenceWarning, match=r"R-hat .* for variance\("):
        wf.fit("y ~ 1", small_study(), **QUICK)


def test_an_effect_with_no_data_over_a_stretch_is_named_and_not_bounded():
    data = small_study(subjects=24, visits=1)
    data["y"][data["group"] == "b", 24:] = np.nan
    with pytest.warns(wf.DataWarning, match=r"nothing of group\[T.b\] at 24 to 31") as caught:
        fit = wf.fit("y ~ group", data, **QUICK)
    effect, lost = fit.effect("group"), np.arange(32) >= 24
    for values in (effect.mean(), *effect.band(), effect.simbas(), fit.mean_curve(group="b").sd()):
        np.testing.assert_array_equal(np.isnan(values), lost)
    assert len(caught) == 1 and np.isfinite(fit.mean_curve(group="a").sd()).all()
    assert fit.test("group").regions["end"].between(8, 20).all() and "positive at" in str(fit.summary())
    assert fit.diagnostics()["rhat"].max() < 1.2 and len(fit.plot())


def test_two_values_that_tie_do_not_pin_a_point():
    y = np.random.default_rng(0).integers(4, 10, (40, 12)).astype(float)
    y[2:, -1], y[:2, -1] = np.nan, 7
    assert wf.fit("y ~ 1", {"y": y}, **QUICK).effect("Intercept").sd()[-1] > 0.1


def test_heavy_tailed_densities_with_many_points_missing():
    rng = np.random.default_rng(0)
    options = {"transform": "identity", "prior": "flat", "likelihood": wf.StudentT(3), "dependence": False}
    fit = wf.fit("y ~ 1", {"y": rng.standard_t(3, (60, 128))}, **options, **QUICK)
    mean, variance = (curve.draws.reshape(-1, 128) for curve in (fit.effect("Intercept"), fit.variance()))
    new = rng.standard_t(3, (1, 128))
    each = special.logsumexp(stats.t.logpdf(new, 3, mean, np.sqrt(variance / 3)), axis=0) - np.log(len(mean))
    new[:, :100] = np.nan
    assert fit.log_density({"y": new})[0] == pytest.approx(each[100:].sum(), abs=1e-3)


def test_annealing_integrates_forty_heavy_tailed_dimensions():
    """Each gap ties two Cauchy coefficients, whose convolution is a Cauchy of twice the scale."""
    rng = np.random.default_rng(0)
    start, basis = rng.normal(size=80), np.kron(np.eye(40), [1.0, -1.0])
    found = log_integral(stats.cauchy.logpdf, start, basis, (np.zeros(80), np.full(80, 2.0)), rng)
    assert found == pytest.approx(stats.cauchy.logpdf(start[::2] + start[1::2], scale=2).sum(), abs=1.0)
