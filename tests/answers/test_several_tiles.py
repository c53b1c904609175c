"""Results are put together from tiles, so they must not depend on how the work was cut."""

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import small_study
from wavefmm.fitters.coefficients.sampler.general import GeneralPlan
from wavefmm.fitters.coefficients.sampler.pooled import PooledPlan


@pytest.mark.parametrize("likelihood", ["gaussian", "student"])
def test_narrow_tiles_change_results_only_by_monte_carlo_error(likelihood, monkeypatch):
    data = small_study(points=64)
    data["y"][5, 40:] += 3

    def answers():
        fit = wf.fit("y ~ group + (1|subject)", data, likelihood=likelihood, chains=2, warmup=200, seed=1)
        curves = fit.effect("group").mean(), fit.random_effects("subject")[3].mean(), fit.fitted().ravel()
        sizes = fit.variance().mean(), fit.outliers()["score"], [fit.loo(draws=400).elpd_loo]
        return len(fit._fitter.tiles), np.concatenate(curves), np.concatenate(sizes)

    whole = answers()
    for plan in (GeneralPlan, PooledPlan):
        monkeypatch.setattr(plan, "tile_width", 16)
    cut = answers()
    assert (whole[0], cut[0]) == (1, 3)
    np.testing.assert_allclose(cut[1], whole[1], atol=0.08)  # four standard errors of the noisiest
    np.testing.assert_allclose(cut[2], whole[2], rtol=0.08)
