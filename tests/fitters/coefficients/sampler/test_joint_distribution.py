import numpy as np
import pandas as pd
import pytest

import wavefmm as wf
from tests.helpers.joint import worst_discrepancy
from wavefmm.fitters.coefficients.sampler import (
    absorbed,
    block_state as spread,
    general,
    missing,
    pooled,
)
from wavefmm.likelihoods import neg, student

LIMIT = 4.5  # standard errors, for the worst of some forty features
SUBJECT = np.repeat(np.arange(6), [2, 3, 3, 4, 4, 4])
TABLE = pd.DataFrame(
    {
        "g": SUBJECT,
        "arm": SUBJECT % 2,
        "born": SUBJECT + SUBJECT // 3,
        "site": SUBJECT // 2,
        "rater": np.arange(20) % 3,
        "visit": np.concatenate([[0, 1, 3, 4][:n] for n in np.bincount(SUBJECT)]),
        "x": np.random.default_rng(1).normal(size=20) + SUBJECT % 2,
    }
)
ONE = "y ~ arm + x + (1|g)"
MORE = {"groups": 6000}  # to see one degree of freedom too many in a covariance matrix


def kinship(size):
    return wf.Known(0.5 ** abs(np.arange(size)[:, None] - np.arange(size)) + 0.3 * np.eye(size))


CASES = {
    "no random term": ("y ~ arm + x", {}),
    "student slab": (ONE, {}),
    "normal slab": (ONE, {"prior": wf.SpikeSlab("normal")}),
    "laplace slab": (ONE, {"prior": wf.SpikeSlab("laplace")}),
    "variance by level": (ONE, {"likelihood": wf.Gaussian(variance="level")}),
    "only the term's variance by level": (ONE, {"random": {"g": wf.Gaussian(variance="level")}}),
    "slope alone": ("y ~ x + (0 + x|g)", {}),
    "strata": (ONE, {"likelihood": wf.Gaussian(by="arm"), "random": {"g": wf.Gaussian(by="arm")}}),
    "strata within a subject": (ONE, {"likelihood": wf.Gaussian(by="rater")}),
    "nested": ("y ~ x + (1|site/g)", {}),
    "crossed": ("y ~ x + (1|g) + (1|rater)", {}),
    "crossed by level": ("y ~ x + (1|g) + (1|rater)", {"likelihood": wf.Gaussian(variance="level")}),
    "independent slopes": ("y ~ x + (x||g)", {}),
    "correlated slopes": ("y ~ x + (x|g)", MORE),
    "three correlated columns": ("y ~ x + (x + visit|rater)", MORE),
    "known R": (ONE, {"correlation": kinship(20)}),
    "known P": (ONE, {"random": {"g": wf.Gaussian(correlation=kinship(6))}}),
    "missing": (ONE, {"missing": True, "groups": 1000}),
    "missing with R": (ONE, {"missing": True, "groups": 1000, "correlation": kinship(20)}),
    "neg": (ONE, {"likelihood": "neg"}),
    "neg as in the paper": (ONE, {"likelihood": wf.NEG(gross=0), "prior": wf.SpikeSlab("normal")}),
    "neg with gross errors": (ONE, {"likelihood": wf.NEG(gross=0.05)}),
    "neg slopes": ("y ~ x + (x|g)", {"likelihood": wf.NEG(gross=0.05)}),
    "neg missing": (ONE, {"likelihood": "neg", "missing": True, "groups": 1000}),
    "neg with P and R": (
        ONE,
        {"likelihood": wf.NEG(correlation=kinship(20)), "random": {"g": wf.NEG(correlation=kinship(6))}},
    ),
    "student": (ONE, {"likelihood": "student"}),
    "student with df": (ONE, {"likelihood": wf.StudentT(3), "prior": wf.SpikeSlab("laplace")}),
    "student slopes": ("y ~ x + (x|g)", {"likelihood": wf.StudentT(4)}),
    "student strata": (ONE, {"likelihood": wf.StudentT(by="rater"), "random": {"g": "gaussian"}}),
    "student subjects": ("y ~ x + (1|g) + (1|rater)", {"random": {"g": wf.StudentT(3)}}),
}
CORRELATIONS = {
    "AR1": ("y ~ x", {"correlation": wf.AR1("visit", within="g")}),
    "exponential": (ONE, {"correlation": wf.Exponential("visit", within="g"), "likelihood": wf.StudentT(5)}),
    "compound symmetry": ("y ~ x", {"correlation": wf.CompoundSymmetry("g")}),
    "AR1 between levels": (ONE, {"random": {"g": wf.Gaussian(correlation=wf.AR1("born"))}}),
}
ABSORBED = {
    "nested": CASES["nested"],
    "crossed by level": CASES["crossed by level"],
    "three terms": ("y ~ x + (1|rater) + (1|g) + (1|site)", {}),
    "strata": ("y ~ x + (1|g) + (1|rater)", {"likelihood": wf.Gaussian(by="arm")}),
    "small slopes": ("y ~ x + (1|g) + (x|arm)", {}),
}
MANY_TILES = {"groups": 1, "tiles": 200, "iterations": 60}


@pytest.mark.parametrize("case", CASES)
def test_the_sampler_keeps_the_joint_distribution(case, monkeypatch):
    monkeypatch.setattr(absorbed, "_saves_work", lambda *arguments: False)
    formula, options = CASES[case]
    score, feature = worst_discrepancy(formula, TABLE, **options)
    assert score < LIMIT, feature


@pytest.mark.parametrize("case", ABSORBED)
def test_terms_beside_an_absorbed_one_keep_the_joint_distribution(case, monkeypatch):
    monkeypatch.setattr(absorbed, "_saves_work", lambda *arguments: True)
    monkeypatch.delattr(general.GeneralPlan, "bind")  # so that no other path can run
    formula, options = ABSORBED[case]
    score, feature = worst_discrepancy(formula, TABLE, **options)
    assert score < LIMIT, feature


def test_a_broken_step_beside_an_absorbed_term_is_caught(monkeypatch):
    monkeypatch.setattr(absorbed, "_saves_work", lambda *arguments: True)
    monkeypatch.setattr(
        absorbed, "add_prior", altered(absorbed.add_prior, 4, lambda precision: 2 * precision)
    )
    assert worst_discrepancy(ABSORBED["nested"][0], TABLE)[0] > LIMIT


@pytest.mark.parametrize("case", CORRELATIONS)
def test_sampled_correlations_keep_the_joint_distribution(case):
    formula, options = CORRELATIONS[case]
    score, feature = worst_discrepancy(formula, TABLE, **MANY_TILES, **options)
    assert score < LIMIT, feature


@pytest.mark.parametrize("case", ["neg with gross errors", "student slopes", "student strata"])
def test_marginal_moves_at_every_iteration_keep_the_joint_distribution(case, monkeypatch):
    monkeypatch.setattr(general, "_MARGINAL_MOVE_RATE", 1.0)
    formula, options = CASES[case]
    score, feature = worst_discrepancy(formula, TABLE, iterations=160, **options)
    assert score < LIMIT, feature


def altered(function, position, change):
    return lambda *arguments: function(*(change(a) if n == position else a for n, a in enumerate(arguments)))


BREAKAGES = {
    "student slab": (pooled, "_update_variances", 1, lambda model: (model[0] * 1.15, *model[1:])),
    "correlated slopes": (spread, "draw_precision", 1, lambda counts: counts + 1),
    "missing": (missing, "impute", 3, lambda precision: 2 * precision),
    "neg": (neg, "_draw_laplace", 0, lambda distances: 0.7 * distances),
    "student": (student, "_draw_df", 0, lambda distances: 0.5 * distances),
}


@pytest.mark.parametrize("case", BREAKAGES)
def test_a_broken_update_is_caught(case, monkeypatch):
    module, name, *change = BREAKAGES[case]
    monkeypatch.setattr(module, name, altered(getattr(module, name), *change))
    formula, options = CASES[case]
    assert worst_discrepancy(formula, TABLE, **options)[0] > LIMIT
