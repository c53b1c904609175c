"""The conformance check of a family."""

import itertools

import numpy as np

from ..likelihoods.families import Family
from ._common import LIMIT, require, require_fits

_PREDICTORS = (-1.5, 0.2, 1.3)
_DISPERSIONS = (0.3, 2.0)
_STEP = 1e-5


def check_family(family: Family, replicates: int = 20_000) -> None:
    """Check that a family's density, slope, mean and quantiles describe one distribution.

    Args:
        family: The family to check.
        replicates: The values drawn at each of a few predictors, dispersions and numbers of trials.
    """
    rng = np.random.default_rng(0)
    settings = (
        _PREDICTORS,
        _DISPERSIONS if family.dispersed else [1.0],
        [1.0, 4.0] if family.takes_trials else [1.0],
    )
    for setting in itertools.product(*settings):
        eta, dispersion, trials = (np.full(replicates, value) for value in setting)
        y = family.quantile(rng.uniform(1e-12, 1, replicates), trials, eta, dispersion)
        _check_at(
            family, y, trials, eta, dispersion, "at eta={:g}, dispersion={:g}, trials={:g}".format(*setting)
        )
    curves = family.quantile(rng.uniform(0.01, 0.99, (24, 16)), *np.ones((3, 24, 16)))
    require_fits(curves, likelihood=family)


def _check_at(
    family: Family, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray, where: str
) -> None:
    def density(eta: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return family.terms(y, trials, eta, dispersion)[0] + family.constant(y, trials, dispersion)

    def require_mean_zero(values: np.ndarray, problem: str) -> None:
        require(
            abs(values.mean()) <= LIMIT * values.std() / np.sqrt(len(values)) + 1e-6, f"{problem} ({where})."
        )

    require(family.allows(y, trials).all(), f"allows() refuses a value of quantile() ({where}).")
    require(np.allclose(family.link(family.mean(eta)), eta), f"link() does not undo mean() ({where}).")
    terms = _, slope, weight = family.terms(y, trials, eta, dispersion)
    change = (density(eta + _STEP, dispersion) - density(eta - _STEP, dispersion)) / (2 * _STEP)
    smooth = np.isclose(slope, change, 1e-4, 1e-6).mean() > 0.99
    require(smooth, f"The second of terms() is not the slope of the first ({where}).")
    require_mean_zero(y - trials * family.mean(eta), "mean() is not the mean of quantile()")
    require_mean_zero(slope, "terms() do not describe the values of quantile()")
    require_mean_zero(slope**2 - weight, "The third of terms() is not the variance of the second")
    if family.dispersed:
        change = (density(eta, dispersion * (1 + _STEP)) - density(eta, dispersion * (1 - _STEP))) / (
            2 * _STEP
        )
        require_mean_zero(change, "The density does not depend on the dispersion as quantile() does")
    if family.pools:
        pooled = family.terms(y + y[::-1], 2 * trials, eta, dispersion)
        linear = all(np.allclose(term + term[::-1], both) for term, both in zip(terms, pooled, strict=True))
        require(linear, f"pools is True, but terms() are not linear in y and trials ({where}).")
