"""The plots of a fit: gather the arrays, and hand them to ``plots``."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError
from ..plots.channels import (
    channel_panels,
    draw_channel_surface,
    draw_channels_together,
    has_panels_of_curves,
    panels_for,
)
from ..plots.envelopes import draw_traces
from ..plots.images import colour_limits, draw_image, draw_surface
from ..plots.lines import draw_overlay
from ..plots.style import legend, panels
from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.positions import window_indices
from .backend import Backend
from .surfaces import surface
from .traces import chains_at

_SURFACE_PIXELS = 1000


def plot_effects(curves: list[PosteriorCurve], ax: Any, **options: Any) -> np.ndarray:
    if (domain := stream_of(curves[0]).domain).channels:
        each = panels_for(domain) if ax is None or np.size(ax) != len(curves) else 1
        axes = channel_panels(domain, len(curves), each, ax)
        for curve, own in zip(curves, axes.reshape(len(curves), -1), strict=True):
            curve.plot(own, **options)
            stream_of(curve).release()
        legend(axes, outside=ax is None)
        return axes
    axes = panels(len(curves), ax)
    for curve, panel in zip(curves, axes, strict=True):
        curve.plot(panel, **options)
        stream_of(curve).release()
        if len(stream_of(curve).domain.shape) == 1:
            panel.set_ylabel("effect")
    legend(axes, outside=ax is None)
    return axes


def plot_together(
    curves: Mapping[str, PosteriorCurve],
    quantity: str,
    ax: Any,
    level: float,
    plane: Any,
    data: Sequence[np.ndarray] = (),
) -> Any:
    """Curves share one panel, in their pointwise intervals. Images have a panel each, on one scale."""
    domain = stream_of(next(iter(curves.values()))).domain
    means, limits = {}, {}
    for name, curve in curves.items():
        means[name] = curve.mean()
        if len(domain.shape) == 1 or has_panels_of_curves(domain):
            limits[name] = means[name], curve.interval(level)
        stream_of(curve).release()
    if domain.channels:
        return draw_channels_together(ax, domain, quantity, means, limits, data, plane)
    if limits:
        return draw_overlay(ax, domain, quantity, limits, data)
    axes, scale = panels(len(means), ax), colour_limits(np.array(list(means.values())))
    for panel, (name, mean) in zip(axes, means.items(), strict=True):
        draw_image(panel, domain, name, mean, quantity, None, plane, scale)
    return axes


def plot_traces(quantities: Mapping[str, PosteriorCurve | np.ndarray], at: Any, ax: Any) -> np.ndarray:
    return draw_traces(ax, chains_at(quantities, at))


def plot_surface(
    backend: Backend, term: str, kind: str, column: Any, stratum: Any, window: Any, ax: Any
) -> Any:
    domain, channels = backend.domain.of_channel(), backend.domain.channels
    if len(domain.shape) > 1:
        raise InputError(
            f"The {kind} of images has four axes or more, too many to draw. Use plot_variance(), or draw "
            f"a row of {kind}(window=)."
        )
    count = len(channels.names) if channels else 1
    every = math.ceil(count * len(window_indices(domain, window, 1)[0]) / _SURFACE_PIXELS)
    values = surface(backend, term, column, stratum, window, every, kind == "correlation")
    title = ", ".join(str(part) for part in (term, column, stratum) if part is not None)
    if channels:
        return draw_channel_surface(ax, backend.domain, title, values, kind)
    positions = domain.grid[window_indices(domain, window, every)[0]]
    return draw_surface(ax, positions, domain.labels[0], title, values, kind)
