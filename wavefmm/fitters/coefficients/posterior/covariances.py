"""From the covariance of a block's coefficients to that of its points.

Each function takes (strata, q, q) ``weights``, and is about that sum of the block's covariances.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np

from ....posterior.stream import Source
from ....support.algebra import reciprocal
from ....support.limits import require_memory
from ....support.settings import VARIANCE_STREAM
from ....transforms.linear import BATCH_VALUES, batch_rows, unit_vectors
from .states import Run, Span

_MOST_FIELD_ROWS = 128
_FEWEST_FIELD_ROWS = 8
#: A variance whose sd is more than this many times its mean has had a few wild draws.
_LARGEST_RELATIVE_SD = 1.5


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


def covariance_draws(run: Run, number: int, weights: np.ndarray, place: np.ndarray) -> Source:
    """The covariance of each point with a weighted sum of points, for one column of one stratum."""
    response = run.graph.response
    used = place > 0
    if run.dependence:
        return _Variance(run, number, _strata(weights)[0], weights).covariance_draws(place)
    # Morris and Carroll (2006, section 5.1): a row of W'VW for each draw of the diagonal V.
    units = unit_vectors(response.transform.size, max(response.transform.size, response.domain.size))
    basis = np.concatenate([response.to_curves(unit_rows)[:, used] @ place[used] for _, unit_rows in units])
    return lambda chain, rows: response.to_curves(
        coefficient_variances(run, number, weights, chain, rows) * basis
    )


def mean_variance(run: Run, number: int, weights: np.ndarray, most_draws: int | None = None) -> np.ndarray:
    if run.dependence is None:
        return np.asarray(
            variances_on_grid(run, _moments(run, number, weights, run.spans(most_draws))[0][None])[0]
        )
    return np.asarray(sum(_Variance(run, number, stratum, weights).mean for stratum in _strata(weights)))


def mean_covariance(run: Run, number: int, weights: np.ndarray, points: np.ndarray) -> np.ndarray:
    """Return the surface between these flat points."""
    result = np.zeros((len(points), len(points)))
    step = BATCH_VALUES // len(points)
    for left, right in _products(run, number, weights):
        left, right = (np.nan_to_num(side.reshape(len(side), -1)[:, points]) for side in (left, right))
        reaches = right.any(axis=1)
        left = left[reaches]
        right = right[reaches]
        for first in range(0, len(points) if len(left) else 0, step):  # so that there is one surface, not two
            result[first : first + step] += left[:, first : first + step].T @ right
    outside = ~run.graph.response.domain.inside.ravel()[points]
    result[outside] = result[:, outside] = np.nan
    return result


def _strata(weights: np.ndarray) -> list[int]:
    return list(np.flatnonzero(weights.any(axis=(1, 2))).tolist())


def _products(run: Run, number: int, weights: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield pairs of (n, *grid) curves whose outer products add up to the covariance."""
    if run.dependence:
        for stratum in _strata(weights):
            variance = _Variance(run, number, stratum, weights)
            yield from (pair for rows in variance.batches() for pair in variance.pairs(rows))
        return
    response = run.graph.response
    variances = _moments(run, number, weights, run.spans())[0]
    size = len(variances)
    step = batch_rows(max(len(variances), response.domain.size))
    for start in range(0, size, step):
        basis = response.to_curves(np.eye(min(step, size - start), size, start))
        yield (basis.T * variances[start : start + step]).T, basis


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

    def covariance_draws(self, place: np.ndarray) -> Source:
        """A covariance is the variance at ``place`` times the slope of each point on that place.

        As under an inverse Wishart, the slopes are independent of that variance, and err as what the place
        leaves unexplained, over the root of the degrees of freedom. Those are read from the spread of the
        variances, and so are fewer where a term is partly lost in noise.
        """
        run = self._run
        used = place > 0
        shape = self.mean.shape
        require_memory(32.0 * len(self._factor) * self._size, "A covariance curve", "Use a larger machine.")
        pairs = (pair for rows in self.batches() for pair in self.pairs(rows))
        rows = np.concatenate([np.sign(right) * np.sqrt(left * right) for left, right in pairs])
        at_place = rows[:, used] @ place[used]
        rows = rows.reshape(len(rows), -1)
        if not at_place.any():  # a point that never varies
            return lambda chain, draws: np.zeros((len(range(run.settings.draws)[draws]), *shape)) * self.mean
        slopes = at_place @ rows / (at_place @ at_place)
        relative = np.sqrt(np.expm1(self._log_sd**2))
        rows -= np.outer(at_place, slopes)
        rows *= np.sqrt(relative.ravel() * (relative[used] @ place[used]) / 2 / (at_place @ at_place))
        spans = run.batches(run.spans(), self._size)
        variances = np.concatenate([self.draws(*span)[:, used] @ place[used] for span in spans])
        variances *= at_place @ at_place / variances.mean()
        rng = run.settings.stream(VARIANCE_STREAM, self._number, self._stratum, 0, int(place.argmax()))
        normals = rng.standard_normal((len(variances), len(rows)), np.float32)
        normals = normals - variances @ normals / variances.sum()  # so that the mean is the surface's
        variances, normals = (
            a.reshape(run.settings.chains, run.settings.draws, -1) for a in (variances, normals)
        )
        return lambda chain, draws: (
            variances[chain, draws] * (slopes + normals[chain, draws] @ rows)
        ).reshape(-1, *shape)
