"""The generators that kernels use, against their exact distributions."""

import numpy as np
import pytest
from scipy import stats

from wavefmm.support.variates import fill_gamma, fill_normal, fill_normal_where, fill_uniform


def drawn(fill, calls, length):
    rng, values = np.random.Generator(np.random.SFC64(1)), np.empty((calls, length))
    for row in values:
        fill(row, rng)
    return values


@pytest.mark.parametrize(("calls", "length"), [(4, 1_000_001), (100_000, 7)])
def test_normals_are_normal_into_the_tails(calls, length):
    values = drawn(fill_normal, calls, length).ravel()
    edges = np.r_[-np.inf, np.linspace(-4, 4, 81), np.inf]
    assert (
        stats.chisquare(np.histogram(values, edges)[0], np.diff(stats.norm.cdf(edges)) * values.size)[1]
        > 0.001
    )
    assert abs(values.var() - 1) < 4 * np.sqrt(2 / values.size)


@pytest.mark.parametrize(("fill", "cdf"), [(fill_normal, stats.norm.cdf), (fill_uniform, stats.uniform.cdf)])
def test_values_are_independent_within_a_call_and_between_calls(fill, cdf):
    shares = cdf(drawn(fill, 100_000, 6))
    assert shares.min() > 0 and shares.max() <= 1
    cells = (np.hstack([shares[::2], shares[1::2]]) * 8).astype(int)
    pairs = zip(*np.triu_indices(12, 1), strict=True)
    assert min(stats.chisquare(np.bincount(8 * cells[:, a] + cells[:, b]))[1] for a, b in pairs) > 1e-4


def test_normals_go_only_where_they_are_wanted():
    marks = np.array([0.0, 2, 0, 0, 1, 1, 0])
    values = drawn(lambda row, rng: fill_normal_where(row, marks, rng), 20_000, 7)
    np.testing.assert_allclose(np.cov(values.T), np.diag(marks > 0), atol=0.04)
    assert not values[:, marks == 0].any()


@pytest.mark.parametrize("shape", [1.0, 2.5, 400.0])
def test_gammas_have_their_distribution(shape):
    values = drawn(lambda row, rng: fill_gamma(np.full(1000, shape), row, np.empty(1000), rng), 300, 1000)
    assert stats.kstest(values.ravel(), stats.gamma(shape).cdf).pvalue > 0.001
