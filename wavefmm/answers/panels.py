"""The panels of a fit's plots, for Python or R to draw. The draws of one curve are held at a time."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import InputError, require_choice
from ..fitters.seam import Fitter
from ..plots.arranging import panels_of, together
from ..plots.maps import covariance_map
from ..plots.panels import MapPanel, PanelRows
from ..plots.sketch import Sketch, drawn_as_lines
from ..posterior.curve import PosteriorCurve, sketch_of, stream_of
from ..posterior.positions import average_weights, window_indices, written
from .covariance import main_term, surface
from .effects import effect_curve, effect_number
from .variation import quantities

_SURFACE_PIXELS = 1000


def effect_panels(
    curves: Sequence[PosteriorCurve],
    quantity: str = "effect",
    level: float = 0.95,
    plane: Any = None,
    single: bool = False,
    **rule: Any,
) -> PanelRows:
    """The ``rule`` for regions is as in `sketch_of`."""
    rows = []
    for curve in curves:
        rows.append(panels_of(sketch_of(curve, level, **rule), quantity, plane, single))
        stream_of(curve).release()
    return rows


def overlaid_panels(
    curves: Mapping[str, PosteriorCurve],
    quantity: str,
    level: float,
    plane: Any = None,
    data: Sequence[np.ndarray] = (),
) -> PanelRows:
    sketches = {}
    for name, curve in curves.items():
        domain = stream_of(curve).domain
        interval = curve.interval(level) if drawn_as_lines(domain) else None
        sketch = Sketch(name, domain, curve.mean(), curve.sd(), level, interval)
        sketches[name] = replace(sketch, quantity=stream_of(curve).quantity)
        stream_of(curve).release()
    return together(sketches, quantity, plane, data)


def surface_panel(
    fitter: Fitter, term: str | None, kind: str, column: Any, stratum: Any, window: Any
) -> MapPanel:
    require_choice("kind", kind, ["correlation", "covariance"])
    domain = fitter.domain.of_channel()
    channels = fitter.domain.channels
    term = term or main_term(fitter)
    if len(domain.shape) > 1:
        raise InputError(
            f"The {kind} of images has four axes or more, too many to draw. Use plot_variance(), or draw "
            f"a row of {kind}(window=)."
        )
    count = len(channels.names) if channels else 1
    every = math.ceil(count * len(window_indices(domain, window, 1)[0]) / _SURFACE_PIXELS)
    values = surface(fitter, term, column, stratum, window, every, kind == "correlation")
    title = ", ".join(str(part) for part in (term, column, stratum) if part is not None)
    positions = domain.grid[window_indices(domain, window, every)[0]]
    return covariance_map(fitter.domain, positions, title, values, kind)


def traced(fitter: Fitter, names: Sequence[str]) -> dict[str, PosteriorCurve | np.ndarray]:
    """Find effects, or any other rows of the diagnostics, in the order that they were sampled."""
    others = {quantity.name: quantity.values for quantity in quantities(fitter)}
    return {
        name: others[name] if name in others else effect_curve(fitter, effect_number(fitter, name), "sampled")
        for name in names
    }


def chains_at(quantities: Mapping[str, PosteriorCurve | np.ndarray], at: Any) -> dict[str, np.ndarray]:
    """Return the (chain, draw) values of each at a position; by default, where it is largest."""
    traces = {}
    for name, quantity in quantities.items():
        if isinstance(quantity, np.ndarray):
            traces[name] = quantity[0]
            continue
        if stream_of(quantity).domain.channels:
            channel = _clearest_channel(quantity, at)
            name = f"{name} in {channel}"
            quantity = quantity.channel(channel)
        position = at
        domain = stream_of(quantity).domain
        if at is None:
            size = np.where(stream_of(quantity).varies, np.abs(quantity.mean()), -1)
            place = np.unravel_index(size.argmax(), domain.shape)
            position = [axis[i] for axis, i in zip(domain.axes, place, strict=True)]
        draws = quantity.at(position).draws
        traces[f"{name} at {', '.join(map(written, np.ravel(position)))}"] = draws
        stream_of(quantity).release()
    return traces


def _clearest_channel(curve: PosteriorCurve, at: Any) -> str:
    """The one that is the most standard deviations from zero, as channels may differ in their units."""
    stream = stream_of(curve)
    assert stream.domain.channels is not None
    sizes = np.divide(
        np.abs(stream.moments[0]), stream.moments[1], out=np.zeros(stream.domain.shape), where=stream.varies
    )
    sizes = np.moveaxis(sizes, stream.domain.channels.axis, 0)
    if at is not None:
        sizes = sizes * average_weights(
            replace(stream.domain.of_channel(), mask=None), at, at, "The position"
        )
    return stream.domain.channels.names[int(sizes.reshape(len(sizes), -1).max(axis=1).argmax())]
