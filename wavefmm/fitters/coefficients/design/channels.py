"""Prepare each channel as if it were fitted alone, and join them in one `Response`."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from ....data.domain import Domain
from ....data.lazy import LazyRows, Rows
from ....errors import InputError
from ....support.limits import TooLargeError, crowds_memory
from ....transforms.base import Transform
from ....transforms.channels import BoundChannels
from ....transforms.linear import batch_rows
from .gaps import Gaps
from .preparation import prepare_response
from .response import Response


def prepare_channels(values: Rows, domain: Domain, transform: Transform, shiftable: bool) -> Response:
    assert domain.channels is not None
    names = domain.channels.names
    axis = domain.channels.axis
    parts = []
    # Otherwise the source is read again for each channel.
    source = values if crowds_memory(8 * values.nbytes) else np.asarray(values)
    for number, name in enumerate(names):
        channel_domain = domain.of_channel(number)
        if not channel_domain.inside.any():
            raise InputError(
                f"mask= leaves nothing of the channel {name!r}. Take it out of the data instead."
            )
        try:
            parts.append(
                prepare_response(_Channel(source, number, axis), channel_domain, transform, shiftable)
            )
        except TooLargeError:
            raise
        except InputError as error:
            raise InputError(f"In the channel {name!r}: {error}") from error

    def stacked(arrays: Sequence[np.ndarray]) -> np.ndarray:
        return np.stack([array.reshape(parts[0].domain.shape) for array in arrays], axis)

    def each(numbers: Sequence[float | np.ndarray]) -> np.ndarray:
        return np.array(numbers).reshape([len(names) if n == axis else 1 for n in range(len(domain.shape))])

    bound = BoundChannels([part.transform for part in parts], names, axis)
    coefficients: Rows = _Joined(values, parts, axis, bound.size)
    places = np.moveaxis(np.arange(domain.size).reshape(domain.shape), axis, 0).reshape(len(names), -1)
    gaps = _gaps(parts, places)
    if isinstance(values, np.ndarray) or gaps:
        coefficients = np.asarray(coefficients)
    held = np.concatenate([place[part.pinned] for place, part in zip(places, parts, strict=True)])
    nothing = np.zeros(parts[0].domain.shape)
    return Response(
        values,
        coefficients,
        domain,
        bound,
        each([part.offset for part in parts]),
        each([part.unit for part in parts]),
        None if bound.lossless else stacked([nothing if p.remainder is None else p.remainder for p in parts]),
        stacked([part.pinned for part in parts]).ravel(),
        np.concatenate([part.pinned_values for part in parts])[np.argsort(held)],
        *(gaps or (np.empty(0), None)),
    )


def _gaps(parts: list[Response], places: np.ndarray) -> tuple[np.ndarray, Gaps] | None:
    """Return the first guesses and the gaps, by curve and then by channel, so that runs stay together."""
    columns = []
    bases = []
    rows = 0
    for part, place in zip(parts, places, strict=True):
        bases.append(part.gaps.basis if part.gaps else sparse.csr_array((0, part.transform.size)))
        if gaps := part.gaps:
            starts = np.isin(np.arange(len(gaps.curve)), gaps.runs)
            columns.append((gaps.curve, place[gaps.point], starts, gaps.basis_row + rows, part.first_guess))
            rows += gaps.basis.shape[0]
    if not columns:
        return None
    joined = [np.concatenate(pieces) for pieces in zip(*columns, strict=True)]
    curve, point, starts, basis_row, guess = (
        column[np.argsort(joined[0], kind="stable")] for column in joined
    )
    runs = np.append(np.flatnonzero(starts), len(curve))
    return guess, Gaps(curve, point, runs, basis_row, sparse.csr_array(sparse.block_diag(bases)))


class _Channel(LazyRows):
    def __init__(self, values: Rows, number: int, axis: int) -> None:
        shape = values.shape[: axis + 1] + values.shape[axis + 2 :]
        super().__init__(shape, values.dtype, batch_rows(values.size // len(values)))
        self._values = values
        self._number = number
        self._axis = axis

    def _make(self, rows: slice) -> np.ndarray:
        return np.asarray(np.take(self._values[rows], self._number, self._axis + 1))


class _Joined(LazyRows):
    """The coefficients of all channels, from one reading of each batch of curves."""

    def __init__(self, values: Rows, parts: list[Response], axis: int, size: int) -> None:
        super().__init__((len(values), size), float, batch_rows(max(size, values.size // len(values))))
        self._values = values
        self._axis = axis
        self._parts = [
            (
                p.coefficients if isinstance(p.coefficients, np.ndarray) else None,
                p.transform,
                p.offset,
                p.unit,
            )
            for p in parts
        ]

    def _make(self, rows: slice) -> np.ndarray:
        channels = np.moveaxis(self._values[rows], self._axis + 1, 0)
        return np.hstack(
            [
                transform.forward((np.array(channel, float, order="C") - offset) / unit)
                if held is None
                else held[rows]
                for channel, (held, transform, offset, unit) in zip(channels, self._parts, strict=True)
            ]
        )
