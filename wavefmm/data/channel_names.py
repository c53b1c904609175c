"""What the channels are called, and which axis holds them."""

import numbers
from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from ..errors import InputError, listing, suggestion
from .objects import with_channel_axis
from .optional import comes_from
from .recordings import channels_of, is_recording, recorded_covariates, signals_of


def checked_names(given: Any) -> tuple[str, ...]:
    """Return the names as text. A set has no order, and so is refused."""
    ordered = np.iterable(given) and not isinstance(given, set | frozenset | Mapping)
    parts = list(given) if ordered else []
    if not parts or not all(isinstance(one, str | bytes | numbers.Real) and one == one for one in parts):
        raise InputError(
            "channels= is a list with a name for each channel, such as ['hip', 'knee']; or True, for the "
            f"names that the data have. It cannot be {given!r}."
        )
    names = tuple(one.decode("utf-8", "replace") if isinstance(one, bytes) else str(one) for one in parts)
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise InputError(f"Two channels are named {twice[0]!r}. Give each its own name.")
    return names


def axis_of_channels(axis: Any, shape: tuple[int, ...], names: tuple[str, ...] | None = None) -> int:
    """Without an ``axis``, it is the first; or else the only one that is as long as the ``names``."""
    fitting = [number for number, length in enumerate(shape) if names is None or length == len(names)]
    if axis is None:
        axis = fitting[0] if len(fitting) == 1 else 0
    if (
        isinstance(axis, bool)
        or not isinstance(axis, int | np.integer)
        or not -len(shape) <= axis < len(shape)
    ):
        raise InputError(
            f"channel_axis= is one of the {len(shape)} axes of one observation, not counting that of the "
            f"curves; -1 is the last. It cannot be {axis!r}."
        )
    if names and axis % len(shape) not in fitting:
        raise InputError(
            f"channels= has {len(names)} names, but one observation has the shape {shape}, with "
            f"{shape[axis]} along their axis. Name each channel, and give their axis with channel_axis=."
        )
    return int(axis % len(shape))


def names_in(data: Any, entry: str) -> Any:
    if not isinstance(data, Mapping) or entry not in data:
        hint = (
            suggestion(entry, data) if isinstance(data, Mapping) else "Long data also need curve= and grid=."
        )
        raise InputError(
            f"channels={entry!r} is one word, so it must be the entry, column or dimension that has the "
            f"names of the channels. {hint}"
        )
    return data[entry]


def from_object(data: Any, response: str, channels: Any, axis: Any, curve: Any) -> tuple[Any, Any, Any]:
    """Take the names and axis from MNE or xarray. A list of names then picks channels, in its own order."""
    held = isinstance(data, Mapping) and response in data
    values = data[response] if held else data
    if is_recording(values):
        if axis not in (None, 0, -2):
            raise InputError("Epochs have their channels along the first axis. Leave out channel_axis=.")
        available = tuple(channels_of(values))
        chosen = [available[number] for number in _picked(available, channels)]
        signals = with_channel_axis(*signals_of(values, chosen))
        return recorded_covariates(values) | (dict(data) if held else {}) | {response: signals}, chosen, 0
    if not comes_from(values, "xarray") or getattr(values, "ndim", 0) < 3:
        return data, channels, axis
    dimensions = [name for name in values.dims if name != (values.dims[0] if curve is None else curve)]
    dimension = _dimension(values, dimensions, channels, axis)
    if dimension in values.coords:
        names = checked_names(values[dimension].to_numpy().tolist())
        picked = _picked(names, True if isinstance(channels, str) else channels)
        channels = [names[number] for number in picked]
        # Without its coordinate, nothing takes the names for positions, and sorts them.
        whole = data if comes_from(data, "xarray") else values
        whole = whole if picked == list(range(len(names))) else whole.isel({dimension: picked})
        whole = whole.drop_vars(dimension)
        data = whole if comes_from(data, "xarray") else dict(data) | {response: whole}
    return data, True if isinstance(channels, str) else channels, dimensions.index(dimension)


def _dimension(array: Any, dimensions: list[Any], channels: Any, axis: Any) -> Any:
    shape = tuple(array.sizes[name] for name in dimensions)
    if isinstance(channels, str):
        if channels not in dimensions:
            raise InputError(f"channels= names no dimension of a curve. {suggestion(channels, dimensions)}")
        if axis is not None and dimensions[axis_of_channels(axis, shape)] != channels:
            raise InputError(f"channel_axis= is not the axis of {channels!r}. Leave it out.")
        return channels
    if axis is not None:
        return dimensions[axis_of_channels(axis, shape)]
    named = [
        dimension
        for dimension in dimensions
        if dimension == "channel" or array[dimension].dtype.kind in "OUS"
    ]
    if len(named) == 1:
        return named[0]
    if channels is True:
        raise InputError(f"Give channels= the name of their dimension: one of {listing(dimensions)}.")
    return dimensions[axis_of_channels(None, shape, checked_names(channels))]


def _picked(available: tuple[str, ...], channels: Any) -> list[int]:
    names = (
        available
        if channels is True
        else checked_names([channels] if isinstance(channels, str) else channels)
    )
    for name in (name for name in names if name not in available):
        raise InputError(
            f"The data have no channel {name!r}. {suggestion(name, available)} channels=True takes them all."
        )
    return list(map(available.index, names))
