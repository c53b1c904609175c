"""The curves as the sampler sees them: shifted, scaled, filled in and transformed."""

import copy
import math
from collections.abc import Callable
from typing import Any

import numpy as np

from ..data.domain import Domain
from ..data.lazy import LazyRows, Rows
from ..errors import InputError
from ..limits import require_memory
from ..transforms.base import BoundTransform, Transform
from ..transforms.checks import require_valid
from ..transforms.energy import lost_energy, lost_shares, tamer
from ..transforms.linear import batch_rows, batches, one_batch_of, sample_of, sample_step
from ..transforms.masked import BoundMasked, BoundVarying
from ..transforms.sampling import follows_any_edge, needs_every_curve
from .missing import find_gaps

#: Copies that exist at once, of a sample of the curves or of all, while a transform is bound to them.
_COPIES_OF_SAMPLE, _COPIES_OF_ALL = 3, 5
_FOR_GAPS = "Missing points need all curves at once. Use mask= to leave them out, or fill them in beforehand"
_FOR_TRANSFORM = "This transform needs all curves at once. Use Wavelet(), with drop_levels= to compress it"
#: Whole-number scores can tie by chance where few curves have a value.
_TIES_TO_PIN = 10

#: Returns some of the curves, ready for the transform.
Scaled = Callable[[slice], np.ndarray]


class Response:
    """``coefficients`` (curves, size) is the transform of ``(values - offset) / unit``.

    If ``values`` are read in batches, so are the coefficients, and the offset, the unit and the transform
    come from a sample of the curves. It is the same sample for an array in memory.

    ``pinned`` marks the grid points at which every curve has the value in ``pinned_values``.
    ``first_guess`` is where each missing value of ``gaps`` starts. Outside the domain's mask,
    ``transform`` reads nothing and gives NaN.

    ``remainder`` is the part of the mean curve that a lossy transform cannot hold, or None. It is added
    back to mean curves. Centring the data instead would leave an intercept of zero, which the prior
    would shrink to a band of no width.
    """

    def __init__(self, values: Rows, domain: Domain, transform: Transform, shiftable: bool) -> None:
        self.values, self.domain = values, domain
        inside, count = domain.inside.ravel(), len(values)
        step = sample_step(count, int(inside.sum()))
        _require_room(
            count, _COPIES_OF_SAMPLE * -(-count // step), domain.size, "Use a coarser grid, a part of it"
        )
        lowest, highest, seen = self._ranges()
        self._require_observed(np.flatnonzero(inside)[seen == 0])
        pinned = (lowest == highest) & (seen >= min(count, _TIES_TO_PIN)) & (shiftable | (lowest == 0))
        if pinned.all():
            raise InputError("All curves are the same, so there is nothing to model. Check the response.")
        incomplete = bool((seen < count).any())
        if whole := incomplete or needs_every_curve(transform):
            _require_room(
                count, _COPIES_OF_ALL * count, domain.size, _FOR_GAPS if incomplete else _FOR_TRANSFORM
            )
        self.pinned, self.pinned_values = _on_grid(pinned, inside), lowest[pinned]
        flat = self._flat(slice(None, None, 1 if whole else step))
        sample, missing = flat[::step] if whole else flat, np.isnan(flat)
        middle = np.nanmedian(flat, axis=0) if incomplete else np.median(sample, axis=0)
        self.offset = float(np.median(middle)) if shiftable else 0.0
        self.unit = _typical_size(one_batch_of(sample) - middle) or float(max(-lowest.min(), highest.max()))
        for row in np.flatnonzero(missing.any(axis=1)):
            flat[row, missing[row]] = self._guess(flat[row], missing[row], middle, pinned)
        missing &= ~pinned
        self.first_guess = flat[missing]
        curves = self._scale(flat)
        if follows_any_edge(transform) and (still := _stretches(self.pinned.reshape(domain.shape))).any():
            varying = ~still[domain.inside]
            inner = transform.bind_inside(flat[:, varying], domain.inside & ~still)
            bound: BoundTransform = BoundVarying(inner, varying.reshape(curves.shape[1:]))
        else:
            bound = (
                transform.bind(curves) if domain.mask is None else transform.bind_inside(flat, domain.mask)
            )
            require_valid(bound, curves.shape[1:])
        scaled = curves.__getitem__ if len(curves) == count else self._scaled
        self.coefficients: Rows = _Coefficients(bound, scaled, count)
        if isinstance(values, np.ndarray) or whole:
            self.coefficients = np.asarray(self.coefficients)
        self.transform = copy.copy(bound) if domain.mask is None else BoundMasked(bound, domain.mask)
        self.remainder: np.ndarray | None = None
        if not bound.lossless:
            if missing.any():
                raise InputError(
                    f"{missing.sum():,} values are missing, and {bound.description} loses information, so it "
                    "says too little about single points to impute them. Use a lossless transform such as "
                    "Wavelet(), or fill in the values beforehand."
                )
            self._account_for_loss(bound, scaled, sample_of(curves))
        self.gaps = find_gaps(_on_grid(missing, inside), self.transform) if missing.any() else None

    def with_data(self, values: Any, coefficients: Any) -> "Response":
        """The same response, with its two large arrays held elsewhere."""
        response = copy.copy(self)
        response.values, response.coefficients = values, coefficients
        return response

    def _flat(self, rows: slice) -> np.ndarray:
        """Return a copy of some curves, as (curves, points inside the mask)."""
        part = self.values[rows]
        part = part.reshape(len(part), -1)
        if self.domain.mask is None:
            return np.array(part, dtype=float, order="C")
        return np.asarray(part.compress(self.domain.mask.ravel(), axis=1), dtype=float)

    def _scale(self, flat: np.ndarray) -> np.ndarray:
        """Scale in place, and return the shape that the transform takes."""
        flat -= self.offset
        flat /= self.unit
        return flat.reshape(-1, *self.domain.shape) if self.domain.mask is None else flat

    def _scaled(self, rows: slice) -> np.ndarray:
        return self._scale(self._flat(rows))

    def _ranges(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return each point's lowest and highest value, and its number of values."""
        lowest, highest = np.full((2, int(self.domain.inside.sum())), np.nan)
        seen = np.zeros(len(lowest), dtype=int)
        for flat in map(self._flat, batches(len(self.values), self.domain.size)):
            lowest, highest = np.fmin(lowest, np.fmin.reduce(flat)), np.fmax(highest, np.fmax.reduce(flat))
            missing = np.isnan(flat)
            seen += len(flat) - (missing.sum(axis=0) if missing.any() else 0)
        return lowest, highest, seen

    def _require_observed(self, unseen: np.ndarray) -> None:
        if len(unseen):
            domain = self.domain
            where = zip(domain.names, domain.axes, np.unravel_index(unseen[0], domain.shape), strict=True)
            raise InputError(
                f"No curve has a value at {', '.join(f'{name} {axis[i]:g}' for name, axis, i in where)} "
                f"({len(unseen)} such points in all). Leave those points out of the grid, or out of mask=."
            )

    def _guess(
        self, curve: np.ndarray, missing: np.ndarray, middle: np.ndarray, pinned: np.ndarray
    ) -> np.ndarray:
        """Carry the curve's distance from the median curve across its gaps."""
        gaps, known = np.flatnonzero(missing), np.flatnonzero(~missing)
        distance = np.interp(gaps, known, (curve - middle)[known])
        limit = 10 * self.unit + 10 * np.median(np.abs(curve - middle)[known])  # a wild neighbour stays put
        return np.asarray(middle[gaps] + np.clip(distance, -limit, limit) * ~pinned[gaps])

    def _account_for_loss(self, bound: BoundTransform, scaled: Scaled, sample: np.ndarray) -> None:
        """Set aside what is lost of the mean curve, and say how much is lost of the rest."""
        parts, tame = list(batches(len(self.values), sample[0].size)), tamer(sample)
        mean = np.asarray(sum(tame(scaled(rows)).sum(axis=0) for rows in parts)) / len(self.values)
        remainder = self.unit * (mean - bound.inverse(bound.forward(mean[None]))[0])
        self.remainder = _on_grid(remainder.ravel(), self.domain.inside.ravel()).reshape(self.domain.shape)
        lost, whole = np.hstack([lost_energy(bound, scaled(rows), mean) for rows in parts])
        overall, worst = lost.sum() / (whole.sum() or 1), lost_shares(lost, whole).max()
        self.transform.description += (
            f" [{bound.size:,} coefficients for {mean.size:,} points keep {_kept(overall)} of the energy "
            f"about the mean, and at least {_kept(worst)} in each curve]"
        )

    def to_curves(self, coefficients: np.ndarray, share: float | np.ndarray = 0.0) -> np.ndarray:
        """Map (n, size) coefficients back to curves in the data's units.

        ``share`` is how much of a curve added to every curve would show in them: 1 for a mean
        curve, and 0 for a difference, a random effect or a residual. It may differ by row.
        """
        curves = self.transform.inverse(coefficients) * self.unit
        shares = np.reshape(share, (-1, 1))
        if shares.any():
            origin = self.offset if self.remainder is None else self.offset + self.remainder
            curves += shares.reshape(-1, *[1] * len(self.domain.shape)) * origin
        if len(self.pinned_values):
            curves[:, self.pinned.reshape(self.domain.shape)] = shares * self.pinned_values
        return curves


class _Coefficients(LazyRows):
    """Transformed a batch at a time. The batches are the same wherever the curves are held."""

    def __init__(self, bound: BoundTransform, scaled: Scaled, count: int) -> None:
        super().__init__((count, bound.size), float, batch_rows(max(bound.size, math.prod(bound.shape))))
        self._bound, self._scaled = bound, scaled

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
        own, found = np.moveaxis(pinned, axis, 0), np.moveaxis(paired, axis, 0)
        found[1:] |= own[1:] & own[:-1]
        found[:-1] |= own[1:] & own[:-1]
    return paired


def _typical_size(deviations: np.ndarray) -> float:
    """The median size of those that are neither zero nor missing, or zero if there are none."""
    sizes = np.abs(deviations, out=deviations)
    sizes = sizes[sizes > 0]
    return float(np.median(sizes, overwrite_input=True)) if sizes.size else 0.0


def _on_grid(values: np.ndarray, inside: np.ndarray) -> np.ndarray:
    """Spread the last axis over the flat grid, with zeros in the background."""
    spread = np.zeros((*values.shape[:-1], len(inside)), dtype=values.dtype)
    spread[..., inside] = values
    return spread


def _kept(lost: float) -> str:
    """The percentage kept, with enough digits that a small loss does not round to none."""
    if lost < 1e-12:
        return "100%"
    return f"{100 * (1 - lost):.{max(1, -math.floor(math.log10(lost)) - 1)}f}%"
