"""Each fast way to integrate out the random effects, against X' V^-1 X with V built in full."""

from unittest import mock

import numpy as np
import pytest

import wavefmm as wf
from tests.helpers.studies import small_study
from wavefmm.fitters.coefficients.sampler import absorbed
from wavefmm.fitters.coefficients.sampler.absorbed import AbsorbedPlan
from wavefmm.fitters.coefficients.sampler.general import GeneralPlan
from wavefmm.fitters.coefficients.sampler.pooled import PooledPlan
from wavefmm.fitters.coefficients.sampler.solver import TileData

DATA = small_study(subjects=8, visits=5, points=3) | {"rater": np.arange(40) % 3}
DATA["y"][[3, 4, 11]] += 1
KINSHIP = 0.6 ** abs(np.arange(40)[:, None] - np.arange(40))
CASES = {
    "no term": ("y ~ group + x", {}, PooledPlan),
    "intercept": ("y ~ group * x + (1|subject)", {}, PooledPlan),
    "slope": ("y ~ group + (0 + x|subject)", {}, PooledPlan),
    "strata": ("y ~ x + (1|subject)", {"likelihood": wf.Gaussian(by="group")}, PooledPlan),
    "known": ("y ~ x + (1|subject)", {"correlation": wf.Known(KINSHIP)}, PooledPlan),
    "crossed": ("y ~ group + (1|subject) + (1|rater)", {}, GeneralPlan),
    "absorbed": ("y ~ group + (1|subject) + (1|rater)", {}, AbsorbedPlan),
    "absorbed slopes": (
        "y ~ x + (x|rater) + (1|subject)",
        {"likelihood": wf.Gaussian(by="group")},
        AbsorbedPlan,
    ),
    "correlated slopes": ("y ~ group + (x|subject) + (1|rater)", {}, GeneralPlan),
    "crossed in strata": (
        "y ~ x + (x|rater) + (1|subject)",
        {"likelihood": wf.Gaussian(by="group")},
        GeneralPlan,
    ),
    "weights": ("y ~ group + (x|subject)", {"likelihood": wf.StudentT(by="rater")}, GeneralPlan),
}


def both_systems(case, loading=1.0):
    formula, options, plan = CASES[case]
    with mock.patch.object(absorbed, "_saves_work", return_value=plan is AbsorbedPlan):
        graph = wf.Model(formula, DATA, transform="identity", **options)._job.graph
        assert isinstance(graph.plan, plan)
    design, data, rng = graph.design.matrix, graph.response.coefficients, np.random.default_rng(0)
    zeros = np.zeros((design.shape[1], 3))
    solver = graph.plan.bind(TileData(data, np.array([0, 3]), np.ones(3), zeros)).start()
    for _ in range(10):
        solver.system()
        solver.update(zeros, rng, 0.1)
    draw, dense = solver.draw(), []
    for k in range(3):
        total = 0
        for number, block in enumerate(graph.blocks):
            weights = solver.state.get(f"weights.{number}", np.ones((block.rows, 3)))[:, k]
            rows = draw[f"covariance.{number}"][block.strata, :, :, k] / weights[:, None, None]
            if block.term:
                z = block.term.matrix.toarray().reshape(40, block.rows, -1) @ block.to_user
                total = total + loading * np.einsum("ila,lab,jlb->ij", z, rows, z)
            else:
                total = rows.ravel() * (KINSHIP if "correlation" in options else np.eye(40))
        dense.append(np.tril(np.column_stack([design, data[:, k]]).T @ np.linalg.solve(total, design)))
    return np.tril(solver.system().transpose(2, 0, 1)), np.array(dense)


@pytest.mark.parametrize("case", CASES)
def test_normal_equations_match(case):
    np.testing.assert_allclose(*both_systems(case), rtol=1e-8, atol=1e-9)


def test_a_wrong_loading_is_caught():
    assert not np.allclose(*both_systems("intercept", loading=1.001), rtol=1e-8, atol=1e-9)


@pytest.mark.parametrize(("sites", "plan"), [(5, AbsorbedPlan), (60, GeneralPlan)])
def test_a_term_is_absorbed_only_when_the_others_are_small_beside_it(sites, plan):
    data = small_study(subjects=120, visits=2, points=3)
    model = wf.Model(
        "y ~ x + (1|site/subject)", data | {"site": data["subject"] % sites}, transform="identity"
    )
    assert isinstance(model._job.graph.plan, plan)
