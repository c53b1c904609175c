"""Draws of residuals and random effects that have not been seen."""

from collections.abc import Mapping

import numpy as np

from ....posterior.stream import Source
from ....support.settings import NEW_STREAM
from ...seam import BlockLevel, NewEffect, NewRow
from .covariances import coefficient_sds
from .random_effects import RandomEffects
from .states import Run

_STREAM_VALUES = 250_000
_STREAM_DRAWS = 250


def known_part(
    effects: RandomEffects,
    windows: Mapping[BlockLevel, tuple[BlockLevel, ...]],
    row: NewRow,
    chain: int,
    span: slice,
) -> np.ndarray:
    """Return the (draws, coefficients) sum of a row's fixed effects and fitted levels."""
    run = effects.run
    total = run.draws.combination(row.weights @ run.graph.design.to_user, chain, span)
    for level, loadings in row.known:
        total[:, run.draws.live] += loadings @ effects.read(level, windows[level], chain, span)
    return total


def new_covariance(
    run: Run, part: NewEffect, chain: int, span: slice
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return the (draws, q, q, sampled coefficients) covariance of a part, and its block's parameters."""
    records = run.draws.parameter_records(part.block)
    parameters = {name: run.draws.read_live(key, chain, (span,)) for name, key in records.items()}
    return run.draws.read_live(f"covariance.{part.block}", chain, (span, part.stratum)), parameters


def _correlated(
    run: Run, part: NewEffect, count: int, parameters: dict[str, np.ndarray], rng: np.random.Generator
) -> np.ndarray:
    """Draw whole curves. Each has one weight, as weights of its coefficients would roughen a smooth curve."""
    assert run.dependence is not None
    block = run.graph.blocks[part.block]
    factor = run.dependence.factors[part.block][part.stratum]
    sds = np.array(part.loadings)[:, None] * coefficient_sds(run, part.block, part.stratum)
    shares = (sds**2).sum(axis=0) / (sds**2).sum()
    typical = {name: draws @ shares for name, draws in parameters.items()}
    weights = block.likelihood.draw_weights(rng, (count,), block.dimension, typical)
    variances = factor.variance_error(rng, count) / weights / block.likelihood.variance_factor(typical)
    return np.asarray((factor.noise(rng, count) * sds).sum(axis=1) * np.sqrt(variances)[:, None])


def new_coefficients(run: Run, part: NewEffect) -> Source:
    """Return the draws at the sampled coefficients.

    Each stream serves a fixed run of draws, so that a draw is the same however it is asked for.
    """
    block = run.graph.blocks[part.block]
    lanes = len(run.draws.live)
    size = int(np.clip(_STREAM_VALUES // lanes, 1, _STREAM_DRAWS))

    def run_of_draws(chain: int, number: int) -> np.ndarray:
        rng = run.settings.stream(NEW_STREAM, part.block, part.key, chain, number)
        covariance, parameters = new_covariance(run, part, chain, slice(number * size, (number + 1) * size))
        if run.dependence:
            return _correlated(run, part, len(covariance), parameters, rng)
        if block.dimension == 1:
            loadings = part.loadings[0] * np.sqrt(covariance[:, 0])
        else:
            padded = np.moveaxis(covariance, -1, 1) * (1 + 1e-6 * np.eye(block.dimension))
            loadings = np.einsum("a,dkab->dbk", part.loadings, np.linalg.cholesky(padded))
        normal = (loadings * rng.standard_normal(loadings.shape)).sum(axis=1)
        weights = block.likelihood.draw_weights(rng, normal.shape, block.dimension, parameters)
        return np.asarray(normal / np.sqrt(weights))

    def source(chain: int, span: slice) -> np.ndarray:
        numbers, places = np.divmod(np.arange(run.settings.draws)[span], size)
        return np.concatenate(
            [run_of_draws(chain, n)[places[numbers == n]] for n in np.unique(numbers).tolist()]
        )

    return source
