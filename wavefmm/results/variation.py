"""How curves vary about their mean: variance functions, shares and surfaces."""

import math
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, require_count
from ..graph.blocks import Block
from ..graph.lookup import find_column, find_stratum, quantity_name, terms_named
from ..inference.curve import PosteriorCurve
from ..inference.positions import window_indices
from ..transforms.linear import BATCH_VALUES
from .states import Run, Span

LARGEST_SURFACE = 10_000
_SUMMARY_DRAWS = 200


def _weighted_covariance(run: Run, number: int, weights: np.ndarray, chain: int, rows: slice) -> np.ndarray:
    """Return a weighted sum of a block's (strata, q, q) covariances, as (draws, coefficients)."""

    def read(rows: slice) -> np.ndarray:
        total: Any = 0.0
        for entry in np.argwhere(weights).tolist():
            part = run.draws.read(f"covariance.{number}", chain, (rows, *entry))
            part *= weights[tuple(entry)]
            total = np.add(total, part, out=part)
        total *= run.graph.blocks[number].likelihood.variance_factor(
            run.draws.parameters(number, chain, rows)
        )
        return np.asarray(total)

    return run.draws.streamed((number, weights.tobytes(), chain), rows, read)


def _mean_covariance(run: Run, number: int, weights: np.ndarray, spans: list[Span]) -> np.ndarray:
    batches = run.batches(spans, int(run.draws.starts[-1]))
    total = sum(_weighted_covariance(run, number, weights, *batch).sum(axis=0) for batch in batches)
    return np.asarray(total / run.count(spans))


def _entry(block: Block, stratum: int, first: int, second: int) -> np.ndarray:
    """Return the weights that pick one covariance, on the scale of the user's covariates."""
    weights = np.zeros((len(block.stratum_names), block.dimension, block.dimension))
    weights[stratum] = np.outer(block.to_user[first], block.to_user[second])
    return weights


def variances_on_grid(run: Run, variances: np.ndarray) -> np.ndarray:
    response = run.graph.response
    curves = response.transform.variance(variances) * response.unit**2
    curves[:, response.pinned.reshape(response.domain.shape)] = 0
    return curves


def variance_curve(run: Run, number: int, column: int, stratum: int) -> PosteriorCurve:
    block = run.graph.blocks[number]
    weights = _entry(block, stratum, column, column)
    return run.curve(
        lambda chain, rows: variances_on_grid(run, _weighted_covariance(run, number, weights, chain, rows)),
        f"variance({quantity_name(block, column, stratum)})",
    )


def row_variances(block: Block) -> np.ndarray:
    """The diagonal of the matrix that correlates a block's rows: 1, unless the user gave the matrix."""
    if block.whitening is None or block.estimates_correlation:
        return np.ones(block.rows)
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
    own = (
        [0] if term == "residual" else [n + 1 for n in terms_named(term, [b.term for b in blocks if b.term])]
    )
    weights = [_contribution(block) for block in blocks]

    def source(chain: int, rows: slice) -> np.ndarray:
        parts = np.array([_weighted_covariance(run, n, w, chain, rows) for n, w in enumerate(weights)])
        with np.errstate(invalid="ignore"):
            return np.asarray(
                variances_on_grid(run, parts[own].sum(axis=0)) / variances_on_grid(run, parts.sum(axis=0))
            )

    return run.curve(source, f"share({term})")


def variation_table(run: Run) -> pd.DataFrame:
    """Return each source's standard deviation and share of the variance, over the whole grid."""
    variances: dict[str, float] = {}
    for number, block in enumerate(run.graph.blocks):
        mean = _mean_covariance(run, number, _contribution(block), run.spans(_SUMMARY_DRAWS))
        name = block.term.group if block.term else "residual"
        variances[name] = variances.get(name, 0.0) + float(np.nanmean(variances_on_grid(run, mean[None])))
    series = pd.Series(variances).iloc[np.roll(np.arange(len(variances)), -1)]
    return pd.DataFrame({"sd": np.sqrt(series), "share": series / series.sum()})


def surface(
    run: Run, term: str, column: Any, stratum: Any, window: Any, every: int, normalised: bool
) -> np.ndarray:
    """Return the posterior mean covariance between points of a window, or the correlation it implies."""
    blocks, response = run.graph.blocks, run.graph.response
    pair = tuple(column) if isinstance(column, list | tuple) else (column, column)
    found = [find_column(blocks, term, name) for name in pair]
    if len(found) != 2 or found[0][0] != found[1][0]:
        raise InputError(f"column= is one column of {term}, or two that share a term, as in (1 + x|{term}).")
    (number, first), (_, second) = found
    indices = window_indices(response.domain, window, require_count("every", every, 1))
    points = math.prod(map(len, indices))
    if points > LARGEST_SURFACE:
        raise InputError(
            f"A surface of {points:,} x {points:,} points needs {8 * points**2 / 1e9:,.1f} GB. Take at most "
            f"{LARGEST_SURFACE:,} points: a part with window=(start, end), or a coarser grid with every=. "
            "variance() gives the diagonal at any size."
        )
    place, block = find_stratum(blocks[number], stratum), blocks[number]
    means = {
        entry: _mean_covariance(run, number, _entry(block, place, *entry), run.spans())
        for entry in {(first, second), (first, first), (second, second)}
    }
    flat = np.ravel_multi_index(np.ix_(*indices), response.domain.shape).ravel()
    result = _from_basis(run, means[first, second], flat)
    if normalised:
        left, right = (
            np.sqrt(variances_on_grid(run, means[i, i][None]).ravel()[flat]) for i in (first, second)
        )
        with np.errstate(invalid="ignore", divide="ignore"):
            result /= left[:, None]
            result /= right
        np.clip(result, -1, 1, out=result)
    return result


def _from_basis(run: Run, variances: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Sum each basis function's outer product at these points, weighted by its coefficient's variance."""
    response = run.graph.response
    inside, size = response.domain.inside.ravel()[points], len(variances)
    result = np.zeros((len(points), len(points)))
    step, rows = max(1, BATCH_VALUES // max(size, response.domain.size)), BATCH_VALUES // len(points)
    for start in range(0, size, step):
        basis = response.to_curves(np.eye(min(step, size - start), size, start))
        basis = np.nan_to_num(basis.reshape(len(basis), -1)[:, points])
        reaches = basis.any(axis=1)
        basis, weights = basis[reaches], variances[start : start + step][reaches]
        for first in range(
            0, len(points) if len(basis) else 0, rows
        ):  # so that there is one surface, not two
            result[first : first + rows] += (basis[:, first : first + rows].T * weights) @ basis
    result[~inside] = result[:, ~inside] = np.nan
    return result
