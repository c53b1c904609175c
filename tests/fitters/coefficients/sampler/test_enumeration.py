"""The fixed-effect step against the exact posterior of a small spike and slab."""

import itertools

import numpy as np
import pytest

from wavefmm.priors.empirical import empirical_bayes
from wavefmm.priors.selection import draw_effects

LANES = 20_000  # independent chains on one problem


def exact_moments(gram, shift, precision, odds):
    """Return the means of the indicators, effects and products of neighbouring effects."""
    weights, moments = [], []
    for model in map(np.array, itertools.product([False, True], repeat=len(shift))):
        block = np.ix_(model, model)
        covariance = np.zeros_like(gram)
        covariance[block] = np.linalg.inv((gram + np.diag(precision))[block])
        mean = covariance @ shift
        volume = np.linalg.det(covariance[block]) * precision[model].prod()
        weights.append(np.sqrt(volume) * np.exp(mean @ shift / 2) / odds[model].prod())
        second = covariance + np.outer(mean, mean)
        moments.append([*model, *mean, *np.diag(second), *np.diag(second, 1)])
    return np.average(moments, axis=0, weights=weights)


def worst_error(p, odds_factor=1.0, memory=0.0):
    rng = np.random.default_rng(p)
    design = rng.normal(size=(12, p)) + 1.5 * rng.normal(size=(12, 1))  # correlated columns
    gram, shift = design.T @ design, design.T @ (0.4 * design[:, 0] + rng.normal(size=12))
    precision, odds = rng.uniform(0.5, 2, p), rng.uniform(0.3, 2, p)
    inputs = [
        np.repeat(a[..., None], LANES, -1) for a in (np.vstack([gram, shift]), precision, odds * odds_factor)
    ]
    included, effects = np.ones((p, LANES)), np.zeros((p, LANES))
    for _ in range(40):
        draw_effects(*inputs, included, effects, True, memory, rng)
    found = np.vstack([included, effects, effects**2, effects[1:] * effects[:-1]])
    errors = found.mean(axis=1) - exact_moments(gram, shift, precision, odds)
    return np.max(np.abs(errors) / (found.std(axis=1) / np.sqrt(LANES)))


@pytest.mark.parametrize("p", [1, 2, 3, 5, 7])
@pytest.mark.parametrize("memory", [0.0, -0.8])
def test_draws_match_the_enumerated_posterior(p, memory):
    assert worst_error(p, memory=memory) < 4


def test_wrong_prior_odds_are_caught():
    assert worst_error(5, odds_factor=1.15) > 4


def test_empirical_bayes_recovers_the_mixture():
    rng = np.random.default_rng(0)
    scores = rng.normal(size=(1, 40_000)) * np.where(rng.random(40_000) < 0.2, np.sqrt(1 + 15), 1)
    assert np.ravel(empirical_bayes(scores)) == pytest.approx([0.2, 15], rel=0.06)
