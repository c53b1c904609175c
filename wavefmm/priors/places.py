"""Where each coefficient of a transform lies, for a prior to know."""

from dataclasses import dataclass

import numpy as np

from ..data.domain import Domain
from ..transforms.base import BoundTransform
from ..transforms.channels import channel_parts
from ..transforms.linear import unit_vectors
from .base import EffectContext, Prior


@dataclass(frozen=True, eq=False)
class Layout:
    """``smooth`` and ``position`` have a row for each coefficient.

    With channels, ``channel_groups`` has the name and the number that each group has within its channel.
    """

    groups: dict[str, int]
    dimensions: int
    smooth: np.ndarray
    position: np.ndarray | None
    channel_groups: tuple[tuple[str, int], ...] = ()

    def context(
        self,
        columns: np.ndarray,
        bounds: np.ndarray,
        estimate: np.ndarray,
        variance: np.ndarray,
        memory: float,
    ) -> EffectContext:
        """What a prior may know of these coefficients."""
        known_as = self.channel_groups or _numbered(self.groups)
        titles, numbers = map(np.array, zip(*known_as, strict=True))
        starts = np.cumsum([0, *self.groups.values()])
        level = np.searchsorted(starts, columns, side="right") - 1
        names = tuple(titles[level[bounds[:-1]]].tolist())
        known = self.smooth[columns[bounds[:-1]]], memory, names, self.dimensions
        places = (
            numbers[level],
            columns - starts[level],
            None if self.position is None else self.position[columns],
        )
        return EffectContext(estimate, variance, bounds, *known, *places)


def _numbered(groups: dict[str, int]) -> tuple[tuple[str, int], ...]:
    return tuple((name, number) for number, name in enumerate(groups))


def layout_of(transform: BoundTransform, domain: Domain, prior: Prior) -> Layout:
    if domain.channels:
        parts = [
            layout_of(part, domain.of_channel(n), prior) for n, part in enumerate(channel_parts(transform))
        ]
        places = [part.position for part in parts if part.position is not None]
        channel_groups = tuple(group for part in parts for group in _numbered(part.groups))
        joined = np.vstack(places) if places else None
        return Layout(transform.groups, parts[0].dimensions, transform.smooth, joined, channel_groups)
    position = None
    if prior.needs_position:
        bases = (transform.inverse(units) for _, units in unit_vectors(transform.size, domain.size))
        peaks = np.concatenate(
            [np.nanargmax(np.abs(basis).reshape(len(basis), -1), axis=1) for basis in bases]
        )
        peaks = peaks if transform.shape == domain.shape else np.flatnonzero(domain.inside)[peaks]
        position = np.column_stack(list(map(np.take, domain.axes, np.unravel_index(peaks, domain.shape))))
    return Layout(transform.groups, sum(length > 1 for length in domain.shape), transform.smooth, position)
