"""The subspaces and the marginal likelihood, against dense algebra."""

import numpy as np
import pytest
from scipy import linalg, stats

from wavefmm.fitters.sparse.lanes import integrate_effects
from wavefmm.fitters.sparse.splines import Splines, Subspaces
from wavefmm.fitters.sparse.subjects import Subjects

BREAKPOINTS = np.array([0.1, 0.15, 0.5, 0.8])


@pytest.mark.parametrize("degree", [1, 2, 3])
@pytest.mark.parametrize("selected", [[0, 0, 0, 0], [0, 1, 0, 1], [1, 1, 1, 0], [1, 1, 1, 1]])
def test_a_subspace_is_the_splines_on_the_selected_breakpoints(degree, selected):
    times, selected = np.linspace(0, 1, 60), np.array(selected, dtype=bool)
    splines = Splines((0, 1), BREAKPOINTS, degree)
    subspaces = Subspaces(splines, times, 2.0)
    subspace_basis = splines(times) @ subspaces.to_splines @ subspaces.of(selected).span
    direct = Splines((0, 1), BREAKPOINTS[selected], degree)(times)
    assert subspace_basis.shape == direct.shape
    assert linalg.subspace_angles(subspace_basis, direct).max() < 1e-9


def problem(count, prior, size=7, kept=5):
    """Subjects have from one row to more than the basis has columns."""
    rng, effects = np.random.default_rng(count), len(prior)
    subject = np.repeat(np.arange(count), rng.permutation(1 + np.arange(count) % 10))
    basis, y = rng.normal(size=(len(subject), size)), rng.normal(size=len(subject))
    covariates = rng.normal(size=(count, effects)) if effects > 1 else np.ones((count, 1))
    span, root = np.linalg.qr(rng.normal(size=(size, kept)))[0], rng.normal(size=(size, size))
    rows_of = [np.flatnonzero(subject == i) for i in range(count)]
    value, sums = Subjects(basis, y, rows_of, covariates).integrate(span, root, 0.6)
    gain, factor = integrate_effects(sums, prior)
    return value + gain, factor, y, basis @ span, subject, covariates, span.T @ root @ root.T @ span


@pytest.mark.parametrize(("count", "effects"), [(3, 1), (20, 3), (210, 2)])
def test_the_marginal_likelihood_and_the_effects_match_a_dense_normal(count, effects):
    prior = np.random.default_rng(0).uniform(0.1, 3, (effects, 5))
    value, factor, y, basis, subject, covariates, covariance = problem(count, prior)
    design = (covariates[subject][:, :, None] * basis[:, None]).reshape(len(y), -1)
    within = (subject[:, None] == subject) * (basis @ covariance @ basis.T) + 0.6 * np.eye(len(y))
    whole = stats.Covariance.from_cholesky(np.linalg.cholesky(within + design * prior.ravel() @ design.T))
    assert value == pytest.approx(stats.multivariate_normal(np.zeros(len(y)), whole).logpdf(y), rel=1e-11)
    weighted = np.linalg.solve(within, design).T
    precision = weighted @ design + np.diag(1 / prior.ravel())
    np.testing.assert_allclose(factor[:-1] @ factor[:-1].T, precision, atol=1e-9)
    np.testing.assert_allclose(factor[:-1] @ factor[-1], weighted @ y, atol=1e-9)


def test_the_marginal_likelihood_is_equation_a3():
    n, c, variance = 12, 2.5, 0.6
    value, _, y, basis, subject, _, covariance = problem(n, np.full((1, 5), c))
    q, inverse = len(covariance), np.linalg.inv(covariance)
    blocks = linalg.block_diag(*(basis[subject == i] for i in range(n)))
    pooled = n * inverse + np.eye(q) / c
    a = blocks.T @ blocks / variance + np.kron(np.eye(n), inverse)
    a -= np.kron(np.ones((n, n)), inverse @ np.linalg.solve(pooled, inverse))
    logs = [np.linalg.slogdet(matrix)[1] for matrix in (covariance, pooled, a)]
    paper = y @ blocks @ np.linalg.solve(a, blocks.T @ y) / (2 * variance**2)
    paper -= (q * np.log(c) + n * logs[0] + logs[1] + logs[2]) / 2
    same_for_all_subsets = -(len(y) * np.log(2 * np.pi * variance) + y @ y / variance) / 2
    assert value == pytest.approx(paper + same_for_all_subsets, rel=1e-10)
