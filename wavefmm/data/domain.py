"""The grid that all curves share."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError


@dataclass(frozen=True, eq=False)
class Domain:
    """The positions along each axis of a curve or image, and what to call each axis.

    ``mask`` is True at the points that are modelled, or is None if all are.
    """

    axes: tuple[np.ndarray, ...]
    names: tuple[str, ...]
    mask: np.ndarray | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return int(np.prod(self.shape))

    @property
    def grid(self) -> Any:
        """An array of positions for curves; for images, a tuple with one for each axis."""
        return self.axes[0] if len(self.axes) == 1 else self.axes

    @property
    def inside(self) -> np.ndarray:
        """Marks the points that are modelled, whether or not there is a mask."""
        return np.ones(self.shape, dtype=bool) if self.mask is None else self.mask

    def matches(self, other: "Domain") -> bool:
        same_grid = self.shape == other.shape and all(map(np.array_equal, self.axes, other.axes))
        return same_grid and np.array_equal(self.inside, other.inside)


def make_domain(shape: tuple[int, ...], grid: Any = None, name: str = "position") -> Domain:
    """Check a grid against the shape of a curve. Without one, positions count from 0."""
    names = (name,) if len(shape) == 1 else tuple(f"axis {n}" for n in range(len(shape)))
    if len(shape) == 2:
        names = ("row", "column")
    if grid is None:
        return Domain(tuple(np.arange(size, dtype=float) for size in shape), names)
    try:
        axes = tuple(np.array(axis, dtype=float) for axis in ([grid] if len(shape) == 1 else grid))
    except (TypeError, ValueError) as error:
        raise InputError("grid= must hold numbers: the position of each point of a curve.") from error
    if [axis.shape for axis in axes] != [(size,) for size in shape]:
        raise InputError(
            f"grid= has shape {' and '.join(str(axis.shape) for axis in axes[:3])}, but each curve has shape "
            f"{shape}. Give one position for each point, with one array for each axis of an image."
        )
    for axis in axes:
        if not (np.isfinite(axis).all() and (np.diff(axis) > 0).all()):
            raise InputError("grid= must be finite and increasing. Sort it, and the curves' points with it.")
    return Domain(axes, names)
