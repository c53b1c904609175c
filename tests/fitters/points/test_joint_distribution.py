"""Draw parameters from the prior, and data from them. A correct chain keeps that joint distribution.

Each point is an independent replicate.
"""

from dataclasses import replace

import numpy as np
import pytest

import wavefmm as wf
from wavefmm.fitters.points import marginal_move, sampler
from wavefmm.fitters.points.dispersion import LINK_RANGE, TabulatedConstant
from wavefmm.fitters.points.rows import PointRows, fewest_rows
from wavefmm.fitters.points.tile import plan_moves, traced_ridge
from wavefmm.likelihoods.noises import LaplaceNoise, NormalNoise, StudentNoise
from wavefmm.testing._common import require_exchangeable

POINTS, ITERATIONS = 2500, 25
SUBJECT = np.repeat(np.arange(4), 6)
SCALE = np.array([[0.8, 0.3], [0.3, 0.5]])
#: The terms of each case, as (levels, columns), and the size of its smooth.
CASES = {
    "gaussian slope": (NormalNoise(), [(SUBJECT, 2)], 0),
    "gaussian smooth": (NormalNoise(), [(SUBJECT // 2, 1)], 3),
    "student": (StudentNoise(4.0), [(SUBJECT, 1)], 3),
    "laplace": (LaplaceNoise(), [(SUBJECT, 1)], 0),
    "binomial slope": (wf.Binomial(), [(SUBJECT[::-1] % 3, 2)], 0),
    "poisson nested and crossed": (
        wf.Poisson(),
        [(SUBJECT // 2, 1), (SUBJECT, 1), (np.arange(24) % 3, 1)],
        0,
    ),
    "negative binomial": (wf.NegativeBinomial(), [(SUBJECT, 1)], 0),
}


@pytest.fixture(autouse=True)
def a_short_pilot(monkeypatch):
    monkeypatch.setattr("wavefmm.fitters.points.tile._PILOT_WARMUP", 2)
    monkeypatch.setattr("wavefmm.fitters.points.tile._PILOT_DRAWS", 8)


def chain_at_the_truth(case, rng):
    family, terms, smooth = CASES[case]
    count, ones = len(SUBJECT), np.ones((POINTS, len(SUBJECT)))
    x = np.repeat(rng.normal(size=(POINTS, count // 2)), 2, axis=1)  # pairs of curves, which can be pooled
    fixed = np.concatenate([np.stack([ones, x], axis=2), rng.normal(0, 0.5, (POINTS, count, smooth))], axis=2)
    terms = [(index, fixed[..., :q].copy()) for index, q in terms]
    sizes = [(index.max() + 1, term_design.shape[2]) for index, term_design in terms] + [(smooth, 1)] * bool(
        smooth
    )
    scales = [np.tile(SCALE[:q, :q], (POINTS, 1, 1)) for _, q in sizes]
    roots = [
        np.linalg.cholesky(scale / q) @ rng.normal(size=(POINTS, q, q))
        for scale, (_, q) in zip(scales, sizes, strict=True)
    ]
    levels = [
        rng.normal(size=(POINTS, n, q)) @ root.swapaxes(1, 2)
        for root, (n, q) in zip(roots, sizes, strict=True)
    ]
    effects = np.hstack(
        [rng.normal(size=(POINTS, 2)), *(penalised[..., 0] for penalised in levels[len(terms) :])]
    )
    dispersion = np.ones(POINTS)
    if family.dispersed:
        dispersion = (np.exp(LINK_RANGE[0] / 2) + rng.exponential(2, POINTS)) ** 2
    if isinstance(family, NormalNoise):
        dispersion = rng.standard_cauchy(POINTS) ** 2
    seen = 1.0 * (np.arange(count) != 5) * ones
    trials = seen * (3.0 if family.takes_trials else 1.0)
    if not family.pools:
        fixed, terms = (
            fixed * seen[..., None],
            [(index, term_design * seen[..., None]) for index, term_design in terms],
        )
    precision = np.tile(np.diag([1.0, 1.0] + [0.0] * smooth), (POINTS, 1, 1))
    rows = PointRows(
        family,
        ones,
        trials,
        0 * ones,
        seen,
        fixed,
        (smooth,) * bool(smooth),
        terms,
        precision,
        1.0,
        seen.sum(axis=1),
        None,
    )
    eta = rows.predictor(effects, levels[: len(terms)])
    y = (
        family.quantile(rng.uniform(1e-9, 1, ones.shape), np.maximum(trials, 1), eta, dispersion[:, None])
        * seen
    )
    rows = replace(rows, y=y, constant=TabulatedConstant(family, y, np.maximum(trials, 1), seen > 0))
    moves = plan_moves(few := fewest_rows(rows))
    chain = sampler.PointChain(few, moves, scales, traced_ridge(few, moves, scales))
    chain.values[0][0], chain.dispersion[...] = effects.T, dispersion
    for covariance, root, values in zip(chain.covariances, roots, levels, strict=True):
        covariance.root[...], covariance.values[...] = root.transpose(2, 1, 0), values.transpose(1, 2, 0)
    chain.refresh()
    return chain, rows


def features(chain, rows):
    effects, *random = (np.moveaxis(level_values, -1, 0) for level_values in chain.values)
    eta, dispersion = rows.predictor(effects[:, 0], random), chain.dispersion[:, None]
    value, slope, _ = rows.family.terms(rows.y, rows.trials, eta, dispersion)
    found = {
        "dispersion": dispersion[:, 0],
        "fit": (value * rows.seen).sum(axis=1),
        "slope": slope.sum(axis=1),
    }
    found |= {f"effect {n}": effect_draws for n, effect_draws in enumerate(effects[:, 0].T)}
    for n, covariance in enumerate(chain.covariances):
        found |= {
            f"root {n} {place}": covariance.root[place] for place in np.ndindex(covariance.root.shape[:2])
        }
        found |= {
            f"level {n}": covariance.values[0, -1],
            f"standard {n}": (covariance.standard**2).sum(axis=(0, 1)),
        }
    return {name: np.array(feature) for name, feature in found.items()}


def run(case):
    rng = np.random.default_rng(1)
    chain, rows = chain_at_the_truth(case, rng)
    truth = features(chain, rows)
    for _ in range(ITERATIONS):
        chain.step(rng, 0.0)
    ended = features(chain, rows)
    require_exchangeable(truth, ended)
    return truth, ended


@pytest.mark.parametrize("case", CASES)
def test_the_sampler_keeps_the_joint_distribution(case):
    truth, ended = run(case)
    assert all((truth[name] != ended[name]).mean() > 0.9 for name in ("effect 0", "level 0", "root 0 (0, 0)"))


def without_a_child(right):
    return lambda move, child, *rest: right(move, (*child[:3], 0 * child[3]), *rest)


BREAKS = {
    "decide": ("binomial slope", lambda right: lambda *a: right(*a[:-3], 0.7, *a[-2:])),
    "draw_exactly": ("gaussian slope", without_a_child),
    "draw_root": ("gaussian slope", lambda right: lambda v, root, prior, rng: right(v, root, prior / 3, rng)),
    "draw_variance": ("gaussian smooth", lambda right: lambda y, counts, *rest: right(y, counts + 2, *rest)),
    "log_prior": ("student", lambda right: lambda logs, noise: right(logs, noise) + logs),
    "marginal_move": (
        "negative binomial",
        lambda right: (
            lambda ridge, given, *rest: right(ridge, lambda ridge_rows: (0, given(ridge_rows)[1]), *rest)
        ),
    ),
    "root_design": (
        "poisson nested and crossed",
        lambda right: lambda z, i, u, out: right(z, i, 0.7 * u, out),
    ),
}


@pytest.mark.parametrize("step", BREAKS)
def test_a_broken_step_fails(step, monkeypatch):
    case, broken = BREAKS[step]
    monkeypatch.setattr(sampler, step, broken(getattr(sampler, step)))
    with pytest.raises(AssertionError, match="does not draw from the posterior"):
        run(case)


def test_the_marginal_move_alone_keeps_the_joint_distribution_with_a_poor_ridge():
    rng = np.random.default_rng(2)
    chain, rows = chain_at_the_truth("negative binomial", rng)
    truth, shape = features(chain, rows), (len(marginal_move.RIDGE_SDS), 3 + 4, POINTS)
    moments = np.stack([rng.normal(0, 0.3, shape), rng.uniform(0.3, 1.5, shape)], axis=1)
    with np.errstate(all="ignore"):
        for _ in range(ITERATIONS):
            chain.marginal_move(marginal_move.Ridge(0, np.full(POINTS, SCALE[0, 0] ** 0.5), moments), rng)
    ended = features(chain, rows)
    require_exchangeable(truth, ended)
    assert (truth["dispersion"] != ended["dispersion"]).mean() > 0.8


def test_the_tabulated_constant_is_the_sum_of_the_family():
    rng, family = np.random.default_rng(0), wf.NegativeBinomial()
    y, logs = 1.0 * rng.negative_binomial(0.3, 0.001, (50, 2000)), rng.uniform(-6, 7, 50)
    exact = family.constant(y, 1.0, np.exp(logs)[:, None]).sum(axis=1)
    np.testing.assert_allclose(TabulatedConstant(family, y, np.ones(y.shape), y >= 0)(logs), exact, atol=0.01)
