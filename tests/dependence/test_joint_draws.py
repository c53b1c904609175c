"""The draws' dependence against dense computations, and their marginals against the chains'."""

import numpy as np
import pandas as pd
import pytest
from scipy import linalg, stats

import wavefmm as wf
from tests.helpers.studies import QUICK, small_study
from wavefmm.fitters.coefficients.posterior.draws import JOINT_EFFECTS
from wavefmm.fitters.coefficients.sampler.pooled import PooledPlan

POINTS = 4
LAG = np.abs(np.subtract.outer(*[np.arange(POINTS)] * 2))
#: Each source has a correlation of its own, so that taking one for another shows.
LEVEL, ZIGZAG, HALVES = 0.95**LAG, (-0.8) ** LAG, np.kron([[1, -0.9], [-0.9, 1]], 0.95 ** LAG[:2, :2])


def draws_of(curve):
    return curve.draws.reshape(-1, curve.mean().size)


def design(subjects=160):
    rng = np.random.default_rng(0)
    g = np.repeat(np.arange(subjects), rng.integers(2, 7, subjects))
    table = pd.DataFrame({"g": g, "site": g // 2, "arm": g // 2 % 2, "dose": g % 2})
    table["visit"], table["rater"] = table.groupby("g").cumcount(), rng.integers(0, 60, len(g))
    return table.assign(x=rng.normal(size=len(g)) + rng.normal(size=subjects)[g])


TABLE = design()
EYE, ARM = np.eye(len(TABLE)), TABLE.arm.to_numpy()


def same(name):
    return np.equal.outer(*[TABLE[name].to_numpy()] * 2) * 1.0


def lags():
    return same("g") * 0.7 ** np.abs(np.subtract.outer(*[TABLE.visit.to_numpy()] * 2))


#: The random terms, the options, and each source as its covariances between curves and between points.
STRUCTURES = {
    "intercepts": ("(1|g)", {}, [(same("g"), LEVEL), (EYE, ZIGZAG)]),
    "nested": ("(1|site/g)", {}, [(same("site"), HALVES), (same("g"), LEVEL), (EYE, ZIGZAG)]),
    "crossed": ("(1|g) + (1|rater)", {}, [(same("g"), LEVEL), (same("rater"), HALVES), (EYE, ZIGZAG)]),
    "slopes": (
        "(x|g)",
        {},
        [(same("g"), LEVEL), (same("g") * np.outer(TABLE.x, TABLE.x), HALVES), (EYE, ZIGZAG)],
    ),
    "strata": (
        "1",
        {"likelihood": wf.Gaussian(by="arm")},
        [(np.diag(ARM) * 9, LEVEL), (np.diag(1 - ARM), ZIGZAG)],
    ),
    "AR1": ("(1|site)", {"correlation": wf.AR1("visit", "g")}, [(same("site"), LEVEL), (lags(), ZIGZAG)]),
    "student": ("(1|g)", {"likelihood": "student"}, [(same("g"), LEVEL), (EYE, ZIGZAG)]),
    "neg": ("(1|g)", {"likelihood": "neg"}, [(same("g"), LEVEL), (EYE, ZIGZAG)]),
    "missing": ("(1|g)", {}, [(same("g"), LEVEL), (EYE, ZIGZAG)]),
}


def root(matrix):
    values, vectors = np.linalg.eigh(matrix)
    return vectors * np.sqrt(np.maximum(values, 0)) @ vectors.T


def simulated(name):
    terms, options, sources = STRUCTURES[name]
    rng = np.random.default_rng(1)
    y = sum(root(rows) @ rng.normal(size=(len(TABLE), POINTS)) @ root(points) for rows, points in sources)
    if name == "missing":
        y[::9, 1] = np.nan
    settings = QUICK | {"draws": 1000, "transform": "identity", "prior": "flat", "errors": "model"}
    return wf.fit(f"y ~ arm + dose + x + {terms}", {**TABLE, "y": y}, **settings, **options), sources


@pytest.mark.parametrize("name", STRUCTURES)
def test_effects_are_correlated_as_their_errors_are(name):
    fit, sources = simulated(name)
    x = np.column_stack([np.ones(len(TABLE)), TABLE[["arm", "dose", "x"]]])
    weighted = linalg.solve(sum(rows for rows, _ in sources), x)
    for effect, weights in zip(fit.effect_names, linalg.solve(x.T @ weighted, weighted.T), strict=True):
        expected = sum(weights @ rows @ weights * points for rows, points in sources)
        found = np.corrcoef(draws_of(fit.effect(effect)).T)
        # The correlation is itself an estimate, from 60 levels or more. Robust scores weaken it a little.
        error = (1 - (expected / expected[0, 0]) ** 2) / np.sqrt(60)
        assert (np.abs(found - expected / expected[0, 0]) < 3 * error + 0.1).all(), effect


def test_each_term_has_its_own_correlation():
    fit, _ = simulated("crossed")
    for term, expected in (("g", LEVEL), ("rater", HALVES), ("residual", ZIGZAG)):
        np.testing.assert_allclose(fit.correlation(term), expected, atol=0.15)


@pytest.mark.parametrize("transform", ["wavelet", "identity", "cosine"])
@pytest.mark.parametrize("width", [512, 8])
def test_a_balanced_design_has_the_covariance_of_its_subjects_means(transform, width, monkeypatch):
    monkeypatch.setattr(PooledPlan, "tile_width", width)
    rng, g, task = np.random.default_rng(2), np.repeat(np.arange(40), 4), np.tile([0, 1], 80)
    y = 9 * rng.normal(size=(40, 32)).cumsum(axis=1)[g] + 30 * rng.normal(size=(40, 32))[g]
    y += rng.normal(size=(160, 32)).cumsum(axis=1)[:, ::-1]
    data = {"y": y, "g": g, "arm": g % 2, "task": task}
    fit = wf.fit("y ~ arm + task + (1|g)", data, transform=transform, prior="flat", draws=2000, seed=1)
    means = y.reshape(40, 4, 32).mean(axis=1)
    inside = (y - means[g]).reshape(80, 2, 32)
    between = (np.cov(means[::2].T) + np.cov(means[1::2].T)) / 2 * 38 / 36
    within = (np.cov(inside[:, 0].T) + np.cov(inside[:, 1].T)) * 79 / 117
    for name, expected in (("arm", between / 10), ("task", within / 40)):
        scale = np.sqrt(np.outer(*[np.diag(expected)] * 2))
        np.testing.assert_allclose(np.cov(draws_of(fit.effect(name)).T) / scale, expected / scale, atol=0.1)


@pytest.mark.parametrize("likelihood", ["gaussian", "student"])
def test_each_coefficient_keeps_its_marginal_posterior(likelihood):
    data = small_study(points=64)
    data["y"] += np.random.default_rng(0).normal(size=(48, 64)).cumsum(axis=1) / 3
    fit = wf.fit("y ~ group * x + (1|subject)", data, likelihood=likelihood, **QUICK | {"draws": 1000})
    sampled, joint = (
        np.concatenate([fit._fitter.run.draws.read(name, chain) for chain in range(2)])
        for name in ("effects", JOINT_EFFECTS)
    )
    spiked = (sampled == 0).sum(axis=0) > 1
    assert spiked.mean() > 0.5 and not (sampled == joint).all()
    np.testing.assert_array_equal(np.sort(joint, axis=0)[:, spiked], np.sort(sampled, axis=0)[:, spiked])
    assert stats.ks_2samp(sampled, joint).statistic.max() < 0.06
    for weights in fit._fitter.graph.design.to_user:  # sums of effects keep their spread too
        np.testing.assert_allclose((weights @ joint).std(axis=0), (weights @ sampled).std(axis=0), rtol=0.12)


@pytest.mark.parametrize(
    ("terms", "options"),
    [("(x|subject)", {}), ("(1|subject) + (1|visit)", {}), ("(1|subject)", {"likelihood": "student"})],
)
def test_random_effects_keep_their_marginals_and_move_as_whole_curves(terms, options):
    data, rng = small_study(subjects=20, points=16), np.random.default_rng(0)
    data["y"] = data["y"] / 5 + 3 * rng.normal(size=(20, 1))[data["subject"]] + rng.normal(size=(80, 1))
    settings = QUICK | {"draws": 600, "transform": "identity", "prior": "flat"} | options
    joint, apart = (wf.fit(f"y ~ group + {terms}", data, dependence=d, **settings) for d in (True, False))
    row = {name: values[:1] for name, values in data.items() if name != "y"}
    for ask in (lambda f: f.random_effects("subject")[0], lambda f: f.predict(row, residual=False)[0]):
        np.testing.assert_allclose(ask(joint).sd(), ask(apart).sd(), rtol=0.15)
        assert (np.abs(ask(joint).mean() - ask(apart).mean()) < 0.2 * ask(apart).sd()).all()
        assert ask(joint).average().sd() > 0.85 * ask(joint).sd().mean() > 2 * ask(apart).average().sd()


def test_chains_that_disagree_still_do_so_after_they_are_joined():
    class Stuck(wf.Prior):
        def start(self, context):
            step, shift = wf.Flat().start(context), []
            update = step.update

            def shifted(system, effects, rng):
                shift.append(shift[0] if shift else rng.normal())
                update(system, effects, rng)
                effects += 5 * shift[0] * np.sqrt(context.variance)

            step.update = shifted
            return step

    with pytest.warns(wf.ConvergenceWarning):
        fit = wf.fit("y ~ group", small_study(), prior=Stuck(), transform="identity", **QUICK | {"chains": 4})
    draws = fit.effect("group").draws
    assert draws.mean(axis=1).var(axis=0).mean() > 0.3 * draws.var(axis=(0, 1)).mean()
