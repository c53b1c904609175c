"""The fixed-effect step: indicators with every effect integrated out, then the effects jointly."""

import numpy as np

from ..support.kernels import kernel, log
from ..support.variates import fill_normal, fill_normal_where, fill_uniform

# Coefficients are worked on together: many, to spread the cost of a loop, unless that overflows the cache.
_FEWEST_LANES = 64
_MOST_LANES = 256
_WORK_VALUES = 150_000


@kernel
def draw_effects(
    system: np.ndarray,
    slab_precision: np.ndarray,
    exclusion_odds: np.ndarray,
    included: np.ndarray,
    effects: np.ndarray,
    select: bool,
    memory: float,
    rng: np.random.Generator,
) -> None:
    """Update each indicator given the other indicators alone, then draw the included effects together.

    Indicator j needs the Schur complement of column j given all other included columns.
    Halving the columns shares that work: eliminate the later half under its old indicators,
    settle the earlier half, then eliminate that under its new ones. No elimination is ever
    undone, and the outermost ones make the Cholesky factor for the joint draw.

    ``system`` is (p + 1, p, coefficients), as in `EffectStep`; the rest are (p, coefficients).
    Without ``select``, the indicators stay as they are. The joint draw's standard normals have the
    correlation ``memory`` with those that the old effects imply.
    """
    p, total = effects.shape
    deepest = 1
    while select and 1 << (deepest - 1) < p:
        deepest += 1
    width = min(total, _MOST_LANES, max(_FEWEST_LANES, _WORK_VALUES // (deepest * p * (p + 1)) // 32 * 32))
    work = np.empty((deepest, p + 1, p, width))
    pivots = np.empty((p, width))
    scratch = np.empty((3, width))
    overrelaxed = np.zeros((p, width))
    ends = np.full(deepest, p)
    fresh = np.sqrt(1 - memory * memory)
    for first in range(0, total, width):
        lanes = min(width, total - first)
        tile = slice(first, first + lanes)
        if memory:
            _load(system, first, lanes, work[0])
            for j in range(p):
                _pivot(work[0, j, j], slab_precision[j, tile], included[j, tile], pivots[j])
                _eliminate(work[0], j, j + 1, p, pivots[j], scratch[1], lanes)
                _standardise(work[0], j, pivots[j], effects, first, lanes, memory, overrelaxed[j], rng)
        _load(system, first, lanes, work[0])
        depth = 0
        for j in range(p):
            while select and ends[depth] - j > 1:
                end = ends[depth]
                middle = (j + end) // 2
                for b in range(j, end):
                    for a in range(b, end + 1):
                        row = p if a == end else a
                        _copy(work[depth, row, b, :lanes], work[depth + 1, row, b])
                depth += 1
                ends[depth] = middle
                for k in range(end - 1, middle - 1, -1):
                    _pivot(work[depth, k, k], slab_precision[k, tile], included[k, tile], scratch[0])
                    _eliminate(work[depth], k, j, k, scratch[0], scratch[1], lanes)
            if select:
                fill_uniform(scratch[0, :lanes], rng)
                _decide(
                    work[depth, j, j],
                    work[depth, p, j],
                    slab_precision[j, tile],
                    exclusion_odds[j, tile],
                    scratch[0],
                    included[j, tile],
                )
            while depth > 0 and ends[depth] == j + 1:
                depth -= 1
            for level in range(depth, -1, -1):
                _pivot(work[level, j, j], slab_precision[j, tile], included[j, tile], pivots[j])
                _eliminate(work[level], j, j + 1, ends[level], pivots[j], scratch[1], lanes)
        for j in range(p - 1, -1, -1):
            shift = work[0, p, j]
            noise = scratch[2]
            result = effects[j, tile]
            for a in range(j + 1, p):
                later = effects[a, tile]
                for lane in range(lanes):
                    shift[lane] -= work[0, a, j, lane] * later[lane]
            fill_normal_where(noise[:lanes], pivots[j], rng)
            for lane in range(lanes):
                normal = fresh * noise[lane] + overrelaxed[j, lane]
                result[lane] = pivots[j, lane] * shift[lane] + np.sqrt(pivots[j, lane]) * normal


@kernel
def _load(system: np.ndarray, first: int, lanes: int, matrix: np.ndarray) -> None:
    for a in range(len(system)):
        for b in range(min(a + 1, system.shape[1])):
            _copy(system[a, b, first : first + lanes], matrix[a, b])


@kernel
def _standardise(
    matrix: np.ndarray,
    j: int,
    inverse: np.ndarray,
    effects: np.ndarray,
    first: int,
    lanes: int,
    memory: float,
    overrelaxed: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """Find the standard normal that would have drawn effect j. An excluded effect had none, so draw one."""
    _copy(matrix[len(effects), j, :lanes], overrelaxed)
    for a in range(j + 1, len(effects)):
        later = effects[a, first : first + lanes]
        for lane in range(lanes):
            overrelaxed[lane] -= matrix[a, j, lane] * later[lane]
    lane_effects = effects[j, first : first + lanes]
    for lane in range(lanes):
        overrelaxed[lane] = (
            memory * (lane_effects[lane] - inverse[lane] * overrelaxed[lane]) / np.sqrt(inverse[lane])
        )
    spare = np.empty(lanes)
    fill_normal(spare, rng)
    for lane in range(lanes):
        implied = overrelaxed[lane]
        drawn = memory * spare[lane]
        overrelaxed[lane] = implied if inverse[lane] else drawn


@kernel
def _copy(source: np.ndarray, target: np.ndarray) -> None:
    for lane in range(len(source)):
        target[lane] = source[lane]


@kernel
def _pivot(diagonal: np.ndarray, precision: np.ndarray, included: np.ndarray, inverse: np.ndarray) -> None:
    """An excluded column gets an inverse pivot of zero, so eliminating it changes nothing."""
    for lane in range(len(included)):
        inverse[lane] = included[lane] / (abs(diagonal[lane]) + precision[lane])


@kernel
def _eliminate(
    matrix: np.ndarray, pivot: int, start: int, end: int, inverse: np.ndarray, factor: np.ndarray, lanes: int
) -> None:
    """Integrate column ``pivot`` out of columns ``start:end`` and the last row."""
    last = matrix.shape[1]
    for b in range(start, end):
        high = max(b, pivot)
        low = min(b, pivot)
        for lane in range(lanes):
            factor[lane] = matrix[high, low, lane] * inverse[lane]
        for a in range(b, end + 1):
            row = last if a == end else a
            high = max(row, pivot)
            low = min(row, pivot)
            for lane in range(lanes):
                matrix[row, b, lane] -= factor[lane] * matrix[high, low, lane]


@kernel
def _decide(
    diagonal: np.ndarray,
    shift: np.ndarray,
    precision: np.ndarray,
    exclusion_odds: np.ndarray,
    uniform: np.ndarray,
    included: np.ndarray,
) -> None:
    """Propose to flip each indicator, which mixes faster than drawing it afresh (Liu, 1996)."""
    for lane in range(len(included)):
        posterior = abs(diagonal[lane]) + precision[lane]
        square = uniform[lane] ** 2
        to_enter, to_leave = (1.0, square) if included[lane] else (square, 1.0)
        threshold = log(posterior * exclusion_odds[lane] ** 2 * to_enter / (precision[lane] * to_leave))
        included[lane] = 1.0 if shift[lane] * shift[lane] > posterior * threshold else 0.0
