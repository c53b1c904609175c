"""The elementary functions that kernels use in place of the C library's."""

import numpy as np

from wavefmm.support.kernels import exp, log


def test_exp_and_log_are_numpys():
    for x in np.random.default_rng(0).uniform(-1, 1, 500) ** 3 * 700:
        np.testing.assert_allclose([exp(x), log(np.exp(x))], [np.exp(x), x], rtol=1e-12, atol=1e-15)
    assert 0 < exp(-1e9) < 1e-300 and 1e300 < exp(1e9) < np.inf
