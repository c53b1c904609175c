"""Where each coefficient of a transform lies, for a prior to know."""

from dataclasses import dataclass

import numpy as np

from ..data.domain import Domain
from ..transforms.base import BoundTransform
from ..transforms.linear import unit_vectors
from .base import EffectContext, Prior


@dataclass(frozen=True, eq=False)
class Layout:
    """``smooth`` and ``position`` have a row for each coefficient."""

    groups: dict[str, int]
    dimensions: int
    smooth: np.ndarray
    position: np.ndarray | None

    def context(
        self,
        columns: np.ndarray,
        bounds: np.ndarray,
        estimate: np.ndarray,
        variance: np.ndarray,
        memory: float,
    ) -> EffectContext:
        """What a prior may know of these coefficients."""
        starts = np.cumsum([0, *self.groups.values()])
        level = np.searchsorted(starts, columns, side="right") - 1
        names = tuple(np.array(list(self.groups))[level[bounds[:-1]]].tolist())
        known = self.smooth[columns[bounds[:-1]]], memory, names, self.dimensions
        places = level, columns - starts[level], None if self.position is None else self.position[columns]
        return EffectContext(estimate, variance, bounds, *known, *places)


def layout_of(transform: BoundTransform, domain: Domain, prior: Prior) -> Layout:
    position = None
    if prior.needs_position:
        bases = (transform.inverse(units) for _, units in unit_vectors(transform.size, domain.size))
        peaks = np.concatenate([np.nanargmax(np.abs(own).reshape(len(own), -1), axis=1) for own in bases])
        peaks = peaks if transform.shape == domain.shape else np.flatnonzero(domain.inside)[peaks]
        position = np.column_stack(list(map(np.take, domain.axes, np.unravel_index(peaks, domain.shape))))
    return Layout(transform.groups, sum(length > 1 for length in domain.shape), transform.smooth, position)
