"""Shrink the coupled effects in a transform, where each coefficient has a small normal likelihood."""

from collections.abc import Callable
from functools import partial

import numpy as np

from ...dependence.joining import Unshrunken
from ...priors.base import Prior, flat_at, scattered_step
from ...priors.places import Layout
from ...storage.records import Arrays, TileDraws
from ...support.algebra import diagonals
from ...support.settings import JOINT_STREAM, Settings
from ...transforms.base import BoundTransform
from ...transforms.linear import batches
from .coupling import coupled_draws, covariances_of, reordered
from .tile import PointProblem

#: An effect this many standard errors from zero is kept as a distance from its estimate, for precision.
_PRECISE_SCORE = 1e3


def joint_records(
    problem: PointProblem,
    transform: BoundTransform,
    prior: Prior,
    layout: Layout,
    tiles: list[TileDraws],
    settings: Settings,
) -> Arrays:
    """All that follows the chains. Each record of draws is (draw, p, points), less the ``origin``."""
    plain, records = coupled_draws(problem, tiles, settings)
    origin, lost, unit = (
        np.concatenate([tile.constants[n] for tile in tiles]) for n in ("origin", "lost", "unit")
    )
    draws = {"effects": plain}
    origin = np.ascontiguousarray(origin.T)
    if not flat_at(prior, layout.smooth).all() and settings.chains * settings.draws > 2 * len(origin):
        _bridge(plain, origin, lost)
        as_sampled, joined = _shrunk(plain, origin, transform, prior, layout, settings)
        joined[..., unit == 0] = as_sampled[..., unit == 0] = plain[..., unit == 0]
        draws = {"effects": joined, "unshrunken": plain, "shrinkage": as_sampled}
    records |= {
        f"{name}.{chain}": chain_draws
        for name, values in draws.items()
        for chain, chain_draws in enumerate(values)
    }
    return records | {"origin": origin}


def _bridge(draws: np.ndarray, origin: np.ndarray, lost: np.ndarray) -> None:
    """An effect of which a point says nothing takes its nearest known value, so as to add no edge."""
    unidentified = lost.any(axis=(1, 2))
    free = lost.shape[1]
    known = np.flatnonzero(~unidentified)
    for point in np.flatnonzero(unidentified) if len(known) else ():
        nearest = known[np.abs(known - point).argmin()]
        draws[..., :free, point] += draws[..., :free, nearest] @ lost[point]
        origin[:free, point] += (origin[:free, nearest] - origin[:free, point]) @ lost[point]


def _mapped(
    function: Callable[[np.ndarray], np.ndarray], values: np.ndarray, shape: tuple[int, ...], size: int
) -> np.ndarray:
    """Apply a linear map along the last axis, in the precision of the values."""
    rows = values.reshape(-1, *shape)
    result = np.empty((len(rows), size), values.dtype)
    for part in batches(len(rows), 8 * size):
        result[part] = function(rows[part].astype(float)).reshape(-1, size)
    return result.reshape(*values.shape[:-1], size)


def _shrunk(
    plain: np.ndarray,
    origin: np.ndarray,
    transform: BoundTransform,
    prior: Prior,
    layout: Layout,
    settings: Settings,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the draws in the order of their chains, and joined."""
    p, points = origin.shape
    size = transform.size
    forward = partial(_mapped, transform.forward, shape=transform.shape, size=size)
    inverse = partial(_mapped, transform.inverse, shape=(size,), size=points)
    mean = plain.mean(axis=(0, 1), dtype=float)
    errors = np.ascontiguousarray(forward(plain - mean.astype(np.float32)).reshape(-1, p, size).T)
    estimate = forward(origin + mean)
    covariance = covariances_of(errors)
    floor = 1e-12 * diagonals(covariance).mean(axis=0) + 1e-8 * diagonals(covariance) + 1e-200
    covariance += floor[..., None] * np.eye(p)
    variance = np.ascontiguousarray(diagonals(covariance).T)
    precision = np.linalg.inv(covariance)
    system = np.concatenate([precision.transpose(1, 2, 0), [np.einsum("kab,bk->ak", precision, estimate)]])
    system = np.ascontiguousarray(system)
    bounds = np.cumsum([0, *transform.groups.values()])
    base = np.where(estimate**2 > _PRECISE_SCORE**2 * variance, estimate, 0)
    draws = np.empty((settings.chains, settings.draws, p, size), np.float32)
    for chain, chain_draws in enumerate(draws):
        rng = settings.stream(JOINT_STREAM, 3, chain)
        effects = estimate.copy()
        step = scattered_step(prior, layout.context(np.arange(size), bounds, estimate, variance, 0.0), rng)
        for done in range(-settings.warmup, settings.draws * settings.thin):
            step.update(system, effects, rng)
            chain_draws[max(done, 0) // settings.thin] = effects - base
    shift = (inverse(base) - origin).astype(np.float32)
    flat = flat_at(prior, layout.smooth)
    as_sampled = inverse(draws) + shift
    reordered(draws, errors, Unshrunken((estimate - base).T, covariance, flat, flat))
    return as_sampled, inverse(draws) + shift
