"""A curve's moving averages at several widths, in which a broad effect stands out from rough noise."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..data.domain import Domain, make_domain
from ..transforms.linear import along_axes
from .stream import DrawStream

#: The widths, as shares of each axis.
_SHARES = (1 / 128, 1 / 32, 1 / 8, 1 / 3)
_LEAST_POINTS = 3


@dataclass(frozen=True, eq=False)
class Windows:
    """Overlapping windows of ``width`` points along each axis. ``members`` are (windows, points) matrices."""

    width: tuple[int, ...]
    members: list[sparse.csr_array]

    def averages(self, curve: DrawStream) -> DrawStream:
        """The average over each window, of the points that the curve has."""
        counts = self._sums(~np.isnan(curve.moments[:1]))[0]
        counts[counts == 0] = np.nan

        def source(chain: int, rows: slice) -> np.ndarray:
            # Many draws of a few windows fit in a batch, but not the whole curves that they come from.
            draws, sums = range(curve.shape[1])[rows], []
            for first in range(0, len(draws), curve.batch_draws):
                own = draws[first : first + curve.batch_draws]
                values = curve.batch(chain, slice(own.start, min(own.stop, draws.stop), own.step))
                sums.append(self._sums(np.nan_to_num(values) if np.isnan(values[0]).any() else values))
            return np.concatenate(sums) / counts

        return DrawStream(source, curve.shape, make_domain(counts.shape), curve.label, curve.freedom)

    def spread(self, values: np.ndarray) -> np.ndarray:
        """Give each point the largest of the values, none below zero, of the windows that hold it."""
        for axis, members in enumerate(self.members):
            moved = np.moveaxis(values, axis, 0)
            result = np.zeros((members.shape[1], *moved.shape[1:]))
            for first, own in zip(members.indices[members.indptr[:-1]], moved, strict=True):
                held = result[first : first + self.width[axis]]
                np.maximum(held, own, out=held)
            values = np.moveaxis(result, 0, axis)
        return values

    def _sums(self, values: np.ndarray) -> np.ndarray:
        return np.moveaxis(along_axes(self.members, np.moveaxis(values, 0, -1)), -1, 0)


def windows_of(domain: Domain) -> list[Windows]:
    """Return the widths that this grid has room for, narrowest first. No window spans two channels."""
    lengths = [0 if domain.is_channels(axis) else length for axis, length in enumerate(domain.shape)]
    widths = (tuple(max(1, round(length * share)) for length in lengths) for share in _SHARES)
    overlap = 3 if np.count_nonzero(lengths) == 1 else 2
    return [
        Windows(
            width, [_members(length, own, overlap) for length, own in zip(domain.shape, width, strict=True)]
        )
        for width in dict.fromkeys(widths)
        if max(width) >= _LEAST_POINTS
    ]


def _members(length: int, width: int, overlap: int) -> sparse.csr_array:
    count = min(length - width, -(-overlap * (length - width) // width)) + 1
    points = np.linspace(0, length - width, count).round().astype(int)[:, None] + np.arange(width)
    parts = np.ones(points.size), points.ravel(), width * np.arange(count + 1)
    return sparse.csr_array(parts, shape=(count, length))
