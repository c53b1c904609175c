"""Channels: a panel for each or, when curves have many, one map of channel by position."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import pyplot
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.layout_engine import ConstrainedLayoutEngine

from ..data.domain import Domain
from .images import cell_edges, colour_limits, draw_image, draw_outline, heat_map
from .lines import Limits, draw_curve, draw_overlay, draw_probability
from .style import GREY, finish, legend, panels, plain

_MOST_PANELS, _MOST_COLUMNS = 12, 4
#: Channels whose sizes differ by more than this cannot share a colour scale.
_ALIKE = 30.0
_INCHES_A_ROW, _TALLEST = 0.115, 14.0


def panels_for(domain: Domain) -> int:
    """How many panels one quantity takes."""
    count = len(_names(domain))
    return 1 if count > _MOST_PANELS and len(domain.shape) == 2 else count


def has_panels_of_curves(domain: Domain) -> bool:
    return len(domain.shape) == 2 and 0 < len(_names(domain)) <= _MOST_PANELS


def channel_panels(domain: Domain, quantities: int, each: int, ax: Any) -> np.ndarray:
    """Return ``each`` axes for each quantity. A quantity starts a new row, unless it has a single panel."""
    if ax is not None:
        return panels(quantities * each, ax)
    count = len(_names(domain))
    width, height = (6.0, min(_TALLEST, 1.3 + _INCHES_A_ROW * count)) if each < count else (3.6, 2.6)
    blocks, held = (1, quantities) if each == 1 else (quantities, each)
    rows = math.ceil(held / (2 if each < count else _MOST_COLUMNS))
    columns, layout = math.ceil(held / rows), ConstrainedLayoutEngine(wspace=0.06, hspace=0.04)
    size = max(width * columns, 5.0), height * rows * blocks + 0.3
    grid = pyplot.subplots(rows * blocks, columns, figsize=size, layout=layout, squeeze=False)[1]
    for spare in grid.reshape(blocks, -1)[:, held:].ravel():
        spare.remove()
    return np.asarray(grid.reshape(blocks, -1)[:, :held].ravel())


def draw_channels(
    ax: Any,
    domain: Domain,
    label: str,
    moments: np.ndarray,
    limits: Callable[[], tuple[Limits, Limits]],
    level: float,
    flagged: np.ndarray | None,
    delta: float | None,
    plane: Any,
) -> Any:
    """``limits`` gives the interval and the band, which take time, and which only curves show."""
    axes, (mean, sd) = _axes(domain, ax), moments
    if _is_map(domain, axes):
        values, remark = _on_one_scale(domain, mean, sd, "sd")
        return draw_channel_image(axes[0], domain, label, values, f"posterior mean{remark}", flagged, plane)
    sides = [_each(domain, side) for pair in limits() for side in pair] if len(domain.shape) == 2 else []
    for n, (panel, name) in enumerate(zip(axes, _names(domain), strict=True)):
        common = panel, domain.of_channel(n), f"{label} in {name}", _each(domain, mean)[n]
        marked = None if flagged is None else _each(domain, flagged)[n]
        if sides:
            draw_curve(*common, (sides[0][n], sides[1][n]), (sides[2][n], sides[3][n]), level, marked, delta)
        else:
            draw_image(*common, "posterior mean", marked, plane)
    if ax is None:
        legend(axes)
    return axes


def draw_channel_probabilities(
    ax: Any,
    domain: Domain,
    label: str,
    quantity: str,
    probability: np.ndarray,
    flagged: np.ndarray,
    fdr: float,
    plane: Any,
) -> Any:
    axes = _axes(domain, ax)
    if _is_map(domain, axes):
        return draw_channel_image(axes[0], domain, label, probability, quantity, flagged, plane, (0, 1))
    for n, (panel, name) in enumerate(zip(axes, _names(domain), strict=True)):
        own, marked = _each(domain, probability)[n], _each(domain, flagged)[n]
        common = panel, domain.of_channel(n), f"{label} in {name}"
        if len(domain.shape) == 2:
            draw_probability(*common, quantity, own, marked, own[marked].min(initial=1), fdr)
        else:
            draw_image(*common, own, quantity, marked, plane, (0, 1))
    return axes


def draw_channels_together(
    ax: Any,
    domain: Domain,
    quantity: str,
    means: Mapping[str, np.ndarray],
    limits: Mapping[str, tuple[np.ndarray, Limits]],
    data: Sequence[np.ndarray],
    plane: Any,
) -> np.ndarray:
    """With ``limits``, each channel's curves share a panel. Otherwise the ``means`` share their colours."""
    names, whole = _names(domain), np.array(list(means.values()))
    if limits:
        axes = channel_panels(domain, 1, len(names), ax)
        for n, (panel, name) in enumerate(zip(axes, names, strict=True)):
            curves = {
                key: (_each(domain, mean)[n], (_each(domain, lower)[n], _each(domain, upper)[n]))
                for key, (mean, (lower, upper)) in limits.items()
            }
            draw_overlay(panel, domain.of_channel(n), quantity, curves, [_each(domain, d)[n] for d in data])
            panel.set_title(plain(name), fontsize="medium")
        _one_legend(axes, ax is None)
        return axes
    axes = channel_panels(domain, len(means), panels_for(domain), ax)
    if len(domain.shape) == 2:
        whole, remark = _on_one_scale(domain, whole, np.abs(whole).mean(axis=0), "size")
        for panel, key, own in zip(axes, means, whole, strict=True):
            draw_channel_image(panel, domain, key, own, quantity + remark, None, plane, colour_limits(whole))
        return axes
    for row, (key, mean) in zip(axes.reshape(len(means), -1), means.items(), strict=True):
        for n, (panel, name) in enumerate(zip(row, names, strict=True)):
            shown = _each(domain, mean)[n], quantity, None, plane, colour_limits(_each(domain, whole)[n])
            draw_image(panel, domain.of_channel(n), f"{key} in {name}", *shown)
    return axes


def draw_channel_image(
    ax: Axes,
    domain: Domain,
    title: str,
    values: np.ndarray,
    quantity: str,
    flagged: np.ndarray | None = None,
    plane: Any = None,
    limits: tuple[float, float] | None = None,
) -> Axes:
    """Draw in one panel: curves as a map with a row for each channel, and of images the highest channel."""
    rows, names = _each(domain, values), _names(domain)
    marked = None if flagged is None else _each(domain, flagged)
    if len(domain.shape) > 2:
        n = int(np.nan_to_num(rows).reshape(len(rows), -1).max(axis=1).argmax())
        shown = rows[n], quantity, None if marked is None else marked[n], plane, limits
        return draw_image(ax, domain.of_channel(n), f"{title} in {names[n]}", *shown)
    x, y = domain.grid, np.arange(len(names), dtype=float)
    heat_map(ax, x, y, rows, quantity, limits or colour_limits(values)).set_aspect("auto")
    for n, own in enumerate(() if marked is None else marked):  # a region never crosses channels
        if own.any():
            draw_outline(ax, cell_edges(x), cell_edges(y[n : n + 1]), own[None])
    ax.set_ylim(len(names) - 0.5, -0.5)
    _name_ticks(ax.yaxis, y, names, ax.bbox.height / ax.figure.dpi)
    return finish(ax, domain.of_channel().labels[0], "", title)


def draw_channel_surface(ax: Any, domain: Domain, title: str, values: np.ndarray, quantity: str) -> Axes:
    """Draw a block for each pair of channels. ``values`` has its points in the order of the grid."""
    assert domain.channels is not None
    names, places = _names(domain), np.arange(len(values))
    order = places.reshape(-1, len(names)).T.ravel() if domain.channels.axis else places
    largest = 1.0 if quantity == "correlation" else float(np.nanmax(np.abs(values)))
    side, step = float(np.clip(_INCHES_A_ROW * len(names), 4, _TALLEST)), len(values) // len(names)
    axes: Axes = panels(1, ax, (side + 1.6, side + 0.6))[0]
    heat_map(axes, places, places, values[np.ix_(order, order)], quantity, (-largest, largest))
    for axis in (axes.xaxis, axes.yaxis):
        _name_ticks(axis, places[::step] + (step - 1) / 2, names, axes.bbox.height / axes.figure.dpi)
    axes.tick_params(axis="x", labelrotation=90 * (len(names) > _MOST_COLUMNS))
    for edge in places[step::step] - 0.5 if len(names) <= _MOST_PANELS else ():
        axes.axhline(edge, color=GREY, linewidth=0.6)
        axes.axvline(edge, color=GREY, linewidth=0.6)
    along = f"{domain.of_channel().labels[0]}, channel by channel"
    return finish(axes, along, along, title)


def side_by_side(domain: Domain, values: np.ndarray) -> np.ndarray:
    """Order flat points channel by channel, each channel running from 0 to 1 in the first of ``values``."""
    own = _each(domain, values.reshape(*values.shape[:-1], *domain.shape))
    ranges = [(np.nanmin(one[0]), np.nanmax(one[0])) for one in own]
    scaled = [(one - low) / (high - low or 1) for one, (low, high) in zip(own, ranges, strict=True)]
    return np.concatenate([one.reshape(*values.shape[:-1], -1) for one in scaled], axis=-1)


def _names(domain: Domain) -> tuple[str, ...]:
    return domain.channels.names if domain.channels else ()


def _each(domain: Domain, values: np.ndarray) -> np.ndarray:
    """Bring the channels to the front of an array whose last axes are the grid."""
    assert domain.channels is not None
    return np.moveaxis(values, domain.channels.axis - len(domain.shape), 0)


def _axes(domain: Domain, ax: Any) -> np.ndarray:
    if ax is None:
        return channel_panels(domain, 1, panels_for(domain), None)
    return panels(1 if np.size(ax) == 1 and len(domain.shape) == 2 else len(_names(domain)), ax)


def _is_map(domain: Domain, axes: np.ndarray) -> bool:
    return len(axes) < len(_names(domain))


def _on_one_scale(domain: Domain, values: np.ndarray, sizes: np.ndarray, what: str) -> tuple[np.ndarray, str]:
    """Leave values in their units if the channels are alike. Otherwise divide each by its typical size."""
    assert domain.channels is not None
    typical = np.array([np.median(own[own > 0]) if (own > 0).any() else 1 for own in _each(domain, sizes)])
    if typical.max() <= _ALIKE * typical.min():
        return values, ""
    return values / np.expand_dims(typical, 1 - domain.channels.axis), f" / the channel's typical {what}"


def _name_ticks(axis: Axis, places: np.ndarray, names: Sequence[str], inches: float) -> None:
    """Name every channel if there is room, and otherwise some at even steps."""
    step = math.ceil(len(names) * 0.085 / inches)
    size = min(9.0, 66 * inches * step / len(names))
    axis.set_ticks(places[::step], list(map(plain, names[::step])), fontsize=size)


def _one_legend(axes: np.ndarray, outside: bool) -> None:
    for panel in axes:
        if panel.get_legend():
            panel.get_legend().remove()
    legend(axes, outside)
