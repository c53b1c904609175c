"""Give the points' draws the correlation that a wild bootstrap of curves and levels shows."""

import numpy as np

from ...dependence.joining import Unshrunken, join_effects
from ...dependence.sources import LEAST_FREEDOM
from ...storage.records import Arrays, TileDraws
from ...support.algebra import matching, transposed
from ...support.settings import JOINT_STREAM, Settings
from ...transforms.linear import batches
from .influence import influences
from .rows import PointArrays
from .tile import PointProblem

_FEWEST_DRAWS = 8


class SampledErrors:
    """`SimulatedErrors` that are all at hand, as (coefficients, p, errors)."""

    def __init__(self, errors: np.ndarray) -> None:
        self._errors = errors
        self.order = np.arange(errors.shape[2])
        self.covariances = covariances_of(errors)[None]

    def errors(self, covariance: np.ndarray, lanes: slice) -> np.ndarray:
        return (matching(self.covariances[0, lanes], covariance) @ self._errors[lanes]).astype(np.float32)


def covariances_of(values: np.ndarray) -> np.ndarray:
    """The covariance at each coefficient of (coefficients, p, draws)."""
    result = np.empty((*values.shape[:2], values.shape[1]))
    for part in batches(len(values), 4 * values[0].size):
        centred = values[part] - values[part].mean(axis=2, keepdims=True, dtype=float)
        result[part] = centred @ transposed(centred) / values.shape[2]
    return result


def reordered(draws: np.ndarray, errors: np.ndarray, unshrunken: Unshrunken) -> None:
    """Reorder (chain, draw, p, coefficients) in place, if there are enough draws to have a distribution."""
    if errors.shape[2] >= max(_FEWEST_DRAWS, 2 * errors.shape[1]):
        join_effects(draws, SampledErrors(errors), unshrunken)


def coupled_draws(
    problem: PointProblem, tiles: list[TileDraws], settings: Settings
) -> tuple[np.ndarray, Arrays]:
    """Return the (chain, draw, p, points) effects less their origin, in the model's units.

    Also return each source's degrees of ``freedom``, and its part of the ``errors`` of the effects.
    """
    draws = [np.array([np.asarray(chain["effects"]) for chain in tile.chains]) for tile in tiles]
    moments = []
    sources = []
    for number, (tile, tile_draws) in enumerate(zip(tiles, draws, strict=True)):
        flat = tile_draws.reshape(-1, *tile_draws.shape[2:]).T
        moments.append(
            (flat.mean(axis=2, dtype=float), covariances_of(flat) + 1e-30 * np.eye(tile_draws.shape[2]))
        )
        sources.append([scores @ moments[-1][1] for scores in influences(problem.rows(number)[0], tile)])
    parts = np.concatenate(
        [[transposed(source_scores) @ source_scores for source_scores in tile] for tile in sources], axis=1
    )
    freedom = _freedom(problem.arrays, parts)
    multipliers = [
        _multipliers(settings, n, source_scores.shape[1], freedom[n])
        for n, source_scores in enumerate(sources[0])
    ]
    for tile, tile_draws, scores, (mean, covariance) in zip(tiles, draws, sources, moments, strict=True):
        errors = np.sum(
            [transposed(s).astype(np.float32) @ m for s, m in zip(scores, multipliers, strict=True)], axis=0
        )
        every = np.ones(len(mean), dtype=bool)
        reordered(tile_draws, errors, Unshrunken(mean, covariance, every, ~every))
        tile_draws[...] = lifted(tile, tile_draws)
    lift = np.concatenate([tile.constants["lift"] for tile in tiles])
    return np.concatenate(draws, axis=-1), {
        "freedom": freedom,
        "errors": (lift @ parts @ transposed(lift)).sum(axis=1),
    }


def lifted(tile: TileDraws, effects: np.ndarray) -> np.ndarray:
    """Take (..., p, points) effects from the sampler's units to the model's, less their origin."""
    flat = effects.reshape(-1, *effects.shape[-2:]).T
    return (tile.constants["lift"] @ flat).T.reshape(effects.shape)


def _freedom(arrays: PointArrays, parts: np.ndarray) -> np.ndarray:
    """A source's units, less the effects that it carries. The first source is the prior, which is known."""
    total = parts.sum(axis=0)
    effects_estimated = np.einsum("tab,stba->st", np.linalg.pinv(total, hermitian=True), parts).mean(axis=1)
    levels = [(index.max() + 1, term_design.shape[2]) for index, term_design in arrays.terms]
    within = arrays.y.shape[1] - max([count * q for count, q in levels], default=0)
    units = np.array([np.inf, within, *(count for count, _ in levels)])
    return np.maximum(units - effects_estimated / [1, 1, *(q for _, q in levels)], 1.0)


def _multipliers(settings: Settings, source: int, units: int, freedom: float) -> np.ndarray:
    """A draw's multipliers share a scale, as the uncertainty of a variance is shared along the curve."""
    rng = settings.stream(JOINT_STREAM, 2, source)
    count = settings.chains * settings.draws
    normals = rng.standard_normal((units, count), np.float32)
    if np.isfinite(freedom):
        variances = 1 / rng.chisquare(max(freedom, LEAST_FREEDOM), count)
        normals *= np.sqrt(variances / variances.mean()).astype(np.float32)
    return normals
