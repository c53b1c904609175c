"""The grid that all curves share."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ..errors import InputError, suggestion
from ..support.words import counted
from .angles import Turns
from .labels import Axis, axis_of
from .nifti import Space


@dataclass(frozen=True)
class Channels:
    """An ``axis`` that holds named channels, and not space. A long table had the names in its ``column``."""

    names: tuple[str, ...]
    axis: int
    column: str | None = None

    def number(self, name: Any) -> int:
        if str(name) not in self.names:
            raise InputError(f"There is no channel {name!r}. {suggestion(name, self.names)}")
        return self.names.index(str(name))


@dataclass(frozen=True, eq=False)
class Domain:
    """The positions along each axis of a curve or image, and what to call each axis.

    ``mask`` is True at the points that are modelled, or is None if all are. ``reordered`` says that the
    user's points were in another order. ``space`` places NIfTI voxels, and ``turns`` unwraps angles.
    The axis of any ``channels`` is among the ``axes``, and counts them. ``quantity`` labels the response.
    """

    axes: tuple[np.ndarray, ...]
    names: tuple[str, ...]
    mask: np.ndarray | None = None
    units: tuple[str, ...] = ()
    reordered: bool = False
    space: Space | None = None
    turns: Turns | None = None
    channels: Channels | None = None
    quantity: str = ""

    @classmethod
    def given(cls, shape: tuple[int, ...], grid: Any = None, name: str = "position") -> "Domain":
        """Check a grid, in any order, against the shape of a curve. Without one, positions count from 0."""
        names = (name,) if len(shape) == 1 else tuple(f"axis {n}" for n in range(len(shape)))
        if len(shape) == 2:
            names = ("row", "column")
        if grid is None:
            grid = np.arange(shape[0]) if len(shape) == 1 else map(np.arange, shape)
        axes = [_axis(given) for given in (grid if len(shape) > 1 and np.iterable(grid) else [grid])]
        if [axis.positions.shape for axis in axes] != [(size,) for size in shape]:
            found = " and ".join(str(axis.positions.shape) for axis in axes[:3])
            raise InputError(
                f"grid= has shape {found}, but each curve has shape {shape}. Give one position for each "
                "point, with one array for each axis of an image."
            )
        return cls(tuple(axis.positions for axis in axes), names, units=tuple(axis.unit for axis in axes))

    def sorted(self) -> tuple["Domain", tuple[Any, ...]]:
        """Return the domain with increasing axes, and the index that puts a curve in that order."""
        axes = tuple(np.sort(axis) for axis in self.axes)
        if not all(np.isfinite(axis).all() and (np.diff(axis) > 0).all() for axis in axes):
            raise InputError("The grid must be finite, and increasing once sorted. Give no position twice.")
        index = np.ix_(*map(np.argsort, self.axes))
        if all(map(np.array_equal, axes, self.axes)):
            return self, index
        mask = None if self.mask is None else self.mask[index]
        return replace(self, axes=axes, mask=mask, reordered=True), index

    def with_channels(self, channels: Channels) -> "Domain":
        """This grid, without its mask, for each of the channels."""

        def inserted(entries: tuple[Any, ...], value: Any) -> tuple[Any, ...]:
            return *entries[: channels.axis], value, *entries[channels.axis :]

        axes = inserted(self.axes, np.arange(len(channels.names), dtype=float))
        names = inserted(self.names, "channel")
        units = self.units and inserted(self.units, "")
        return replace(self, axes=axes, names=names, mask=None, units=units, channels=channels)

    def of_channel(self, number: int = 0) -> "Domain":
        """The grid of one channel; with no channels, this grid."""
        if self.channels is None:
            return self
        axis = self.channels.axis

        def rest(entries: tuple[Any, ...]) -> tuple[Any, ...]:
            return entries[:axis] + entries[axis + 1 :]

        mask = None if self.mask is None else self.mask.take(number, axis)
        mask = None if mask is None or mask.all() else mask
        turns = self.turns and Turns(self.turns.period, self.turns.centre.take(number, axis))
        axes, names, units = map(rest, (self.axes, self.names, self.units))
        return replace(self, axes=axes, names=names, mask=mask, units=units, turns=turns, channels=None)

    def is_channels(self, axis: int) -> bool:
        return self.channels is not None and self.channels.axis == axis

    @property
    def coordinates(self) -> tuple[np.ndarray, ...]:
        """The ``axes``, with the channels by name."""
        names = np.array(self.channels.names if self.channels else (), dtype=object)
        return tuple(names if self.is_channels(n) else axis for n, axis in enumerate(self.axes))

    def unit(self, axis: int) -> str:
        return self.units[axis] if self.units else ""

    @property
    def labels(self) -> tuple[str, ...]:
        """The names of the axes with their units, such as "time (ms)"."""
        return tuple(
            f"{name} ({self.unit(n)})" if self.unit(n) else name for n, name in enumerate(self.names)
        )

    @property
    def span(self) -> str:
        """Where the axes start and end, such as "-200 to 550 ms"."""
        if self.channels:
            return self.of_channel().span
        ends = (f"{axis[0]:.7g} to {axis[-1]:.7g} {self.unit(n)}" for n, axis in enumerate(self.axes))
        return " x ".join(map(str.strip, ends))

    @property
    def description(self) -> str:
        """What was read, such as "16 points, -200 to 550 ms"."""
        if self.channels:
            count = len(self.channels.names)
            return f"{counted(count, 'channel')} x {self.of_channel().description}"
        return f"{' x '.join(map(str, self.shape))} points, {self.span}{', unwrapped' if self.turns else ''}"

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def grid(self) -> Any:
        """An array of positions for curves; for images, a tuple with one for each axis."""
        axes = self.of_channel().axes
        return axes[0] if len(axes) == 1 else axes

    @property
    def inside(self) -> np.ndarray:
        """Marks the points that are modelled, whether or not there is a mask."""
        return np.ones(self.shape, dtype=bool) if self.mask is None else self.mask

    def matches(self, other: "Domain") -> bool:
        same_grid = self.shape == other.shape and all(map(np.array_equal, self.axes, other.axes))
        same_grid = same_grid and all(map(np.array_equal, self.coordinates, other.coordinates))
        return same_grid and np.array_equal(self.inside, other.inside)


def make_domain(shape: tuple[int, ...], grid: Any = None, name: str = "position") -> Domain:
    """As `Domain.given`, for a grid that has no curves to sort with it."""
    domain = Domain.given(shape, grid, name).sorted()[0]
    if domain.reordered:
        raise InputError("The positions must be increasing. Sort them.")
    return domain


def _axis(positions: Any) -> Axis:
    try:
        return Axis(np.array(positions, dtype=float))
    except (TypeError, ValueError) as error:
        words = np.iterable(positions) and all(isinstance(one, str) for one in positions)
        if words and (axis := axis_of(positions)):
            return axis
        raise InputError("grid= must hold numbers: the position of each point of a curve.") from error
