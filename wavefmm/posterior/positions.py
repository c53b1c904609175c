"""Positions in the grid's units, as weights or indices on its points."""

import functools
import numbers
from typing import Any

import numpy as np

from ..data.domain import Domain
from ..errors import InputError, require_number


def _coordinates(domain: Domain, name: str, position: Any) -> list[float]:
    values = [position] if isinstance(position, numbers.Real | str) else np.ravel(position).tolist()
    if len(values) != len(domain.axes):
        raise InputError(
            f"{name} needs one number for each axis ({', '.join(domain.names)}), not {position!r}."
        )
    return [require_number(name, value) for value in values]


def _inside(domain: Domain, name: str, position: Any) -> list[float]:
    values = _coordinates(domain, name, position)
    for value, axis, label in zip(values, domain.axes, domain.names, strict=True):
        slack = 1e-9 * (axis[-1] - axis[0])
        if not axis[0] - slack <= value <= axis[-1] + slack:
            raise InputError(
                f"{name} is at {label} {value:g}, but the grid runs from {axis[0]:g} to {axis[-1]:g}. "
                "Give it in the grid's units, not as an index."
            )
    return [float(np.clip(value, axis[0], axis[-1])) for value, axis in zip(values, domain.axes, strict=True)]


def _interpolation(axis: np.ndarray, knots: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Return the weights on ``axis`` that give a weighted sum of the interpolated values at ``knots``."""
    place = np.interp(knots, axis, np.arange(len(axis)))
    lower = np.floor(place).astype(int)
    upper = np.ceil(place).astype(int)
    share = place - lower
    return np.bincount(lower, weights * (1 - share), len(axis)) + np.bincount(
        upper, weights * share, len(axis)
    )


def _axis_average(axis: np.ndarray, start: float, end: float) -> np.ndarray:
    if start > end:
        raise InputError(f"start ({start:g}) is after end ({end:g}). Swap them.")
    if start == end:
        return _interpolation(axis, np.array([start]), np.ones(1))
    knots = np.concatenate([[start], axis[(axis > start) & (axis < end)], [end]])
    return _interpolation(axis, knots, np.convolve(np.diff(knots), [0.5, 0.5]) / (end - start))


def average_weights(domain: Domain, start: Any, end: Any, name: str | None = None) -> np.ndarray:
    """The weights of the trapezoid rule over a range or box. They sum to 1 over the modelled points."""
    if domain.channels:
        raise InputError(
            "This curve has channels, which may differ in their units. Choose one first, with "
            f"channel({domain.channels.names[0]!r})."
        )
    first = [axis[0] for axis in domain.axes] if start is None else _inside(domain, name or "start", start)
    last = [axis[-1] for axis in domain.axes] if end is None else _inside(domain, name or "end", end)
    weights = (
        functools.reduce(np.multiply.outer, map(_axis_average, domain.axes, first, last)) * domain.inside
    )
    if not weights.any():
        raise InputError("That is outside the mask, where nothing was modelled. Choose a place inside it.")
    return np.asarray(weights / weights.sum())


def indices_between(domain: Domain, start: Any, end: Any) -> list[np.ndarray]:
    """Return the indices along each axis from ``start`` to ``end``, which must be on the grid or None."""
    grid = domain.of_channel()
    first = [axis[0] for axis in grid.axes] if start is None else _inside(grid, "start", start)
    last = [axis[-1] for axis in grid.axes] if end is None else _inside(grid, "end", end)
    if np.greater(first, last).any():
        raise InputError(f"start ({start}) is after end ({end}). Swap them.")
    slack = np.array([1e-9 * np.ptp(axis) for axis in grid.axes])  # so that 0.3 takes in 0.1 + 0.2
    return window_indices(domain, (np.subtract(first, slack), np.add(last, slack)), 1)


def window_indices(domain: Domain, window: Any, every: int) -> list[np.ndarray]:
    """Return the indices along each axis of one point in ``every`` between two positions."""
    if channels := domain.channels:
        indices = window_indices(domain.of_channel(), window, every)
        return [*indices[: channels.axis], np.arange(len(channels.names)), *indices[channels.axis :]]
    if window is None:
        return [np.arange(0, size, every) for size in domain.shape]
    if not np.iterable(window) or len(list(window)) != 2:
        raise InputError("window= is (start, end) in the grid's units; for an image, two opposite corners.")
    first, last = (_coordinates(domain, "Each end of window=", side) for side in window)
    picked = [
        np.flatnonzero((axis >= start) & (axis <= end))[::every]
        for axis, start, end in zip(domain.axes, first, last, strict=True)
    ]
    if not all(map(len, picked)):
        spans = ", ".join(f"{axis[0]:g} to {axis[-1]:g}" for axis in domain.axes)
        raise InputError(f"The window holds no point. Widen it: the grid runs from {spans}.")
    return picked


def position_columns(domain: Domain, taken: tuple[str, ...] = ()) -> dict[str, np.ndarray]:
    """Return each point's position along each axis. A name that is ``taken`` gets a suffix."""
    positions = np.meshgrid(*domain.coordinates, indexing="ij")
    return {
        f"{name}_position" if name in taken else name: axis.ravel()
        for name, axis in zip(domain.names, positions, strict=True)
    }


def written(value: float) -> str:
    """Write a position, with enough digits for a mass in daltons but not for rounding error."""
    return f"{value:.4g}" if abs(value) < 100 else f"{value:.7g}" if abs(value) >= 1e4 else f"{value:.5g}"
