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
from ...likelihoods.blocks import Block
from ...storage.records import TileDraws
from ...support.algebra import diagonals, transposed
from .sampler.block_state import BlockState
from .sampler.conditional import Conditional
from .sampler.equations import level_whitener, random_design
from .sampler.general import GeneralPlan

#: With fewer degrees of freedom within the levels, the residuals are taken with what the levels leave.
_LEAST_WITHIN = 3.0
#: The equations take a dozen copies of their data, so a tile goes through them in parts.
_VALUES_AT_ONCE = 200_000
_FEWEST_LANES = 64


@dataclass(frozen=True, eq=False)
class MeanParameters:
    """Posterior means, for each block. Only heavy-tailed blocks have ``weights``."""

    covariances: list[np.ndarray]
    correlations: list[float]
    weights: Mapping[int, np.ndarray]

    def at(self, lanes: slice) -> "MeanParameters":
        weights = {number: block_weights[:, lanes] for number, block_weights in self.weights.items()}
        return MeanParameters(
            [covariance[..., lanes] for covariance in self.covariances], self.correlations, weights
        )


def find_errors(plan: GeneralPlan, data: np.ndarray, parameters: MeanParameters) -> Errors:
    """``plan`` has orthonormal fixed effects, so that nothing depends on how they were coded."""
    step = max(_FEWEST_LANES, _VALUES_AT_ONCE // len(data))
    runs = [slice(first, first + step) for first in range(0, data.shape[1], step)]
    parts = [_errors(plan, np.ascontiguousarray(data[:, lanes]), parameters.at(lanes)) for lanes in runs]

    def joined(owners: Sequence[Any], name: str, axis: int) -> np.ndarray:
        return np.concatenate([getattr(owner, name) for owner in owners], axis=axis)

    sources = [
        replace(
            pieces[0],
            rows=joined(pieces, "rows", 2),
            loadings=joined(pieces, "loadings", 0),
            noise=joined(pieces, "noise", 1),
            covariance=None if pieces[0].covariance is None else joined(pieces, "covariance", 0),
        )
        for pieces in zip(*(part.sources for part in parts), strict=True)
    ]
    return Errors(joined(parts, "estimate", 1), joined(parts, "covariance", 0), sources)


def solved(system: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the (coefficients, p, p) covariance and the (p, coefficients) estimate from normal equations."""
    lower = np.tril(system[:-1].transpose(2, 0, 1))
    covariance = np.linalg.inv(lower + transposed(np.tril(lower, -1)))
    return covariance, np.einsum("kab,bk->ak", covariance, system[-1])


def _errors(plan: GeneralPlan, data: np.ndarray, parameters: MeanParameters) -> Errors:
    conditional = Conditional(plan, data)
    residual, *terms = plan.blocks
    system = conditional.given(parameters.covariances, parameters.correlations, parameters.weights)
    covariance, estimate = solved(system)
    random = conditional.random_effects(estimate)
    matrix = random_design(terms, residual.rows)
    residuals = data - plan.design @ estimate
    if terms:
        residuals -= matrix @ np.concatenate(
            [term_effects.reshape(-1, data.shape[1]) for term_effects in random]
        )
    precision = parameters.weights.get(0, 1.0) / parameters.covariances[0][residual.strata, 0, 0]
    whitener = level_whitener(residual, parameters.correlations[0])
    typical = 1 / precision.mean(axis=0)
    residuals = precision * (whitener @ residuals)
    sources = _residual_sources(plan, whitener, matrix, residuals)
    if terms:
        sources += _term_sources(conditional, parameters, estimate, random, typical)
    return Errors(estimate, covariance, sources)


def _residual_sources(
    plan: GeneralPlan, whitener: sparse.csr_array, random: sparse.csr_array, scores: np.ndarray
) -> list[ErrorSource]:
    """Take the levels out wholly. What their shrinkage leaves behind has the levels' correlation."""
    within = remover(whitener @ random)
    fixed = whitener @ plan.design
    block = plan.blocks[0]
    rows = within(scores)
    design = within(fixed)
    shares = residual_freedom(within, fixed)
    sources = []
    lanes = scores.shape[1]
    for stratum in range(len(block.stratum_names)):
        in_stratum = block.strata == stratum
        freedom = max(1.0, shares[in_stratum].sum())
        values = rows[in_stratum]
        if freedom < _LEAST_WITHIN and random.shape[1]:
            freedom = max(1.0, in_stratum.sum() * (1 - fixed.shape[1] / len(in_stratum)))
            values = scores[in_stratum]
        loadings = np.tile(design[in_stratum].T @ design[in_stratum], (lanes, 1, 1))
        sources.append(
            ErrorSource(
                0, stratum, freedom, values[:, None] / np.sqrt(freedom), np.zeros((1, lanes)), loadings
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
    terms = conditional.plan.blocks[1:]
    p, lanes = estimate.shape
    block_states = conditional.solver.block_states[1:]
    above = parents(terms)
    # How a level's score falls as an effect rises is how that level enters the effect's score.
    moved = [conditional.random_effects(estimate - step[:, None]) for step in np.eye(p)]
    loadings = []
    noises = []
    for n, (block, block_state) in enumerate(zip(terms, block_states, strict=True)):
        slopes = np.stack([_scores(block_state, shifted[n] - random[n]) for shifted in moved], axis=2)
        slopes = slopes.reshape(block.rows, -1, lanes).transpose(2, 1, 0)
        strata = (slopes[..., block.strata == s] for s in range(len(block.stratum_names)))
        loadings.append(np.array([of_stratum @ transposed(of_stratum) for of_stratum in strata]))
        noises.append(
            np.eye(block.dimension)
            * (residual_variance * block.rows / len(conditional.plan.design))[:, None, None]
        )
    covariances = [term_covariance.transpose(0, 3, 1, 2) for term_covariance in parameters.covariances[1:]]
    for n, block in enumerate(terms):
        parent = above[n]
        while parent is not None:
            noises[parent] = noises[parent] + covariances[n].mean(axis=0) * terms[parent].rows / block.rows
            parent = above[parent]
    sources = []
    for n, (block, freedom) in enumerate(
        zip(terms, term_freedom(terms, conditional.plan.design), strict=True)
    ):
        scores = _scores(block_states[n], random[n])
        parent = above[n]
        of_parent = 0.0
        if parent is not None:
            of_parent = loadings[parent].sum(axis=0) * terms[parent].rows / block.rows
            scores = about_parents(scores, block, terms[parent])
        for stratum, covariance in enumerate(covariances[n]):
            in_stratum = block.strata == stratum
            free = max(1.0, freedom * in_stratum.mean())
            rows = np.einsum("kab,ibk->iak", covariance + noises[n], scores[in_stratum]) / np.sqrt(free)
            loading = loadings[n][stratum] - of_parent * in_stratum.mean()
            sources.append(
                ErrorSource(
                    n + 1,
                    stratum,
                    free,
                    rows,
                    diagonals(noises[n]).T,
                    loading,
                    covariance + noises[n] if block.dimension > 1 else None,
                )
            )
    return sources


def _scores(block_state: BlockState, values: np.ndarray) -> np.ndarray:
    """The prior precision of a term times its (levels, q, coefficients) values, with the levels whitened."""
    weighted = block_state.whiten(np.ascontiguousarray(values)) * block_state.weights[:, None]
    return np.asarray(np.einsum("iabk,ibk->iak", block_state.precision[block_state.strata], weighted))


def mean_parameters(tile: TileDraws, all_blocks: list[Block]) -> MeanParameters:
    blocks = list(enumerate(all_blocks))
    covariances = [record_mean(tile, f"covariance.{n}") for n, _ in blocks]
    weights = {
        n: np.trace(covariances[n], axis1=1, axis2=2)[block.strata]
        / np.mean([np.asarray(chain[f"scale.{n}"]) for chain in tile.chains], axis=0)
        for n, block in blocks
        if block.likelihood.heavy_tailed
    }
    values = [record_mean(tile, f"correlation.{n}")[0] if b.estimates_correlation else 0.0 for n, b in blocks]
    return MeanParameters(covariances, values, weights)


def record_mean(tile: TileDraws, name: str) -> np.ndarray:
    return np.asarray(np.mean([np.asarray(c[name]).mean(axis=0, dtype=float) for c in tile.chains], axis=0))
