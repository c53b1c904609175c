"""Where the error of an estimate comes from, and how each source is correlated between coefficients.

A source is one stratum of one block. Its rows are the scores of its curves or levels, so that they are
weighted as the fit weighted them. They have the correlation between coefficients, with no matrix of it.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from ...dependence.sources import Errors, ErrorSource
from ...dependence.strata import about_parents, parents, remover, residual_freedom, term_freedom
from ...support.algebra import diagonals, transposed
from .sampler.block_state import Spread
from .sampler.conditional import Conditional
from .sampler.equations import level_whitener, random_design
from .sampler.general import GeneralPlan

#: With fewer degrees of freedom within the levels, the residuals are taken with what the levels leave.
_LEAST_WITHIN = 3.0
#: The equations take a dozen copies of their data, so a tile goes through them in parts.
_VALUES_AT_ONCE, _FEWEST_LANES = 200_000, 64


@dataclass(frozen=True, eq=False)
class MeanParameters:
    """Posterior means, for each block. Only heavy-tailed blocks have ``weights``."""

    covariances: list[np.ndarray]
    correlations: list[float]
    weights: Mapping[int, np.ndarray]

    def at(self, lanes: slice) -> "MeanParameters":
        weights = {number: own[:, lanes] for number, own in self.weights.items()}
        return MeanParameters([own[..., lanes] for own in self.covariances], self.correlations, weights)


def find_errors(plan: GeneralPlan, data: np.ndarray, parameters: MeanParameters) -> Errors:
    """``plan`` has orthonormal fixed effects, so that nothing depends on how they were coded."""
    step = max(_FEWEST_LANES, _VALUES_AT_ONCE // len(data))
    runs = [slice(first, first + step) for first in range(0, data.shape[1], step)]
    parts = [_errors(plan, np.ascontiguousarray(data[:, lanes]), parameters.at(lanes)) for lanes in runs]

    def joined(owners: Sequence[Any], name: str, axis: int) -> np.ndarray:
        return np.concatenate([getattr(owner, name) for owner in owners], axis=axis)

    sources = [
        replace(
            own[0],
            rows=joined(own, "rows", 2),
            loadings=joined(own, "loadings", 0),
            noise=joined(own, "noise", 1),
        )
        for own in zip(*(part.sources for part in parts), strict=True)
    ]
    return Errors(joined(parts, "estimate", 1), joined(parts, "covariance", 0), sources)


def _errors(plan: GeneralPlan, data: np.ndarray, parameters: MeanParameters) -> Errors:
    conditional, (residual, *terms) = Conditional(plan, data), plan.blocks
    system = conditional.given(parameters.covariances, parameters.correlations, parameters.weights)
    lower = np.tril(system[:-1].transpose(2, 0, 1))
    covariance = np.linalg.inv(lower + transposed(np.tril(lower, -1)))
    estimate = np.einsum("kab,bk->ak", covariance, system[-1])
    random, matrix = conditional.random_effects(estimate), random_design(terms, residual.rows)
    residuals = data - plan.design @ estimate
    if terms:
        residuals -= matrix @ np.concatenate([own.reshape(-1, data.shape[1]) for own in random])
    precision = parameters.weights.get(0, 1.0) / parameters.covariances[0][residual.strata, 0, 0]
    whitener, typical = level_whitener(residual, parameters.correlations[0]), 1 / precision.mean(axis=0)
    residuals = precision * (whitener @ residuals)
    sources = _residual_sources(plan, whitener, matrix, residuals)
    if terms:
        sources += _term_sources(conditional, parameters, estimate, random, typical)
    return Errors(estimate, covariance, sources)


def _residual_sources(
    plan: GeneralPlan, whitener: sparse.csr_array, random: sparse.csr_array, scores: np.ndarray
) -> list[ErrorSource]:
    """Take the levels out wholly. What their shrinkage leaves behind has the levels' correlation."""
    within, fixed, block = remover(whitener @ random), whitener @ plan.design, plan.blocks[0]
    rows, design, shares = within(scores), within(fixed), residual_freedom(within, fixed)
    sources, lanes = [], scores.shape[1]
    for stratum in range(len(block.stratum_names)):
        own = block.strata == stratum
        freedom, values = max(1.0, shares[own].sum()), rows[own]
        if freedom < _LEAST_WITHIN and random.shape[1]:
            freedom, values = max(1.0, own.sum() * (1 - fixed.shape[1] / len(own))), scores[own]
        loadings = np.tile(design[own].T @ design[own], (lanes, 1, 1))
        sources.append(
            ErrorSource(
                0, stratum, freedom, values[:, None] / np.sqrt(freedom), loadings, np.zeros((1, lanes))
            )
        )
    return sources


def _term_sources(
    conditional: Conditional,
    parameters: MeanParameters,
    estimate: np.ndarray,
    random: list[np.ndarray],
    residual_variance: np.ndarray,
) -> list[ErrorSource]:
    """A term's rows are its levels' own estimates, unshrunken. They hold the noise of all finer strata.

    So a nested term carries only the part of an effect that its parent does not.
    """
    terms, (p, lanes) = conditional.plan.blocks[1:], estimate.shape
    spreads, above = conditional.solver.spreads[1:], parents(terms)
    # How a level's score falls as an effect rises is how that level enters the effect's score.
    moved = [conditional.random_effects(estimate - step[:, None]) for step in np.eye(p)]
    loadings, noises = [], []
    for n, (block, spread) in enumerate(zip(terms, spreads, strict=True)):
        slopes = np.stack([_scores(spread, own[n] - random[n]) for own in moved], axis=2)
        slopes = slopes.reshape(block.rows, -1, lanes).transpose(2, 1, 0)
        strata = (slopes[..., block.strata == s] for s in range(len(block.stratum_names)))
        loadings.append(np.array([own @ transposed(own) for own in strata]))
        noises.append(
            np.eye(block.dimension)
            * (residual_variance * block.rows / len(conditional.plan.design))[:, None, None]
        )
    covariances = [own.transpose(0, 3, 1, 2) for own in parameters.covariances[1:]]
    for n, block in enumerate(terms):
        parent = above[n]
        while parent is not None:
            noises[parent] = noises[parent] + covariances[n].mean(axis=0) * terms[parent].rows / block.rows
            parent = above[parent]
    sources = []
    for n, (block, freedom) in enumerate(
        zip(terms, term_freedom(terms, conditional.plan.design), strict=True)
    ):
        scores, parent = _scores(spreads[n], random[n]), above[n]
        carried = 0.0
        if parent is not None:
            carried = loadings[parent].sum(axis=0) * terms[parent].rows / block.rows
            scores = about_parents(scores, block, terms[parent])
        for stratum, covariance in enumerate(covariances[n]):
            own = block.strata == stratum
            free = max(1.0, freedom * own.mean())
            rows = np.einsum("kab,ibk->iak", covariance + noises[n], scores[own]) / np.sqrt(free)
            loading = loadings[n][stratum] - carried * own.mean()
            sources.append(ErrorSource(n + 1, stratum, free, rows, loading, diagonals(noises[n]).T))
    return sources


def _scores(spread: Spread, values: np.ndarray) -> np.ndarray:
    """The prior precision of a term times its (levels, q, coefficients) values, with the levels whitened."""
    weighted = spread.whiten(np.ascontiguousarray(values)) * spread.weights[:, None]
    return np.asarray(np.einsum("iabk,ibk->iak", spread.precision[spread.strata], weighted))
