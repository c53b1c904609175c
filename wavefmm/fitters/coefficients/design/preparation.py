"""From the user's curves to a `Response`: shift, scale, fill in and transform them."""

import copy
import math
from collections.abc import Callable
from functools import partial

import numpy as np

from ....data.domain import Domain
from ....data.lazy import LazyRows, Rows
from ....errors import InputError
from ....support.limits import require_memory
from ....transforms.base import BoundTransform, Transform
from ....transforms.checks import require_valid
from ....transforms.energy import lost_energy, lost_shares, tamer
from ....transforms.linear import batch_rows, batches, one_batch_of, sample_of, sample_step
from ....transforms.masked import BoundMasked, BoundVarying
from ....transforms.sampling import follows_any_edge, needs_every_curve
from .gaps import find_gaps
from .response import Response

#: Copies that exist at once, of a sample of the curves or of all, while a transform is bound to them.
_COPIES_OF_SAMPLE = 3
_COPIES_OF_ALL = 5
_FOR_GAPS = "Missing points need all curves at once. Use mask= to leave them out, or fill them in beforehand"
_FOR_TRANSFORM = "This transform needs all curves at once. Use Wavelet(), with drop_levels= to compress it"
#: Whole-number scores can tie by chance where few curves have a value.
_TIES_TO_PIN = 10

#: Returns some of the curves, ready for the transform.
Scaled = Callable[[slice], np.ndarray]


def prepare_response(values: Rows, domain: Domain, transform: Transform, shiftable: bool) -> Response:
    """The offset, the unit and the transform come from a sample of the curves, wherever they are held."""
    inside = domain.inside.ravel()
    count = len(values)
    step = sample_step(count, int(inside.sum()))
    _require_room(
        count, _COPIES_OF_SAMPLE * -(-count // step), domain.size, "Use a coarser grid, a part of it"
    )
    lowest, highest, seen = _ranges(values, domain)
    _require_observed(domain, np.flatnonzero(inside)[seen == 0])
    pinned = (lowest == highest) & (seen >= min(count, _TIES_TO_PIN)) & (shiftable | (lowest == 0))
    if pinned.all():
        raise InputError("All curves are the same, so there is nothing to model. Check the response.")
    incomplete = bool((seen < count).any())
    if whole := incomplete or needs_every_curve(transform):
        _require_room(count, _COPIES_OF_ALL * count, domain.size, _FOR_GAPS if incomplete else _FOR_TRANSFORM)
    on_grid = _on_grid(pinned, inside)
    flat = _flat(values, domain, slice(None, None, 1 if whole else step))
    sample = flat[::step] if whole else flat
    missing = np.isnan(flat)
    middle = np.nanmedian(flat, axis=0) if incomplete else _median(sample)
    offset = float(np.median(middle)) if shiftable else 0.0
    unit = _typical_size(one_batch_of(sample) - middle) or float(max(-lowest.min(), highest.max()))
    for row in np.flatnonzero(missing.any(axis=1)):
        flat[row, missing[row]] = _guess(flat[row], missing[row], middle, pinned, unit)
    missing &= ~pinned
    first_guess = flat[missing]
    curves = _scale(flat, domain, offset, unit)
    if follows_any_edge(transform) and (still := _stretches(on_grid.reshape(domain.shape))).any():
        varying = ~still[domain.inside]
        inner = transform.bind_inside(flat[:, varying], domain.inside & ~still)
        bound: BoundTransform = BoundVarying(inner, varying.reshape(curves.shape[1:]))
    else:
        bound = transform.bind(curves) if domain.mask is None else transform.bind_inside(flat, domain.mask)
        require_valid(bound, curves.shape[1:])
    scaled = curves.__getitem__ if len(curves) == count else partial(_scaled, values, domain, offset, unit)
    coefficients: Rows = _Coefficients(bound, scaled, count)
    if isinstance(values, np.ndarray) or whole:
        coefficients = np.asarray(coefficients)
    placed = copy.copy(bound) if domain.mask is None else BoundMasked(bound, domain.mask)
    remainder = None
    if not bound.lossless:
        if missing.any():
            raise InputError(
                f"{missing.sum():,} values are missing, and {bound.description} loses information, so it "
                "says too little about single points to impute them. Use a lossless transform such as "
                "Wavelet(), or fill in the values beforehand."
            )
        mean, words = _loss(bound, scaled, sample_of(curves), count)
        remainder = _on_grid(unit * mean.ravel(), inside).reshape(domain.shape)
        placed.description += words
    gaps = find_gaps(_on_grid(missing, inside), placed) if missing.any() else None
    held = on_grid, lowest[pinned]
    return Response(values, coefficients, domain, placed, offset, unit, remainder, *held, first_guess, gaps)


def _flat(values: Rows, domain: Domain, rows: slice) -> np.ndarray:
    """Return a copy of some curves, as (curves, points inside the mask)."""
    part = values[rows]
    part = part.reshape(len(part), -1)
    if domain.mask is None:
        return np.array(part, dtype=float, order="C")
    return np.asarray(part.compress(domain.mask.ravel(), axis=1), dtype=float)


def _scale(flat: np.ndarray, domain: Domain, offset: float, unit: float) -> np.ndarray:
    """Scale in place, and return the shape that the transform takes."""
    flat -= offset
    flat /= unit
    return flat.reshape(-1, *domain.shape) if domain.mask is None else flat


def _scaled(values: Rows, domain: Domain, offset: float, unit: float, rows: slice) -> np.ndarray:
    return _scale(_flat(values, domain, rows), domain, offset, unit)


def _ranges(values: Rows, domain: Domain) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return each point's lowest and highest value, and its number of values."""
    lowest, highest = np.full((2, int(domain.inside.sum())), np.nan)
    seen = np.zeros(len(lowest), dtype=int)
    for flat in map(partial(_flat, values, domain), batches(len(values), domain.size)):
        lowest = np.fmin(lowest, np.fmin.reduce(flat))
        highest = np.fmax(highest, np.fmax.reduce(flat))
        missing = np.isnan(flat)
        seen += len(flat) - (missing.sum(axis=0) if missing.any() else 0)
    return lowest, highest, seen


def _require_observed(domain: Domain, unseen: np.ndarray) -> None:
    if len(unseen):
        where = zip(domain.names, domain.axes, np.unravel_index(unseen[0], domain.shape), strict=True)
        raise InputError(
            f"No curve has a value at {', '.join(f'{name} {axis[i]:g}' for name, axis, i in where)} "
            f"({len(unseen)} such points in all). Leave those points out of the grid, or out of mask=."
        )


def _guess(
    curve: np.ndarray, missing: np.ndarray, middle: np.ndarray, pinned: np.ndarray, unit: float
) -> np.ndarray:
    """Carry the curve's distance from the median curve across its gaps."""
    gaps = np.flatnonzero(missing)
    known = np.flatnonzero(~missing)
    if not len(known):  # one channel of a curve that has others
        return np.asarray(middle[gaps])
    distance = np.interp(gaps, known, (curve - middle)[known])
    limit = 10 * unit + 10 * np.median(np.abs(curve - middle)[known])  # a wild neighbour stays put
    return np.asarray(middle[gaps] + np.clip(distance, -limit, limit) * ~pinned[gaps])


def _loss(bound: BoundTransform, scaled: Scaled, sample: np.ndarray, count: int) -> tuple[np.ndarray, str]:
    """Return what is lost of the mean curve, and say how much is lost of the rest."""
    parts = list(batches(count, sample[0].size))
    tame = tamer(sample)
    mean = np.asarray(sum(tame(scaled(rows)).sum(axis=0) for rows in parts)) / count
    lost, whole = np.hstack([lost_energy(bound, scaled(rows), mean) for rows in parts])
    overall = lost.sum() / (whole.sum() or 1)
    worst = lost_shares(lost, whole).max()
    return mean - bound.inverse(bound.forward(mean[None]))[0], (
        f" [{bound.size:,} coefficients for {mean.size:,} points keep {_kept(overall)} of the energy "
        f"about the mean, and at least {_kept(worst)} in each curve]"
    )


class _Coefficients(LazyRows):
    """Transformed a batch at a time. The batches are the same wherever the curves are held."""

    def __init__(self, bound: BoundTransform, scaled: Scaled, count: int) -> None:
        super().__init__((count, bound.size), float, batch_rows(max(bound.size, math.prod(bound.shape))))
        self._bound = bound
        self._scaled = scaled

    def _make(self, rows: slice) -> np.ndarray:
        return np.asarray(self._bound.forward(self._scaled(rows)))


def _require_room(count: int, held: int, points: int, remedy: str) -> None:
    require_memory(
        8.0 * held * points,
        f"Transforming {count:,} curves of {points:,} points",
        f"{remedy}, or a larger machine.",
    )


def _stretches(pinned: np.ndarray) -> np.ndarray:
    """Mark the pinned points that have a pinned neighbour. A lone one would cut its curve in two."""
    paired = np.zeros_like(pinned)
    for axis in range(pinned.ndim):
        along = np.moveaxis(pinned, axis, 0)
        found = np.moveaxis(paired, axis, 0)
        found[1:] |= along[1:] & along[:-1]
        found[:-1] |= along[1:] & along[:-1]
    return paired


def _typical_size(deviations: np.ndarray) -> float:
    """The median size of those that are neither zero nor missing, or zero if there are none."""
    sizes = np.abs(deviations, out=deviations)
    sizes = sizes[sizes > 0]
    return float(_median(sizes)) if sizes.size else 0.0


def _median(values: np.ndarray) -> np.ndarray:
    """As np.median along the first axis, but by a full sort, which NumPy vectorises and is faster."""
    count = len(values)
    return np.asarray(np.sort(values, axis=0)[[(count - 1) // 2, count // 2]].mean(axis=0))


def _on_grid(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Spread the last axis over the flat grid, with zeros in the background."""
    on_grid = np.zeros((*values.shape[:-1], len(inside)), dtype=values.dtype)
    on_grid[..., inside] = values
    return on_grid


def _kept(lost: float) -> str:
    """The percentage kept, with enough digits that a small loss does not round to none."""
    if lost < 1e-12:
        return "100%"
    return f"{100 * (1 - lost):.{max(1, -math.floor(math.log10(lost)) - 1)}f}%"
