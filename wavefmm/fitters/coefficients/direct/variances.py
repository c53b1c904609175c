"""The posterior of the variance components, by way of the mean squares of an analysis of variance.

One step of Fisher scoring from a working theta gives unbiased estimates (MINQUE; Rao, 1971). Eliminating the
coarser components from the information turns them into *mean squares*: a component's covariance plus the
noise that finer ones put into its levels. These are nearly independent, and each is nearly a scaled
chi-square, so that its posterior is an integral in one dimension. In a balanced design all of this is exact,
whatever the working theta, and the mean squares are those of the classical table.
"""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import chdtri

from ....dependence.sources import LEAST_FREEDOM
from ....support.algebra import diagonals, power, reciprocal, transposed
from ..sampler.solver import PRIOR_DF, VARIANCE_FLOOR
from ..sampler.start import SEVERAL_COLUMNS
from .equations import Component, MixedDesign, WorkingEquations

#: Of a mean square to its noise.
_RATIOS = 1e-3, 1e6
_LARGEST_RELATIVE_SD = 1.5


class Strata:
    """The table of one working theta.

    Attributes:
        expectations: The triangular matrix that takes theta to the expected mean squares.
        estimator: The matrix that takes the quadratic forms to theta.
        freedom: Each component's degrees of freedom.
    """

    def __init__(self, equations: WorkingEquations) -> None:
        self.equations = equations
        information = equations.information()
        left = information.copy()
        self.expectations = np.eye(len(left))
        self._sampling_variances = np.zeros(len(left))
        for component in equations.design.components:
            entries = component.entries
            finer = slice(entries.stop, None)
            inverse = _inverse(left[entries, entries], np.diag(information)[entries])
            self.expectations[entries, finer] = inverse @ left[entries, finer]
            left[finer, finer] -= left[finer, entries] @ self.expectations[entries, finer]
            self._sampling_variances[entries] = 2 * np.diag(inverse)
        self.estimator = _inverse(information, np.diag(information))
        self.freedom = np.array([self._freedom(component) for component in equations.design.components])

    def _freedom(self, component: Component) -> float:
        expected = diagonals(component.matrices(self.expectations @ self.equations.theta))
        freedom = 2 * expected**2 / diagonals(component.matrices(self._sampling_variances))
        return float(min(freedom.mean(), len(component.members)))

    def error_roots(self) -> list[tuple[np.ndarray, np.ndarray]]:
        """Return for each component two (q, p, q p) roots, through which it reaches the estimates.

        The covariance of the effects is the sum over components, a and b of R[a] R[b]' - S[a] S[b]', times
        entry (a, b) of the expected mean square. S is zero unless crossed terms both hold the same noise.
        """
        design = self.equations.design
        influence = self.equations.influence
        effects = influence.shape[1]
        of_levels = design.transposed @ influence
        grams = []
        for component in design.components:
            rows = (of_levels if component.block else influence)[component.members]
            grams.append(np.tensordot(rows, rows, (0, 0)))
        pairs = list(zip(design.components, grams, strict=True))
        by_entry = np.concatenate([np.einsum("iab,apbq->ipq", each.basis, gram) for each, gram in pairs])
        # What a coarser mean square holds already is not counted again.
        change = np.tensordot(np.linalg.inv(self.expectations.T), by_entry, 1) - by_entry
        roots = []
        for component, gram in pairs:
            shares = component.basis / component.basis.sum(axis=(1, 2), keepdims=True)
            size = component.dimension * effects
            corrected = gram + np.einsum("iab,ipq->apbq", shares, change[component.entries])
            values, vectors = np.linalg.eigh(corrected.reshape(size, size))
            values[np.abs(values) < 1e-9 * gram.max()] = 0
            both = (vectors * np.sqrt(np.maximum([[values], [-values]], 0))) @ vectors.T
            added, taken = design.to_effects @ both.reshape(2, component.dimension, effects, size)
            roots.append((added, taken))
        return roots


def _inverse(matrix: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    """A direction of which the data say nothing gets a huge variance."""
    scale = np.outer(*[np.maximum(sizes, 1e-200) ** -0.5] * 2)
    return np.asarray(power(matrix * scale, -1, 1e-12) * scale)


@dataclass(frozen=True, eq=False)
class ComponentPosterior:
    """Each is (coefficients, q, q), but for the ``relative_sd`` of the covariance, which is a number.

    ``covariance`` and ``mean_square`` are posterior means. ``observed`` is the data's mean square, and
    ``noise`` the part of it that is owed to finer components.
    """

    covariance: np.ndarray
    relative_sd: np.ndarray
    mean_square: np.ndarray
    observed: np.ndarray
    noise: np.ndarray


def posteriors(
    design: MixedDesign, tables: list[Strata], classes: np.ndarray, forms: np.ndarray, spread: np.ndarray
) -> list[ComponentPosterior]:
    """Return each component's posterior.

    ``classes`` gives each coefficient's table, ``forms`` its quadratic forms there, and ``spread`` its
    variance about the fixed effects.
    """
    expectations = np.array([table.expectations for table in tables])
    theta, mean_squares = np.empty((2, *forms.shape))
    for number, table in enumerate(tables):
        members = classes == number
        theta[members] = forms[members] @ table.estimator
        mean_squares[members] = theta[members] @ table.expectations.T
    first = design.residuals[0].entries.start
    mean_squares[:, first:] = np.maximum(mean_squares[:, first:], VARIANCE_FLOOR * spread[:, None])
    of_residuals = np.einsum("kij,kj->ki", expectations[..., first:][classes], mean_squares[:, first:])
    freedom = np.median([table.freedom for table in tables], axis=0)
    entry_freedom = np.repeat(freedom, [len(component.basis) for component in design.components])
    of_others = np.eye(len(entry_freedom)) - np.linalg.inv(expectations)
    noise_sds = np.sqrt(np.einsum("kij,kj->ki", (of_others**2)[classes], 2 * mean_squares**2 / entry_freedom))
    found = []
    for component, free in zip(design.components, freedom, strict=True):
        observed = component.matrices(mean_squares)
        if component.block:
            least = component.matrices(of_residuals)
            least += (
                1e-8 * np.abs(diagonals(observed + least)).max(axis=1)[:, None, None] * np.eye(least.shape[1])
            )
            excess = power(observed - component.matrices(theta) - least, 1)
            doubt = diagonals(component.matrices(noise_sds)).sum(axis=1)
            found.append(_term_posterior(observed, least, excess, doubt, free))
        else:
            covariance, relative_sd = _given_noise(observed, observed / _RATIOS[1], free)
            found.append(ComponentPosterior(covariance, relative_sd, covariance, observed, 0 * observed))
    balanced = np.allclose(freedom, np.round(freedom), rtol=0, atol=1e-6)
    all_scalar = len(freedom) == len(entry_freedom)
    if design.repeated_measures and balanced and all_scalar and freedom.min() >= LEAST_FREEDOM:
        # Each term then has its classical t test. Bounding each stratum by the others would inflate them all.
        least = VARIANCE_FLOOR * spread[:, None, None]
        return [
            replace(part, mean_square=np.maximum(part.observed, least) * free / (free - 2))
            for part, free in zip(found, freedom, strict=True)
        ]
    return found


def _term_posterior(
    observed: np.ndarray, least: np.ndarray, excess: np.ndarray, doubt: np.ndarray, freedom: float
) -> ComponentPosterior:
    """The noise is the residuals' (``least``), and an ``excess`` from finer terms, whose sd is ``doubt``.

    A mean square cannot truly be below its noise. But a bound that is itself uncertain would only inflate
    it, so the errors of the effects respect the excess only as far as it is clear.
    """
    covariance, relative_sd = _given_noise(observed, least + excess, freedom)
    clear = np.maximum(1 - doubt * reciprocal(diagonals(excess).sum(axis=1)), 0)
    bound = least + clear[:, None, None] * excess
    mean_square = bound + _given_noise(observed, bound, freedom)[0]
    return ComponentPosterior(covariance, relative_sd, mean_square, observed, least + excess)


def _given_noise(observed: np.ndarray, noise: np.ndarray, freedom: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the posterior mean of a covariance and its relative sd, one principal direction at a time."""
    q = observed.shape[1]
    sizes, axes = np.linalg.eigh(noise)
    sds = np.sqrt(np.maximum(sizes, 1e-10 * np.abs(sizes).max(axis=1, keepdims=True)))[:, None]
    ratios, directions = np.linalg.eigh(transposed(axes / sds) @ observed @ (axes / sds))
    ratios = np.maximum(ratios, _RATIOS[0])
    known, shares, relative_sds = _posterior_table(float(f"{max(freedom, 1):.3g}"), q)
    variances = (1 + ratios) * np.exp(np.interp(np.log(ratios), known, shares))
    roots = (axes * sds) @ directions
    relative_sd = np.interp(np.log(ratios[:, -1]), known, relative_sds)
    return (roots * variances[:, None]) @ transposed(roots), relative_sd


@lru_cache(maxsize=256)
def _posterior_table(freedom: float, dimension: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return log ratios r of a mean square to its noise, log(E[variance] / (1 + r)), and the relative sd.

    The noise is the unit. The sd has the sampler's half-t prior, scaled by the root of the mean square.
    """
    width = np.sqrt(2 / freedom)
    first, last = np.arcsinh(np.log(_RATIOS) / width)
    logs = width * np.sinh(np.linspace(first, last, 64))
    ratios = np.exp(logs)[:, None]
    lowest = np.maximum(ratios * freedom / chdtri(freedom, 1e-5) - 1, 0)
    highest = np.maximum(ratios, 1) * freedom / chdtri(freedom, 1 - 1e-4) - 1
    # Steps are even in the inverse sinh of the sd, so that they serve a peak at zero and a long tail.
    ends = np.arcsinh(np.sqrt([lowest, highest]))
    angles = ends[0] + (ends[1] - ends[0]) * (np.arange(96) + 0.5) / 96
    variances = np.sinh(angles) ** 2
    scales = np.maximum(ratios, 1) * (1 if dimension == 1 else SEVERAL_COLUMNS**2)
    log_weights = -freedom / 2 * (np.log1p(variances) + ratios / (1 + variances))
    log_weights += np.log(np.cosh(angles)) - (PRIOR_DF + 1) / 2 * np.log1p(variances / (PRIOR_DF * scales))
    weights = np.exp(log_weights - log_weights.max(axis=1, keepdims=True))
    mean, square = (np.average(variances**order, axis=1, weights=weights) for order in (1, 2))
    relative_sd = np.minimum(np.sqrt(np.maximum(square / mean**2 - 1, 0)), _LARGEST_RELATIVE_SD)
    return logs, np.log(mean / (1 + ratios[:, 0])), relative_sd
