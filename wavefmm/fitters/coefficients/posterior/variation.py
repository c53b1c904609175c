"""How curves vary about their mean: variance functions, shares and surfaces."""

from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from ....data.terms import terms_named
from ....errors import InputError
from ....likelihoods.blocks import Block, find_column, find_stratum, quantity_name
from ....posterior.curve import PosteriorCurve, bounded, stream_of
from .covariances import (
    coefficient_variances,
    covariance_draws,
    independent_draws,
    mean_covariance,
    mean_variance,
    variance_draws,
)
from .states import Run

_SUMMARY_DRAWS = 200
_TRACE_RUNS = 16


def _entry(block: Block, stratum: int, first: int, second: int) -> np.ndarray:
    """Return the weights that pick one covariance, on the scale of the user's covariates."""
    weights = np.zeros((len(block.stratum_names), block.dimension, block.dimension))
    weights[stratum] = np.outer(block.to_user[first], block.to_user[second])
    return weights


def variance_curve(
    run: Run, number: int, column: int, stratum: int, as_sampled: bool = False
) -> PosteriorCurve:
    block = run.graph.blocks[number]
    draws = independent_draws if as_sampled else variance_draws
    label = f"variance({quantity_name(block, column, stratum)})"
    weights = _entry(block, stratum, column, column)
    key = ("variance", number, column, stratum, as_sampled)
    curve = bounded(run.curve(draws(run, number, weights), label, key=key), 0)
    if run.dependence and not as_sampled:
        stream_of(curve).direct_mean = partial(mean_variance, run, number, weights)
    return curve


def covariance_curve(run: Run, number: int, column: int, stratum: int, place: np.ndarray) -> PosteriorCurve:
    block = run.graph.blocks[number]
    source = covariance_draws(run, number, _entry(block, stratum, column, column), place)
    return run.curve(source, f"covariance({quantity_name(block, column, stratum)})")


def total_variance(run: Run) -> PosteriorCurve:
    sources = [variance_draws(run, n, _contribution(block)) for n, block in enumerate(run.graph.blocks)]
    return run.curve(lambda chain, rows: np.asarray(sum(each(chain, rows) for each in sources)), "variance")


def rough_traces(run: Run) -> dict[str, np.ndarray]:
    """Each variance summed over a few runs of coefficients, as (runs, chain, draw), for about 100 draws."""
    size = int(run.draws.starts[-1])
    traces = {}
    starts = np.unique(np.arange(_TRACE_RUNS) * size // _TRACE_RUNS)
    spans = run.spans(100 * run.settings.chains)
    for number, block in enumerate(run.graph.blocks):
        for stratum, column in np.ndindex(len(block.stratum_names), block.dimension):
            weights = _entry(block, stratum, column, column)
            parts = (
                coefficient_variances(run, number, weights, *batch) for batch in run.batches(spans, size)
            )
            sums = np.concatenate([np.add.reduceat(part, starts, axis=1) for part in parts])
            traces[f"variance({quantity_name(block, column, stratum)})"] = sums.T.reshape(
                len(starts), len(spans), -1
            )
    return traces


def row_variances(block: Block) -> np.ndarray:
    """The diagonal of the matrix that correlates a block's rows: 1, unless the user gave the matrix."""
    if block.whitening is None or block.estimates_correlation:
        return np.ones(block.rows)
    if block.whitening.pattern.nnz == block.rows:
        return np.asarray((1 / block.whitening.at(0.0)[0].diagonal()) ** 2)
    return np.asarray((np.linalg.inv(block.whitening.at(0.0)[0].toarray()) ** 2).sum(axis=1))


def _contribution(block: Block) -> np.ndarray:
    """Return the weights that give what a block adds to the variance of a curve, on average."""
    q = block.dimension
    products = np.ones((block.rows, 1, 1)) / block.rows
    if block.term:
        columns = [block.design[:, a::q] for a in range(q)]
        products = np.array([[(a * b).sum(axis=0) for a in columns] for b in columns]).T / columns[0].shape[0]
    weights = np.zeros((len(block.stratum_names), q, q))
    np.add.at(weights, block.strata, products * row_variances(block)[:, None, None])
    return weights


def variance_share(run: Run, term: str) -> PosteriorCurve:
    blocks = run.graph.blocks
    find_column(blocks, term)
    numbers = (
        [0] if term == "residual" else [n + 1 for n in terms_named(term, [b.term for b in blocks if b.term])]
    )
    sources = [variance_draws(run, n, _contribution(block)) for n, block in enumerate(blocks)]

    def source(chain: int, rows: slice) -> np.ndarray:
        parts = np.array([each(chain, rows) for each in sources])
        with np.errstate(invalid="ignore"):
            return np.asarray(parts[numbers].sum(axis=0) / parts.sum(axis=0))

    return bounded(run.curve(source, f"share({term})"), 0, 1)


def contributions(run: Run) -> list[np.ndarray]:
    """Return what each block adds to the variance of a curve, at each point."""
    if "contributions" not in run.remembered:
        blocks = enumerate(run.graph.blocks)
        run.remembered["contributions"] = [
            mean_variance(run, n, _contribution(b), _SUMMARY_DRAWS) for n, b in blocks
        ]
    return list(run.remembered["contributions"])


def overall_variances(run: Run) -> pd.Series:
    """Return each source's variance over the whole grid; with channels, by (channel, source)."""
    if channels := run.graph.response.domain.channels:
        each = [np.moveaxis(contribution, channels.axis, 0) for contribution in contributions(run)]
        return pd.concat(
            {
                name: _by_source(run, [by_channel[n] for by_channel in each])
                for n, name in enumerate(channels.names)
            }
        )
    return _by_source(run, contributions(run))


def _by_source(run: Run, parts: list[np.ndarray]) -> pd.Series:
    variances: dict[str, float] = {}
    for block, variance in zip(run.graph.blocks, parts, strict=True):
        variances[block.source] = variances.get(block.source, 0.0) + float(np.nanmean(variance))
    return pd.Series(variances).iloc[np.roll(np.arange(len(variances)), -1)]


def mean_surface(
    run: Run, term: str, column: Any, stratum: Any, flat: np.ndarray, normalised: bool
) -> np.ndarray:
    """Return the posterior mean covariance between these flat points, or the correlation it implies."""
    blocks = run.graph.blocks
    pair = tuple(column) if isinstance(column, list | tuple) else (column, column)
    found = [find_column(blocks, term, name) for name in pair]
    if len(found) != 2 or found[0][0] != found[1][0]:
        raise InputError(f"column= is one column of {term}, or two that share a term, as in (1 + x|{term}).")
    (number, first), (_, second) = found
    place = find_stratum(blocks[number], stratum)
    block = blocks[number]
    result = mean_covariance(run, number, _entry(block, place, first, second), flat)
    if normalised:
        variances = {i: mean_variance(run, number, _entry(block, place, i, i)) for i in {first, second}}
        left, right = (np.sqrt(variances[i].ravel()[flat]) for i in (first, second))
        with np.errstate(invalid="ignore", divide="ignore"):
            result /= left[:, None]
            result /= right
        np.clip(result, -1, 1, out=result)
    return result
