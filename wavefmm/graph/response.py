"""The curves as the sampler sees them: shifted, scaled, filled in and transformed."""

import numpy as np

from ..data.domain import Domain
from ..errors import InputError
from ..transforms.base import Transform
from .missing import find_gaps

_BATCH_VALUES = 4_000_000


class Response:
    """``coefficients`` (curves, size) is the transform of ``(values - offset) / unit``.

    ``pinned`` marks the grid points at which every curve has the value in ``pinned_values``.
    ``first_guess`` is where each missing value of ``gaps`` starts.
    """

    def __init__(self, values: np.ndarray, domain: Domain, transform: Transform, shiftable: bool) -> None:
        self.values, self.domain = values, domain
        flat = np.array(values, dtype=float).reshape(len(values), -1)
        missing = np.isnan(flat)
        if missing.all(axis=0).any():
            where = np.unravel_index(missing.all(axis=0).argmax(), domain.shape)
            place = ", ".join(
                f"{n} {axis[i]:g}" for n, axis, i in zip(domain.names, domain.axes, where, strict=True)
            )
            raise InputError(
                f"No curve has a value at {place} ({missing.all(axis=0).sum()} such points in all). "
                "Leave those points out of the grid."
            )
        lowest = np.nanmin(flat, axis=0)
        self.pinned = (
            (lowest == np.nanmax(flat, axis=0)) & ((~missing).sum(axis=0) > 1) & (shiftable | (lowest == 0))
        )
        self.pinned_values = lowest[self.pinned]
        if self.pinned.all():
            raise InputError("All curves are the same, so there is nothing to model. Check the response.")
        middle = np.nanmedian(flat, axis=0) if missing.any() else np.median(flat, axis=0)
        self.offset = float(np.median(middle)) if shiftable else 0.0
        deviations = np.abs(flat - middle)[:: max(1, flat.size // _BATCH_VALUES)]
        deviations = deviations[deviations > 0]
        self.unit = float(np.median(deviations)) if deviations.size else float(np.nanmax(np.abs(flat)))
        for row in np.flatnonzero(missing.any(axis=1)):
            flat[row, missing[row]] = self._guess(flat[row], missing[row], middle)
        missing &= ~self.pinned
        self.first_guess = flat[missing]
        flat -= self.offset
        flat /= self.unit
        curves = flat.reshape(values.shape)
        self.transform = transform.bind(curves)
        self.coefficients = np.empty((len(curves), self.transform.size))
        step = max(1, _BATCH_VALUES // domain.size)
        for start in range(0, len(curves), step):
            self.coefficients[start : start + step] = self.transform.forward(curves[start : start + step])
        self.gaps = find_gaps(missing, self.transform) if missing.any() else None

    def _guess(self, curve: np.ndarray, missing: np.ndarray, middle: np.ndarray) -> np.ndarray:
        """Carry the curve's distance from the median curve across its gaps."""
        gaps, known = np.flatnonzero(missing), np.flatnonzero(~missing)
        distance = np.interp(gaps, known, (curve - middle)[known])
        limit = 10 * self.unit + 10 * np.median(np.abs(curve - middle)[known])  # a wild neighbour stays put
        return np.asarray(middle[gaps] + np.clip(distance, -limit, limit) * ~self.pinned[gaps])

    def to_curves(self, coefficients: np.ndarray, share: float = 0.0) -> np.ndarray:
        """Map (n, size) coefficients back to curves in the data's units.

        ``share`` is how much of a constant added to every curve would show in them: 1 for a mean
        curve, and 0 for a difference, a random effect or a residual.
        """
        curves = self.transform.inverse(coefficients) * self.unit
        if share:
            curves += share * self.offset
        if len(self.pinned_values):
            curves[:, self.pinned.reshape(self.domain.shape)] = share * self.pinned_values
        return curves
