"""The conformance check of a prior."""

from collections.abc import Callable

import numpy as np

from ..priors.base import EffectContext, EffectStep, Prior
from ..priors.places import Layout
from ._common import require, require_exchangeable, require_fits, require_resumable

_ITERATIONS = 300
_CORRELATION = np.array([[1.0, 0.6], [0.6, 1.0]])
_ERRORS = np.array([0.3, 2.0])


def check_prior(
    prior: Prior,
    draw: Callable[[np.random.Generator, EffectContext], np.ndarray] | None = None,
    replicates: int = 3000,
) -> None:
    """Check that a prior's step draws from the posterior, can be resumed, and is free of units.

    Effects are drawn from the prior, and data from them. The step must then end on effects that are
    exchangeable with the true ones.

    Args:
        prior: The prior to check.
        draw: ``draw(rng, context)`` returns (effects, coefficients) values from the prior, by code that does
            not use the step. Without it they come from the step, given no data. That shows the step to be
            right for some prior, but not that this is the prior you meant.
        replicates: The number of independent groups, each of two coefficients.
    """
    _check_contract(prior)
    rng = np.random.default_rng(0)
    context = _context(replicates)
    step = prior.start(context)
    effects = np.zeros(context.estimate.shape)
    if draw is None:
        truth = _run(step, _system(effects, 1e-10), effects, rng, _ITERATIONS).copy()
    else:
        truth = np.asarray(draw(rng, context))
        require(truth.shape == effects.shape, f"draw() must return shape {effects.shape}, not {truth.shape}.")
    root = np.linalg.cholesky(_CORRELATION) * _ERRORS[:, None]
    estimate = truth + root @ rng.standard_normal(truth.shape)
    ended = _run(step, _system(estimate), np.zeros(truth.shape), rng, _ITERATIONS)
    require_exchangeable(
        *(_features(values, np.linalg.solve(root, values - estimate)) for values in (truth, ended))
    )
    require_fits(prior=prior)


def _check_contract(prior: Prior) -> None:
    estimate = 3 * _ERRORS[:, None] * np.random.default_rng(0).standard_normal((2, 16))

    def run(step: EffectStep, seed: int, unit: float = 1.0, above: float = 0.0) -> np.ndarray:
        system = _system(estimate * unit, unit**-2)
        system[0, 1] = above
        given = system.copy()
        effects = np.zeros(estimate.shape)
        _run(step, system, effects, np.random.default_rng(seed), 5)
        require(effects.any(), "update() left the effects at zero. Write them in place, with effects[...] =.")
        require(np.array_equal(system, given), "update() changed the system that it was given.")
        return effects / unit

    def start(unit: float = 1.0) -> EffectStep:
        return prior.start(_context(8, unit))

    require_resumable(start, run)
    usual = run(start(), 1)
    require(
        np.allclose(run(start(), 1, above=7.0), usual), "update() must read only the lower triangle of A."
    )
    require(
        np.allclose(run(start(1024.0), 1, unit=1024.0), usual),
        "The draws depend on the units of the data. Scale the prior by context.variance.",
    )


def _context(groups: int, unit: float = 1.0) -> EffectContext:
    errors = np.repeat(unit * _ERRORS[:, None], 2 * groups, axis=1)
    columns = np.arange(2 * groups)
    names = ["smooth", *(f"level {n}" for n in range(groups - 1, 0, -1))]
    layout = Layout(dict.fromkeys(names, 2), 1, columns < 2, columns[:, None] % 2 / 2)
    return layout.context(columns, np.arange(0, 2 * groups + 1, 2), 3 * errors, errors**2, 0.0)


def _system(estimate: np.ndarray, information: float = 1.0) -> np.ndarray:
    precision = information * np.linalg.inv(_CORRELATION * np.outer(_ERRORS, _ERRORS))
    lower = np.repeat(np.tril(precision)[:, :, None], estimate.shape[1], axis=2)
    return np.concatenate([lower, [precision @ estimate]])


def _run(
    step: EffectStep, system: np.ndarray, effects: np.ndarray, rng: np.random.Generator, iterations: int
) -> np.ndarray:
    for _ in range(iterations):
        step.update(system, effects, rng)
    return effects


def _features(effects: np.ndarray, misfit: np.ndarray) -> dict[str, np.ndarray]:
    found = {
        "the misfit": (misfit**2).sum(axis=0),
        "the product of the errors": misfit[0] * misfit[1],
        "the number of zeros": (effects == 0).sum(axis=0),
    }
    for number, (values, errors) in enumerate(zip(effects, misfit, strict=True)):
        found[f"effect {number}"] = values
        found[f"effect {number} times its error"] = np.sign(values) * errors
        found[f"effect {number} times its neighbour"] = np.abs(values * np.roll(values, -1))
    return {name: values[::2] for name, values in found.items()}
