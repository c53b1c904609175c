"""The direct fit's algebra, against dense matrices and the classical analysis of variance.

Data are simulated.
"""

import numpy as np
import pytest
from scipy import integrate, stats

import wavefmm as wf
from wavefmm.fitters.coefficients.direct import equations
from wavefmm.fitters.coefficients.direct.equations import MixedDesign, WorkingEquations
from wavefmm.fitters.coefficients.direct.shrinkage import shrunken
from wavefmm.fitters.coefficients.direct.tile import fit_variances
from wavefmm.fitters.coefficients.direct.variances import Strata
from wavefmm.priors.spike_slab import Hyperparameters

RNG = np.random.default_rng(0)
SUBJECT = np.repeat(np.arange(16), RNG.integers(3, 8, 16))
COUNT = len(SUBJECT)
DATA = {"y": RNG.normal(size=(COUNT, 4)), "id": SUBJECT, "site": SUBJECT // 4, "arm": SUBJECT % 2}
DATA |= {"x": RNG.normal(size=COUNT), "rater": RNG.integers(0, 6, COUNT), "w": RNG.uniform(0.5, 2, COUNT)}
MODELS = {
    "none": ("x", {}),
    "nested": ("x + (1|site/id)", {}),
    "crossed slopes": ("arm + x + (x|id) + (1|rater)", {"weights": "w"}),
    "strata": ("x + (x|id)", {"likelihood": wf.Gaussian(by="arm"), "random": {"id": wf.Gaussian(by="arm")}}),
}


def mixed_design(terms, data=DATA, **options):
    graph = wf.Model(f"y ~ {terms}", data, transform="identity", **options)._job.graph
    return MixedDesign(graph.design.matrix, graph.blocks)


def dense_parts(design):
    """Each entry's V_i, in the space of the whitened curves."""
    parts = []
    for component in design.components:
        columns = (design.matrix.toarray() if component.block else np.eye(COUNT))[:, component.members]
        parts += [np.einsum("ila,ab,jlb->ij", columns, basis, columns) for basis in component.basis]
    return np.array(parts)


@pytest.mark.parametrize("most_dense", [400, 0])
@pytest.mark.parametrize("name", MODELS)
def test_the_equations_are_those_of_the_dense_covariance(name, most_dense, monkeypatch):
    monkeypatch.setattr(equations, "_MOST_DENSE", most_dense)
    terms, options = MODELS[name]
    design = mixed_design(terms, **options)
    parts, x, y = dense_parts(design), design.fixed, DATA["y"]
    theta = design.equal_variances * np.linspace(0.5, 2, len(parts)) + 0.1
    inverse = np.linalg.inv(np.tensordot(theta, parts, 1))
    covariance = np.linalg.inv(x.T @ inverse @ x)
    projected = inverse - inverse @ x @ covariance @ x.T @ inverse
    working = WorkingEquations(design, theta)
    solution = working.solution(y)
    np.testing.assert_allclose(solution[-x.shape[1] :], covariance @ x.T @ inverse @ y, atol=1e-9)
    np.testing.assert_allclose(working.diagonal(), np.diag(projected), atol=1e-9)
    forms = np.einsum("ik,tij,jk->kt", projected @ y, parts, projected @ y)
    np.testing.assert_allclose(
        working.quadratic_forms(solution, working.scores(y, solution)), forms, atol=1e-8
    )
    traces = np.einsum("sij,tji->st", projected @ parts, projected @ parts)
    np.testing.assert_allclose(working.information(), traces, atol=1e-8)
    table = Strata(working)
    total = 0
    for component, roots in zip(design.components, table.error_roots(), strict=True):
        square = component.matrices(table.expectations @ theta)
        added, taken = (np.einsum("ab,apm,bqm->pq", square, root, root) for root in roots)
        total = total + added - taken
    np.testing.assert_allclose(total, design.to_effects @ covariance @ design.to_effects.T, atol=1e-8)


def test_probes_estimate_the_traces_of_a_large_term(monkeypatch):
    def information():
        design = mixed_design("x + (1|id) + (1|rater)")
        return WorkingEquations(design, design.equal_variances).information()

    exact = information()
    monkeypatch.setattr(equations, "_MOST_EXACT_LEVELS", 10)
    assert 0 < np.abs(np.diag(information()) / np.diag(exact) - 1).max() < 0.05


def test_balanced_repeated_measures_have_the_classical_mean_squares():
    subject, a, b = np.indices((8, 3, 4)).reshape(3, -1)
    y = np.random.default_rng(1).normal(size=(96, 5)) * [1, 1, 3, 1, 1] + np.outer(subject % 3, np.arange(5))
    data = {"y": y, "id": subject, "A": a.astype(str), "B": b.astype(str)}
    design = mixed_design("A * B + Error(id/(A*B))", data)
    fit = fit_variances(Strata(WorkingEquations(design, design.equal_variances)), y)
    cube = y.reshape(8, 3, 4, 5) - y.reshape(8, 3, 4, 5).mean(axis=0)
    of_subject = cube.mean(axis=(1, 2), keepdims=True)
    by_a, by_b = (cube.mean(axis=axis, keepdims=True) - of_subject for axis in (2, 1))
    strata = of_subject, by_a, by_b, cube - of_subject - by_a - by_b
    for table in fit.tables:
        np.testing.assert_allclose(table.freedom, [7, 14, 21, 42])
    for part, stratum, freedom in zip(fit.components, strata, (7, 14, 21, 42), strict=True):
        np.testing.assert_allclose(part.observed[:, 0, 0], (stratum**2).sum(axis=(0, 1, 2)) / freedom)


@pytest.mark.parametrize(
    ("slab", "density"),
    [
        ("student", stats.t(2, scale=2).pdf),
        ("laplace", stats.laplace(scale=2).pdf),
        ("normal", stats.norm(scale=2).pdf),
    ],
)
def test_one_effect_has_the_posterior_that_quadrature_gives(slab, density):
    scores = np.array([0.0, -1.5, 2.5, 4, 9])
    fixed = Hyperparameters(
        np.array([[0.2]]), np.array([[2.0]]), np.array([False]), np.array([np.inf]), np.array([False])
    )
    found = shrunken(3 * scores[:, None], np.full((5, 1, 1), 9.0), fixed, slab, np.array([0, 5]))
    variances = 9 * found.gain[:, 0, 0] ** 2 + found.jumps[:, 0, 0] ** 2
    values = np.linspace(-15, 20, 3501)
    for k, score in enumerate(scores[:4] if slab == "normal" else scores):
        weights = 0.2 * density(values) * stats.norm.pdf(score - values)
        mass, first, second = (integrate.trapezoid(weights * values**order, values) for order in range(3))
        total = mass + 0.8 * stats.norm.pdf(score)
        assert found.inclusion[k, 0] == pytest.approx(mass / total, abs=0.02)
        assert found.mean[k, 0] / 3 == pytest.approx(first / total, abs=0.08)
        assert variances[k] / 9 == pytest.approx(second / total - (first / total) ** 2, rel=0.12)
