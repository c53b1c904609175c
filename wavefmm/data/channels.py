"""Find curves that have several channels, in whatever layout the data have."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, listing, suggestion
from .angles import Turns, warn_of_wrapping
from .channel_names import axis_of_channels, checked_names, from_object, names_in
from .curves import Curves, numeric_array
from .domain import Channels, Domain
from .layouts import find_curves
from .mask import as_mask, with_mask
from .objects import Labelled, as_data, as_pandas
from .short_axes import warn_of_channels


def find_response(
    data: Any, response: str, bound: Sequence[str], channels: Any, axis: Any, **layout: Any
) -> Curves:
    """As `find_curves`. ``bound`` are the names in a cbind(), and the rest are the options of `Model`."""
    if channels is False and (bound or axis is not None):
        raise InputError("channels=False contradicts cbind() and channel_axis=. Leave one of them out.")
    if channels is False or (channels is None and axis is None and not bound):
        curves = find_curves(data, response, **layout)
        if channels is None:
            warn_of_channels(curves, response)
        return curves
    data = as_pandas(data)
    channels = True if channels is None else channels
    layout["resample"] = None if layout.get("resample") is False else layout.get("resample")
    if bound:
        if isinstance(channels, str):
            raise InputError("cbind() already says where the channels are. Leave out channels=.")
        names = checked_names(bound if channels is True else channels)
        if len(names) != len(bound):
            raise InputError(f"channels= has {len(names)} names for the {len(bound)} responses of cbind().")
        return _stacked([(_without_others(data, name, bound), name) for name in bound], names, axis, layout)
    if isinstance(channels, str) and isinstance(data, pd.DataFrame | Mapping) and layout.get("curve"):
        return _from_rows(data, response, channels, axis, layout)
    return _from_array(data, response, channels, axis, layout)


def find_new_response(
    data: Any, response: str, bound: Sequence[str], fitted: Channels, **layout: Any
) -> Curves:
    """Find new curves that are laid out as the fitted ones, and put their channels in the same order."""
    by_row = fitted.column is not None and layout.get("curve") is not None
    found = find_response(
        data, response, bound, fitted.column if by_row else fitted.names, fitted.axis, **layout
    )
    assert found.domain.channels is not None
    if (names := found.domain.channels.names) == fitted.names:
        return found
    if set(names) != set(fitted.names):
        raise InputError(f"The new curves have the channels {listing(names)}. Give {listing(fitted.names)}.")
    values = np.take(np.asarray(found.values), list(map(names.index, fitted.names)), fitted.axis + 1)
    return replace(found, values=values, domain=replace(found.domain, channels=fitted))


def _without_others(data: Any, name: str, bound: Sequence[str]) -> Any:
    """The columns of knee_moment would also pass for points of knee."""
    if not isinstance(data, pd.DataFrame):
        return data
    data = as_data(data, name)[0]
    if not any(name.lower() in str(column).lower() for column in data.columns):
        raise InputError(f"No column is named after {name!r} of cbind(). {suggestion(name, data.columns)}")
    longer = tuple(other for other in bound if other != name and other.startswith(name))
    return data.loc[:, [not str(column).startswith(longer) for column in data.columns]]


def _stacked(parts: list[tuple[Any, str]], names: tuple[str, ...], axis: Any, layout: Any) -> Curves:
    """Find each channel in its own data, by its own name, and put them side by side."""
    mask = None if layout.get("mask") is None else as_mask(layout["mask"])
    if mask and layout["resample"] is not None:
        raise InputError("resample= would blend the background into mask=. Resample the curves beforehand.")
    found = [find_curves(data, name, **layout | {"mask": None}) for data, name in parts]
    first = found[0]
    for name, channel in zip(names, found, strict=True):
        if channel.values.shape != first.values.shape or not channel.domain.matches(first.domain):
            raise InputError(
                f"{name!r} has {len(channel.values)} curves of {channel.domain.description}, but "
                f"{names[0]!r} has {len(first.values)} of {first.domain.description}. Channels share their "
                "curves and their grid: fill the difference with NaN, or give resample= the positions."
            )
        if first.domain.space:
            first.domain.space.require_same(channel.domain.space, repr(name))
    place = axis_of_channels(0 if axis is None else axis, (0, *first.domain.shape))
    domain = first.domain.with_channels(Channels(names, place))
    if turns := [channel.domain.turns for channel in found if channel.domain.turns]:
        domain = replace(domain, turns=Turns(turns[0].period, np.stack([t.centre for t in turns], place)))
    shared = [all(column in channel.table for channel in found) for column in first.table.columns]
    curves = Curves(
        np.stack([np.asarray(channel.values) for channel in found], place + 1),
        first.table.loc[:, shared],
        domain,
        frozenset().union(*(channel.varying for channel in found)),
        {name: doubt for channel in found for name, doubt in channel.doubts.items()},
    )
    return with_mask(curves, _on_all(mask[0], domain.shape, place), mask[1]) if mask else curves


def _from_rows(data: Any, response: str, column: str, axis: Any, layout: Any) -> Curves:
    """A long table, whose ``column`` says which channel each row belongs to."""
    table = pd.DataFrame(data)
    curve = layout["curve"]
    grid = layout.get("grid")
    if not isinstance(grid, str):
        raise InputError(f"With a row for each point of each {column!r}, grid= names the position's column.")
    keys = [*np.atleast_1d(np.array(curve, dtype=object)), grid]
    if column in (*keys, response):
        raise InputError(f"{column!r} names the channels, so leave it out of curve=, grid= and the formula.")
    for name in (response, column, *keys):
        if list(table.columns).count(name) != 1:
            raise InputError(f"The data need one column named {name!r}. {suggestion(name, table.columns)}")
        if name != response and (table[name].isna().any() or table.empty):
            raise InputError(f"Column {name!r} has missing values, so some points have no place. Fill it in.")
    if (twice := table.duplicated([*keys, column])).any():
        where = listing(f"{name}={table.loc[twice, name].iloc[0]}" for name in (*keys, column))
        raise InputError(f"There are two values at {where}. Add to curve= the column that tells them apart.")
    codes, levels = pd.factorize(table[column], sort=isinstance(table[column].dtype, pd.CategoricalDtype))
    point = table.groupby(keys, sort=False, observed=True).ngroup().to_numpy()
    values = np.full((len(levels), point.max() + 1), np.nan)
    values[codes, point] = numeric_array(table[response], response)
    grouped: Any = table.drop(columns=[response, column]).groupby(point)
    points = grouped.first()
    changing = {name for name in grouped.obj if grouped[name].nunique().max() > 1}
    points = points.drop(columns=list(changing))
    points.attrs = table.attrs
    parts = [(points.assign(**{response: channel_values}), response) for channel_values in values]
    found = _stacked(parts, checked_names(levels), axis, layout)
    assert found.domain.channels is not None
    domain = replace(found.domain, channels=replace(found.domain.channels, column=column))
    return replace(found, domain=domain, varying=found.varying | changing | {column})


def _from_array(data: Any, response: str, channels: Any, axis: Any, layout: Any) -> Curves:
    data, channels, axis = from_object(data, response, channels, axis, layout.get("curve"))
    data, curve = as_data(data, response, layout.get("curve"))
    if isinstance(channels, str):
        channels = names_in(data, channels)
    listed = isinstance(data, pd.DataFrame | Mapping) and curve is None and response in data
    if not listed or len(shape := _shape_of_one(data[response])) < 2:
        raise InputError(
            f"channels= needs {response!r} to be an array such as (curves, channels, points). For a table, "
            "write cbind(a, b) ~ ...; or, with a row for each point of each channel, give channels= the "
            "name of that column, beside curve= and grid=."
        )
    names = None if channels is True else checked_names(channels)
    place = axis_of_channels(axis, shape, names)
    names = names or checked_names(range(shape[place]))
    if layout["resample"] is not None or layout.get("unwrap") not in (None, False):
        parts = [
            ({**dict(data), response: _take(data[response], n, place)}, response) for n in range(len(names))
        ]
        return _stacked(parts, names, place, layout | {"curve": None})
    grid = layout.get("grid")
    mask = layout.get("mask")
    title = "position"
    known_domain = data[response].domain if isinstance(data[response], Labelled) else None
    if known_domain and isinstance(grid, str) and grid in known_domain.names:
        grid = None
    if isinstance(grid, str):
        if grid not in data:
            raise InputError(f"The data have no entry {grid!r} for grid=. {suggestion(grid, data)}")
        title, grid, data = grid, data[grid], {key: data[key] for key in data if key != grid}
    one = Domain.given(shape[:place] + shape[place + 1 :], grid, title)
    domain = one.with_channels(Channels(names, place))
    if known_domain is None or grid is not None:
        grid = domain.axes
    inside, space = (None, None) if mask is None else as_mask(mask)
    inside = None if inside is None else _on_all(inside, shape, place)
    found = find_curves(data, response, grid=grid, mask=inside, unwrap=False)
    if grid is not None:
        found = replace(found, domain=replace(found.domain, names=domain.names, units=domain.units))
    titles = (*found.domain.names[:place], "channel", *found.domain.names[place + 1 :])
    if layout.get("unwrap") is None and isinstance(found.values, np.ndarray) and len(shape) == 2:
        for number, name in enumerate(names):
            warn_of_wrapping(np.moveaxis(found.values, place + 1, 0)[number], name)
    domain = replace(found.domain, names=titles, channels=domain.channels, space=found.domain.space or space)
    return replace(found, domain=domain)


def _shape_of_one(values: Any) -> tuple[int, ...]:
    if isinstance(values, Labelled):
        return values.domain.shape
    if isinstance(values, list | tuple | pd.Series) or getattr(values, "shape", ())[1:] == ():
        return next((np.shape(one) for one in values if np.ndim(one)), ()) if np.iterable(values) else ()
    return tuple(values.shape[1:])


def _take(values: Any, number: int, axis: int) -> Any:
    """One channel of curves, which may differ in length."""
    if isinstance(values, Labelled):
        domain = replace(values.domain, channels=Channels((), axis)).of_channel(number)
        return Labelled(np.take(np.asarray(values.values), number, axis + 1), domain)
    count = _shape_of_one(values)[axis]
    if any(np.ndim(one) <= axis or np.shape(one)[axis] != count for one in values):
        raise InputError(f"Every curve needs {count} channels along axis {axis}. Fill any it lacks with NaN.")
    return [np.take(one, number, axis) for one in values]


def _on_all(mask: np.ndarray, shape: tuple[int, ...], axis: int) -> np.ndarray:
    """A mask in the shape of one channel serves for all."""
    if mask.shape == shape[:axis] + shape[axis + 1 :]:
        return np.repeat(np.expand_dims(mask, axis), shape[axis], axis)
    return mask
