"""A curve's moving averages at several widths, in which a broad effect stands out from rough noise."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from ..data.domain import Domain, make_domain
from ..transforms.linear import AxisMap, along_axes
from .stream import DrawStream

#: The widths, as shares of each axis.
_SHARES = (1 / 128, 1 / 32, 1 / 8, 1 / 3)
_LEAST_POINTS = 3


@dataclass(frozen=True, eq=False)
class Windows:
    """Overlapping windows of ``width`` points along each axis, which begin at ``starts``."""

    width: tuple[int, ...]
    starts: list[np.ndarray]
    shape: tuple[int, ...]

    def averages(self, curve: DrawStream) -> DrawStream:
        """The average over each window, of the points that the curve has."""
        known = ~np.isnan(curve.moments[:1])
        counts = self._sums(1.0 * known)[0]
        counts[counts == 0] = np.nan
        complete = known.all()
        source = curve.reduced(
            lambda values: self._sums(values if complete else np.where(known, values, 0)) / counts
        )
        stream = DrawStream(source, curve.shape, make_domain(counts.shape), curve.label, curve.freedom)
        stream.reentrant = curve.reentrant
        stream.known = curve.once(("windows", self.width), dict)
        return stream

    def at_points(self, values: np.ndarray) -> np.ndarray:
        """Give each point the largest of the values, none below zero, of the windows that hold it."""
        for axis, starts in enumerate(self.starts):
            moved = np.moveaxis(values, axis, 0)
            result = np.zeros((self.shape[axis], *moved.shape[1:]))
            for first, window_value in zip(starts, moved, strict=True):
                held = result[first : first + self.width[axis]]
                np.maximum(held, window_value, out=held)
            values = np.moveaxis(result, 0, axis)
        return values

    @cached_property
    def _members(self) -> list[AxisMap]:
        """For each axis, the (windows, points) matrix that marks each window's points."""
        matrices = [
            sparse.csr_array(
                (
                    np.ones(len(starts) * width),
                    (starts[:, None] + np.arange(width)).ravel(),
                    width * np.arange(len(starts) + 1),
                ),
                shape=(len(starts), length),
            )
            for starts, width, length in zip(self.starts, self.width, self.shape, strict=True)
        ]
        return list(map(AxisMap, matrices))

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return along_axes(self._members, values, first=1)


def windows_of(domain: Domain) -> list[Windows]:
    """Return the widths that this grid has room for, narrowest first. No window spans two channels."""
    lengths = [0 if domain.is_channels(axis) else length for axis, length in enumerate(domain.shape)]
    widths = (tuple(max(1, round(length * share)) for length in lengths) for share in _SHARES)
    overlap = 3 if np.count_nonzero(lengths) == 1 else 2
    return [
        Windows(
            width,
            [
                _starts(length, axis_width, overlap)
                for length, axis_width in zip(domain.shape, width, strict=True)
            ],
            domain.shape,
        )
        for width in dict.fromkeys(widths)
        if max(width) >= _LEAST_POINTS
    ]


def _starts(length: int, width: int, overlap: int) -> np.ndarray:
    count = min(length - width, -(-overlap * (length - width) // width)) + 1
    return np.linspace(0, length - width, count).round().astype(np.int64)
