"""The curves as the sampler sees them: shifted, scaled, filled in and transformed."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ....data.domain import Domain
from ....transforms.base import BoundTransform
from ....transforms.channels import channel_parts
from .gaps import Gaps


@dataclass(frozen=True, eq=False)
class Response:
    """``coefficients`` (curves, size) is the transform of ``(values - offset) / unit``.

    Both may be on disk, or be read in batches. With channels, ``offset`` and ``unit`` are arrays with an
    entry for each, which broadcast over the grid.

    ``pinned`` marks the grid points at which every curve has the value in ``pinned_values``.
    ``first_guess`` is where each missing value of ``gaps`` starts. Outside the domain's mask,
    ``transform`` reads nothing and gives NaN.

    ``remainder`` is the part of the mean curve that a lossy transform cannot hold, or None. It is added
    back to mean curves. Centring the data instead would leave an intercept of zero, which the prior
    would shrink to a band of no width.
    """

    values: Any
    coefficients: Any
    domain: Domain
    transform: BoundTransform
    offset: float | np.ndarray
    unit: float | np.ndarray
    remainder: np.ndarray | None
    pinned: np.ndarray
    pinned_values: np.ndarray
    first_guess: np.ndarray
    gaps: Gaps | None

    def coefficients_at(self, columns: np.ndarray) -> np.ndarray:
        """Return a copy of these increasing columns. They are read as one run, since they may be on disk."""
        run = self.coefficients[:, columns[0] : columns[-1] + 1]
        return np.asarray(run.take(columns - columns[0], axis=1))

    def unit_at(self, points: np.ndarray) -> np.ndarray:
        """The unit of these flat points."""
        return np.asarray(np.broadcast_to(self.unit, self.domain.shape).flat[points])

    def log_units(self, columns: np.ndarray) -> float:
        """The sum of the logs of the units of these coefficients."""
        ends = np.cumsum([part.size for part in channel_parts(self.transform)])
        return float(np.diff(np.searchsorted(columns, ends), prepend=0) @ np.log(np.ravel(self.unit)))

    @property
    def score_unit(self) -> float:
        """The unit of what is summed over all points. Channels share none, so each keeps its own scale."""
        return 1.0 if self.domain.channels else float(self.unit)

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
