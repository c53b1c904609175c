"""Join the fixed effects: each keeps its draws at every coefficient, in the order of correlated errors."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np
from scipy.special import ndtri

from ..support.algebra import correlations, diagonals, power, reciprocal, transposed
from ..support.kernels import kernel
from .reorder import follow, mean_of

_VALUES_AT_ONCE = 250_000
_FEWEST_LANES = 16
_CACHED_VALUES = 40_000
#: Chains are kept apart if this share of the variance lies between them, so that R-hat still shows it.
_DISAGREEMENT = 0.05
_CHANCE_DISAGREEMENT = 10.0


class SimulatedErrors(Protocol):
    """Errors that are correlated between coefficients, and whose law is otherwise the caller's to choose.

    ``covariances`` is (sources, coefficients, p, p). Draw s takes the error ``order[s]``.
    """

    covariances: np.ndarray
    order: np.ndarray

    def errors(self, covariance: np.ndarray, lanes: slice) -> np.ndarray:
        """Return (coefficients, p, errors) with this covariance at each coefficient."""


@dataclass(frozen=True, eq=False)
class Unshrunken:
    """The (coefficients, p) ``mean`` and its ``covariance`` with a flat prior.

    ``flat`` marks the coefficients whose prior is flat, and ``exact`` those of them whose posterior has
    just these moments, which are then free of Monte Carlo error.
    """

    mean: np.ndarray
    covariance: np.ndarray
    flat: np.ndarray
    exact: np.ndarray


def join_effects(draws: np.ndarray, guides: SimulatedErrors, unshrunken: Unshrunken) -> np.ndarray:
    """Reorder the (chain, draw, p, coefficients) ``draws`` in place, and return their variances.

    A guide is the simulated error of the data for one share of its variance, and the chain's own draw for
    the rest. So where the prior decides, the draws stay nearly as they were.
    """
    chains, each, p, width = draws.shape
    flat = draws.reshape(-1, p, width)
    count = chains * each
    variances = np.empty((width, p))
    step = max(_FEWEST_LANES, _VALUES_AT_ONCE // (count * p))
    normal_scores = ndtri((np.arange(count) + 0.5) / count)
    normal_scores = (normal_scores / np.linalg.norm(normal_scores) / np.sqrt(count)).astype(np.float32)
    for lanes in (slice(first, min(first + step, width)) for first in range(0, width, step)):
        sampled = np.empty((lanes.stop - lanes.start, p, count), np.float32)
        _transpose_blocks(flat, lanes.start, sampled, True)
        means, covariance, included = _moments(sampled, chains)
        mean = means.mean(axis=2)
        ordered = np.sort(sampled, axis=2)
        inverse = reciprocal(np.sqrt(diagonals(covariance)))
        apart = (means - mean[..., None]) * inverse[..., None]
        between = (apart**2).mean(axis=2)
        between *= between > max(_DISAGREEMENT, _CHANCE_DISAGREEMENT / each)
        # The first Hermite coefficient of a spike and slab: how much of its guide's correlation it keeps.
        straight = np.where(included < 1, ordered @ normal_scores * inverse, 1)
        exact = unshrunken.exact[lanes]
        mean[exact] = unshrunken.mean[lanes][exact]
        covariance[exact] = unshrunken.covariance[lanes][exact]
        variances[lanes] = diagonals(covariance)
        share = _noise_share(variances[lanes], included, unshrunken, lanes, count)
        rest = np.sqrt(np.where(diagonals(guides.covariances[:, lanes].sum(axis=0)) > 0, 1 - share, 1))
        wanted = _before_reordering(covariance, straight) - correlations(covariance) * _outer(rest)
        wanted = power(wanted, 1)
        scale = np.sqrt(np.maximum(1 - between, 0) * reciprocal(diagonals(wanted) + rest**2))
        errors = guides.errors(wanted * _outer(scale), lanes)
        rest = rest * scale * inverse
        offsets = apart * (between > 0)[..., None] - (rest * mean)[..., None]
        _mix(errors, guides.order, rest, offsets, sampled)
        follow(ordered, sampled, mean, np.sqrt(variances[lanes]))
        _transpose_blocks(flat, lanes.start, sampled, False)
    return variances


def _outer(values: np.ndarray) -> np.ndarray:
    return np.asarray(values[..., None] * values[..., None, :])


def _moments(sampled: np.ndarray, chains: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each chain's means, the covariance of all draws, and the share of them that are not zero."""
    lanes, p, count = sampled.shape
    means = np.empty((lanes, p, chains))
    covariance = np.empty((lanes, p, p))
    included = np.empty((lanes, p))
    step = max(1, _CACHED_VALUES // (p * count))
    centred = np.empty((step, p, count))
    for few in (slice(first, first + step) for first in range(0, lanes, step)):
        _centre(sampled[few], means[few], included[few], part_centred := centred[: len(sampled[few])])
        covariance[few] = part_centred @ transposed(part_centred) / count
    return means, covariance, included


def _noise_share(
    variances: np.ndarray, included: np.ndarray, unshrunken: Unshrunken, lanes: slice, count: int
) -> np.ndarray:
    """Return the share of each posterior variance that is the data's noise, and so is correlated as that is.

    Under a normal prior, it is the posterior variance over the unshrunken one. The rest is the prior's
    uncertainty, and the Monte Carlo error of the mean.
    """
    ratio = variances / diagonals(unshrunken.covariance[lanes])
    share = np.minimum(np.where(unshrunken.flat[lanes, None], 1, np.minimum(ratio, included)), 1 - 2 / count)
    return np.where(unshrunken.exact[lanes, None], 1, share)


def _before_reordering(covariance: np.ndarray, straight: np.ndarray) -> np.ndarray:
    """Return the correlation that guides need, for their followers to have that of ``covariance``.

    Guides with the correlation r give about k r + (1 - k) r³, for k the product of their ``straight``.
    """
    wanted = correlations(covariance)
    kept = np.clip(_outer(straight), 0.05, 1)
    needed = wanted.copy()
    for _ in range(6):
        squares = (1 - kept) * needed * needed
        needed -= ((kept + squares) * needed - wanted) / (kept + 3 * squares)
    return needed


@kernel
def _transpose_blocks(draws: np.ndarray, first: int, by_coefficient: np.ndarray, forward: bool) -> None:
    """Copy some coefficients of (draws, p, coefficients) to or from (coefficients, p, draws), in blocks."""
    lanes, p, count = by_coefficient.shape
    for start in range(0, count, 64):
        for j in range(p):
            of_effect = by_coefficient[:, j]
            for s in range(start, min(start + 64, count)):
                row = draws[s, j, first:]
                place = np.uint64(s)
                for k in range(lanes if forward else 0):
                    of_effect[k, place] = row[k]
                for k in range(0 if forward else lanes):
                    row[k] = of_effect[k, place]


@kernel
def _centre(sampled: np.ndarray, means: np.ndarray, included: np.ndarray, centred: np.ndarray) -> None:
    count = sampled.shape[2]
    chains = means.shape[2]
    for k in range(len(sampled)):
        for j in range(sampled.shape[1]):
            row = sampled[k, j]
            result = centred[k, j]
            nonzero = 0
            for chain in range(chains):
                means[k, j, chain] = mean_of(row[chain * count // chains : (chain + 1) * count // chains])
            mean = means[k, j].mean()
            for s in range(count):
                result[s] = row[s] - mean
                nonzero += row[s] != 0
            included[k, j] = nonzero / count


@kernel
def _mix(
    errors: np.ndarray, order: np.ndarray, rest: np.ndarray, offsets: np.ndarray, sampled: np.ndarray
) -> None:
    """Make ``sampled`` the guides: ``rest`` times itself, plus its chain's offset, plus its errors."""
    each = len(order) // offsets.shape[2]
    for k in range(len(sampled)):
        for j in range(sampled.shape[1]):
            error = errors[k, j]
            weight = rest[k, j]
            for chain in range(offsets.shape[2]):
                row = sampled[k, j, chain * each :]
                places = order[chain * each :]
                offset = offsets[k, j, chain]
                for s in range(each):
                    row[s] = weight * row[s] + offset + error[np.uint64(places[s])]
