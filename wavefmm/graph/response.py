"""The curves as the sampler sees them: shifted, scaled, filled in and transformed."""

import copy
import math

import numpy as np

from ..data.domain import Domain
from ..errors import InputError
from ..transforms.base import BoundTransform, Transform
from ..transforms.checks import require_valid
from ..transforms.energy import lost_energy, lost_shares, mean_curve
from ..transforms.linear import BATCH_VALUES, in_batches
from ..transforms.masked import BoundMasked
from .missing import find_gaps


class Response:
    """``coefficients`` (curves, size) is the transform of ``(values - offset) / unit``.

    ``pinned`` marks the grid points at which every curve has the value in ``pinned_values``.
    ``first_guess`` is where each missing value of ``gaps`` starts. Outside the domain's mask,
    ``transform`` reads nothing and gives NaN.

    ``remainder`` is the part of the mean curve that a lossy transform cannot hold, or None. It is added
    back to mean curves. Centring the data instead would leave an intercept of zero, which the prior
    would shrink to a band of no width.
    """

    def __init__(self, values: np.ndarray, domain: Domain, transform: Transform, shiftable: bool) -> None:
        self.values, self.domain = values, domain
        inside = domain.inside.ravel()
        flat = np.asarray(values.reshape(len(values), -1).compress(inside, axis=1), dtype=float)
        missing = np.isnan(flat)
        self._require_observed(np.flatnonzero(inside)[missing.all(axis=0)])
        lowest = np.nanmin(flat, axis=0)
        pinned = (
            (lowest == np.nanmax(flat, axis=0)) & ((~missing).sum(axis=0) > 1) & (shiftable | (lowest == 0))
        )
        if pinned.all():
            raise InputError("All curves are the same, so there is nothing to model. Check the response.")
        self.pinned, self.pinned_values = _on_grid(pinned, inside), lowest[pinned]
        middle = np.nanmedian(flat, axis=0) if missing.any() else np.median(flat, axis=0)
        self.offset = float(np.median(middle)) if shiftable else 0.0
        deviations = np.abs(flat[:: max(1, flat.size // BATCH_VALUES)] - middle)
        deviations = deviations[deviations > 0]
        self.unit = float(np.median(deviations)) if deviations.size else float(np.nanmax(np.abs(flat)))
        for row in np.flatnonzero(missing.any(axis=1)):
            flat[row, missing[row]] = self._guess(flat[row], missing[row], middle, pinned)
        missing &= ~pinned
        self.first_guess = flat[missing]
        flat -= self.offset
        flat /= self.unit
        curves = flat.reshape(values.shape) if domain.mask is None else flat
        bound = transform.bind(curves) if domain.mask is None else transform.bind_inside(flat, domain.mask)
        require_valid(bound, curves.shape[1:])
        self.coefficients = in_batches(bound.forward, curves, bound.size)
        self.transform = copy.copy(bound) if domain.mask is None else BoundMasked(bound, domain.mask)
        self.remainder: np.ndarray | None = None
        if not bound.lossless:
            if missing.any():
                raise InputError(
                    f"{missing.sum():,} values are missing, and {bound.description} loses information, so it "
                    "says too little about single points to impute them. Use a lossless transform such as "
                    "Wavelet(), or fill in the values beforehand."
                )
            self._account_for_loss(bound, curves)
        self.gaps = find_gaps(_on_grid(missing, inside), self.transform) if missing.any() else None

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

    def _account_for_loss(self, bound: BoundTransform, curves: np.ndarray) -> None:
        """Set aside what is lost of the mean curve, and say how much is lost of the rest."""
        mean = mean_curve(curves)
        remainder = self.unit * (mean - bound.inverse(bound.forward(mean[None]))[0])
        self.remainder = _on_grid(remainder.ravel(), self.domain.inside.ravel()).reshape(self.domain.shape)
        lost, whole = lost_energy(bound, curves, mean)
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
