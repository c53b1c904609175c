import numpy as np
import pytest
from scipy import signal, special

from wavefmm.posterior.convergence import ess_bulk, ess_tail, rhat
from wavefmm.posterior.psis import psis_loo

az = pytest.importorskip("arviz")


@pytest.mark.parametrize(("chains", "draws", "rho"), [(4, 500, 0.0), (2, 301, 0.9), (3, 200, -0.5)])
def test_rhat_and_ess(chains, draws, rho):
    values = signal.lfilter([1], [1, -rho], np.random.default_rng(1).standard_t(3, (3, chains, draws)))
    values[1] *= np.abs(values[1]) > 1  # ties, as a spike and slab gives
    values[2, 0] += 1
    np.testing.assert_allclose(rhat(values), [az.rhat(one) for one in values], rtol=1e-9)
    np.testing.assert_allclose(ess_bulk(values), [az.ess(one) for one in values], rtol=1e-9)
    np.testing.assert_allclose(ess_tail(values), [az.ess(one, method="tail") for one in values], rtol=1e-9)


@pytest.mark.parametrize("draws", [10, 100, 4000])
def test_psis(draws):
    values = -(np.random.default_rng(2).normal(size=(5, draws)) ** 2) * np.c_[[0.01, 0.2, 0.5, 3, 400]]
    weights, k = az.psislw(-values)
    left, fitted, own_k = psis_loo(values)
    np.testing.assert_allclose(own_k[:4], k[:4], rtol=1e-7)
    assert own_k[4] > 1
    np.testing.assert_allclose(left[:4], special.logsumexp(weights + values, axis=1)[:4], rtol=1e-7)
    np.testing.assert_allclose(fitted, special.logsumexp(values, axis=1) - np.log(draws))
