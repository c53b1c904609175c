"""A large fit is kept small, and gives the answers that it would have given in full."""

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.stores import assert_same_draws
from tests.helpers.studies import small_study
from wavefmm.answers import leave_out_curves as cross_validation
from wavefmm.fitters.coefficients.sampler import compaction
from wavefmm.posterior import stream
from wavefmm.support import cores

pytestmark = pytest.mark.filterwarnings("ignore::wavefmm.DataWarning", "ignore::wavefmm.ConvergenceWarning")
FORMULA, RUN = "y ~ group + x + (1|subject)", {"chains": 2, "warmup": 50, "draws": 600, "seed": 1}


@pytest.mark.parametrize("options", [{}, {"likelihood": "neg"}, {"likelihood": "neg", "dependence": False}])
def test_a_compact_fit_has_the_same_answers_in_less_room(options, monkeypatch, tmp_path):
    data = small_study()
    data["y"][2, 4:9] = np.nan
    full = wf.fit(FORMULA, data, **options, **RUN)
    monkeypatch.setattr(compaction, "_LEAST_VALUES", 0)
    small = wf.fit(FORMULA, data, **options, **RUN)
    assert_same_draws(small, wf.fit(FORMULA, data, **options, **RUN, store=tmp_path / "store"))
    assert small.save(tmp_path / "small").stat().st_size < 0.6 * full.save(tmp_path / "full").stat().st_size
    lazy = wf.load(tmp_path / "small", lazy=True)
    curves = {  # with the error that is allowed, in sds: the last two come from a third of the draws
        (lambda fit: fit.effect("group")): 0.02,
        (lambda fit: fit.variance("subject")): 0.02,
        (lambda fit: fit.random_effects("subject")[3]): 0.25,
        (lambda fit: fit.imputed(2).at(6)): 0.25,
    }
    for curve, error in curves.items():
        right, compact_curve = curve(full), curve(small)
        assert np.all(
            np.abs(compact_curve.draws.mean(axis=(0, 1)) - right.draws.mean(axis=(0, 1)))
            < error * right.draws.std(axis=(0, 1))
        )
        np.testing.assert_allclose(
            compact_curve.draws.std(axis=(0, 1)), right.draws.std(axis=(0, 1)), rtol=error
        )
        np.testing.assert_array_equal(curve(lazy).draws, compact_curve.draws)
    np.testing.assert_array_equal(small.inclusion("x"), full.inclusion("x"))
    np.testing.assert_allclose(small.outliers()["score"], full.outliers()["score"], rtol=0.06)
    assert small.loo().elpd_loo == pytest.approx(full.loo().elpd_loo, abs=10)


def test_collinear_effects_are_not_rounded(monkeypatch):
    data = small_study()
    data["twin"] = data["x"] + 0.01 * data["visit"]
    full = wf.fit("y ~ x + twin", data, **RUN)
    monkeypatch.setattr(compaction, "_LEAST_VALUES", 0)
    both = [fit.contrast("x + twin").sd() for fit in (full, wf.fit("y ~ x + twin", data, **RUN))]
    np.testing.assert_allclose(*both, rtol=0.002)


def test_loo_smooths_only_the_unsteady_densities_of_a_large_fit(monkeypatch):
    fit = wf.fit(FORMULA, small_study(subjects=40), **RUN)
    monkeypatch.setattr(cross_validation, "_SMOOTHED_VALUES", np.inf)
    every = fit.loo()
    monkeypatch.setattr(cross_validation, "_SMOOTHED_VALUES", 0)
    some = fit.loo()
    assert some.elpd_loo != every.elpd_loo
    np.testing.assert_allclose(some.pointwise["elpd_loo"], every.pointwise["elpd_loo"], atol=0.01)


def test_statistics_do_not_depend_on_the_number_of_cores(monkeypatch):
    monkeypatch.setattr(stream, "_FEWEST_TO_SHARE", 0)
    found = []
    for count in (1, 3):
        monkeypatch.setattr(cores, "usable_cores", lambda count=count: count)
        fit = wf.fit(FORMULA, small_study(), **RUN)
        found.append([*fit.effect("x").band(), *fit.effect("x").interval(), fit.test("group").simbas])
    np.testing.assert_array_equal(*found)
