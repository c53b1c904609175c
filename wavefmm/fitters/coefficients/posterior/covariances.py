"""From the covariance of a block's coefficients to that of its points.

Each function takes (strata, q, q) ``weights``, and is about that sum of the block's covariances.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ....likelihoods.blocks import quantity_name
from ....posterior.stream import Source
from ....support.algebra import power, reciprocal
from ....support.settings import VARIANCE_STREAM
from ....transforms.linear import batch_rows, unit_vectors
from .states import Run, Span

_MOST_FIELD_ROWS = 128
_FEWEST_FIELD_ROWS = 8
#: A variance whose sd is more than this many times its mean has had a few wild draws.
_LARGEST_RELATIVE_SD = 1.5
_TRACE_RUNS = 16


def coefficient_variances(run: Run, number: int, weights: np.ndarray, chain: int, rows: slice) -> np.ndarray:
    """Return the chain's own draws, as (draws, coefficients)."""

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


def _moments(run: Run, number: int, weights: np.ndarray, spans: list[Span]) -> tuple[np.ndarray, np.ndarray]:
    """The posterior mean and sd at each coefficient."""
    if known := run.draws.covariance_moments(number, weights):
        return known
    total, squares = np.zeros((2, run.draws.starts[-1]))
    for batch in run.batches(spans, len(total)):
        values = coefficient_variances(run, number, weights, *batch)
        total += values.sum(axis=0)
        squares += np.einsum("dk,dk->k", values, values)
    mean = total / run.count(spans)
    return mean, np.sqrt(np.maximum(squares / run.count(spans) - mean**2, 0))


def coefficient_sds(run: Run, number: int, stratum: int) -> np.ndarray:
    """The root of the posterior mean variance of each column, as (q, sampled coefficients)."""
    if (key := ("sds", number, stratum)) not in run.remembered:
        block = run.graph.blocks[number]
        picked = np.eye(len(block.stratum_names))[stratum, :, None, None]
        means = [_moments(run, number, picked * np.diag(a), run.spans())[0] for a in np.eye(block.dimension)]
        run.remembered[key] = np.sqrt(means)[:, run.draws.live]
    return np.asarray(run.remembered[key])


def variances_on_grid(run: Run, variances: np.ndarray) -> np.ndarray:
    """The pointwise variance of independent coefficients."""
    response = run.graph.response
    curves = response.transform.variance(variances) * response.unit**2
    curves[:, response.pinned.reshape(response.domain.shape)] = 0
    return curves


def independent_draws(run: Run, number: int, weights: np.ndarray) -> Source:
    """The variance function with no dependence. It follows the chains, so it also shows their mixing."""
    return lambda chain, rows: variances_on_grid(
        run, coefficient_variances(run, number, weights, chain, rows)
    )


def variance_draws(run: Run, number: int, weights: np.ndarray) -> Source:
    if run.dependence is None:
        return independent_draws(run, number, weights)
    parts = [_Variance(run, number, stratum, weights) for stratum in _strata(weights)]
    return lambda chain, rows: np.asarray(sum(part.draws(chain, rows) for part in parts))


def independent_covariance_draws(run: Run, number: int, weights: np.ndarray, place: np.ndarray) -> Source:
    """Return a row of W'VW for each draw of the diagonal V (Morris and Carroll, 2006, section 5.1)."""
    response = run.graph.response
    used = place > 0
    units = unit_vectors(response.transform.size, max(response.transform.size, response.domain.size))
    basis = np.concatenate([response.to_curves(rows)[:, used] @ place[used] for _, rows in units])
    return lambda chain, rows: response.to_curves(
        coefficient_variances(run, number, weights, chain, rows) * basis
    )


def covariance_rows(run: Run, number: int, stratum: int, loadings: np.ndarray) -> Iterator[np.ndarray]:
    """Yield (rows, *grid) curves whose outer products add up to the covariance of a sum of the columns."""
    response = run.graph.response
    size = response.transform.size
    step = batch_rows(max(size, response.domain.size))
    if run.dependence:
        sds = coefficient_sds(run, number, stratum)
        for rows in run.dependence.factors[number][stratum].batches(max(1, step // 4)):
            yield response.to_curves(run.draws.widen(loadings @ (rows * sds)))
        return
    block = run.graph.blocks[number]
    covariance = np.empty((size, block.dimension, block.dimension))
    for first, second in np.ndindex(covariance.shape[1:]):
        weights = np.zeros((len(block.stratum_names), *covariance.shape[1:]))
        weights[stratum, first, second] = 1
        covariance[:, first, second] = _moments(run, number, weights, run.spans())[0]
    for sds in (loadings @ power(covariance, 0.5)).T:
        for start in range(0, size, step):
            yield response.to_curves(np.eye(min(step, size - start), size, start) * sds)


def variance_traces(run: Run) -> dict[str, np.ndarray]:
    """Return each variance summed over a few runs of coefficients, as (runs, chain, about 100 draws)."""
    size = int(run.draws.starts[-1])
    starts = np.unique(np.arange(_TRACE_RUNS) * size // _TRACE_RUNS)
    spans = run.spans(100 * run.settings.chains)
    traces = {}
    for number, block in enumerate(run.graph.blocks):
        for stratum, column in np.ndindex(len(block.stratum_names), block.dimension):
            weights = block.entry(stratum, column, column)
            parts = (
                coefficient_variances(run, number, weights, *batch) for batch in run.batches(spans, size)
            )
            sums = np.concatenate([np.add.reduceat(part, starts, axis=1) for part in parts])
            name = f"variance({quantity_name(block, column, stratum)})"
            traces[name] = sums.T.reshape(len(starts), len(spans), -1)
    return traces


def mean_variance(run: Run, number: int, weights: np.ndarray, most_draws: int | None = None) -> np.ndarray:
    if run.dependence is None:
        return np.asarray(
            variances_on_grid(run, _moments(run, number, weights, run.spans(most_draws))[0][None])[0]
        )
    return np.asarray(sum(_Variance(run, number, stratum, weights).mean for stratum in _strata(weights)))


def _strata(weights: np.ndarray) -> list[int]:
    return list(np.flatnonzero(weights.any(axis=(1, 2))).tolist())


class _Variance:
    """One stratum's variance function: the chains give each coefficient's, and the factor their correlation.

    Its draws are log-normal. Their relative spread is that of the coefficients' variances, and they move
    together along the grid as the squares of correlated curves do.
    """

    def __init__(self, run: Run, number: int, stratum: int, weights: np.ndarray) -> None:
        assert run.dependence is not None
        self._run = run
        self._number = number
        self._stratum = stratum
        self._weights = weights * np.eye(len(weights))[stratum, :, None, None]
        self._factor = run.dependence.factors[number][stratum]
        self._normals: dict[int, np.ndarray] = {}
        self._size = max(run.graph.response.domain.size, int(run.draws.starts[-1]))

    def batches(self) -> Iterator[np.ndarray]:
        return self._factor.batches(max(1, batch_rows(self._size) // 4))

    def pairs(self, rows: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        run = self._run
        weights = self._weights[self._stratum]
        scaled = rows * coefficient_sds(run, self._number, self._stratum)
        left, sizes, right = np.linalg.svd(weights)
        for a in np.flatnonzero(sizes > 1e-12 * sizes[0]):
            first = run.graph.response.to_curves(run.draws.widen(left[:, a] @ scaled))
            same = np.allclose(left[:, a], right[a])
            yield (
                sizes[a] * first,
                first if same else run.graph.response.to_curves(run.draws.widen(right[a] @ scaled)),
            )

    def _squares(self, rows: np.ndarray) -> np.ndarray:
        return np.ascontiguousarray(
            sum(left * right for left, right in self.pairs(rows))
        )  # sums round by layout

    @cached_property
    def mean(self) -> np.ndarray:
        if (key := ("mean variance", self._number, self._weights.tobytes())) not in self._run.remembered:
            self._run.remembered[key] = sum(self._squares(rows).sum(axis=0) for rows in self.batches())
        return np.asarray(self._run.remembered[key])

    @cached_property
    def _log_sd(self) -> np.ndarray:
        run = self._run
        mean, sd = variances_on_grid(run, np.array(_moments(run, self._number, self._weights, run.spans())))
        least = min(np.sqrt(2 / self._factor.freedom), _LARGEST_RELATIVE_SD)
        return np.asarray(np.sqrt(np.log1p(np.clip(sd * reciprocal(mean), least, _LARGEST_RELATIVE_SD) ** 2)))

    @cached_property
    def _field(self) -> np.ndarray:
        """Rows that take standard normals to the log of a draw, less its mean."""
        count = int(np.clip(batch_rows(self._size), _FEWEST_FIELD_ROWS, _MOST_FIELD_ROWS))
        rows = self._factor.rows(slice(count))
        squares = np.nan_to_num(self._squares(rows))
        squares[:, ~squares.any(axis=0)] = 1  # all of the variance there is borrowed
        squares -= (1 - len(squares) ** -0.5) * squares.mean(axis=0)
        return np.asarray(squares * self._log_sd / np.linalg.norm(squares, axis=0)).reshape(len(squares), -1)

    def _multiples(self, chain: int, rows: slice) -> np.ndarray:
        if chain not in self._normals:
            rng = self._run.settings.stream(VARIANCE_STREAM, self._number, self._stratum, chain)
            self._normals[chain] = rng.standard_normal((self._run.settings.draws, len(self._field)))
        return np.asarray(np.exp(self._normals[chain][rows] @ self._field).reshape(-1, *self.mean.shape))

    @cached_property
    def _unit(self) -> np.ndarray:
        """What makes the mean of the draws exactly the diagonal of the covariance."""
        run = self._run
        total = sum(self._multiples(*span).sum(axis=0) for span in run.batches(run.spans(), self._size))
        return np.asarray(self.mean * run.count(run.spans()) / total)

    def draws(self, chain: int, rows: slice) -> np.ndarray:
        return np.asarray(self._unit * self._multiples(chain, rows))
