"""Which panels a posterior curve takes, alone or with others."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.domain import Domain
from .maps import colour_limits, map_of
from .panels import CurvePanel, MapPanel, OverlayPanel, Panel, PanelRows
from .sketch import Sketch, channel_names, channels_first, drawn_as_lines

#: Channels whose sizes differ by more than this cannot share a colour scale.
_ALIKE = 30.0
_MARGIN = 0.05


def panels_of(
    sketch: Sketch, quantity: str = "value", plane: Any = None, single: bool = False
) -> list[Panel]:
    """One for each channel; but curves share one map if they have many channels, or a ``single`` panel."""
    domain = sketch.domain
    if domain.channels and not _is_channel_map(domain, single):
        each = map(sketch.channel, range(len(domain.channels.names)))
        return [panel for channel in each for panel in panels_of(channel, quantity, plane)]
    finding = sketch.finding or (f"size > {sketch.delta:.3g}" if sketch.delta else "differs from zero")
    if sketch.band and not domain.channels:
        zero = sketch.role == "effect" or bool((sketch.band[0] < 0).any() and (sketch.band[1] > 0).any())
        shown = sketch.mean, sketch.interval, sketch.band, sketch.level, sketch.flagged, finding, zero
        y_label = sketch.axis_label(quantity)
        lines = CurvePanel(sketch.label, domain.grid, domain.labels[0], y_label, *shown, sketch.delta)
        return [replace(lines, observed=sketch.observed, null=sketch.null)]
    shown_as = "posterior mean"
    if sketch.observed is not None:  # a map cannot show both
        sketch = replace(sketch, mean=sketch.observed - sketch.mean, role="effect")
        shown_as = "observed less predicted"
    values, remark = _on_one_scale(domain, sketch.mean, sketch.sd, "sd")
    limits = colour_limits(values, signed=sketch.role != "height")
    shown_as = shown_as + remark if remark else sketch.axis_label(shown_as)
    panel = map_of(domain, sketch.label, values, shown_as, sketch.flagged, plane, limits)
    if sketch.role == "surface" and len(domain.shape) == 2:  # a graph of two quantities, and not a picture
        panel = replace(panel, downward=False, square=False)
    return [replace(panel, finding=finding)]


def together(
    sketches: Mapping[str, Sketch], quantity: str, plane: Any = None, data: Sequence[np.ndarray] = ()
) -> PanelRows:
    """Curves share a panel for each channel. Maps have one each, and share their colours."""
    domain = next(iter(sketches.values())).domain
    if domain.channels and not _is_channel_map(domain, False):
        columns = [
            together(
                {key: sketch.channel(n) for key, sketch in sketches.items()},
                quantity,
                plane,
                [channels_first(domain, curves)[n] for curves in data],
            )
            for n in range(len(domain.channels.names))
        ]
        names = channel_names(domain)
        return [
            [
                replace(p, title=f"{p.title} in {name}" if p.title else name)
                for (p,), name in zip(row, names, strict=True)
            ]
            for row in zip(*columns, strict=True)
        ]
    quantity = next(iter(sketches.values())).axis_label(quantity)
    if drawn_as_lines(domain):
        lines = {key: (sketch.mean, sketch.interval or sketch.band) for key, sketch in sketches.items()}
        return [[OverlayPanel("", domain.grid, domain.labels[0], quantity, lines, data)]]
    means = np.array([sketch.mean for sketch in sketches.values()])
    means, remark = _on_one_scale(domain, means, np.abs(means).mean(axis=0), "size")
    return [
        [map_of(domain, key, mean, quantity + remark, None, plane, colour_limits(means))]
        for key, mean in zip(sketches, means, strict=True)
    ]


def on_shared_scales(rows: PanelRows) -> PanelRows:
    """Give all rows one scale in each channel, so that they can be compared by eye."""
    return [list(row) for row in zip(*map(_shared, zip(*rows, strict=True)), strict=True)]


def _shared(panels: Sequence[Panel]) -> list[Panel]:
    values = np.concatenate([np.ravel(_extent(panel)) for panel in panels])
    low = np.nanmin(values)
    high = np.nanmax(values)
    limits = low - _MARGIN * (high - low), high + _MARGIN * (high - low)
    return [
        replace(panel, limits=colour_limits(values))
        if isinstance(panel, MapPanel)
        else replace(panel, y_limits=limits if low < high else None)
        for panel in panels
    ]


def _extent(panel: Panel) -> Any:
    if isinstance(panel, CurvePanel):
        guides = panel.null + np.array([-1, 1]) * (panel.delta or 0)
        return np.append([panel.band, panel.interval or panel.band], guides if panel.zero else [])
    if isinstance(panel, OverlayPanel):
        return [limits or (mean, mean) for mean, limits in panel.lines.values()]
    return panel.limits


def _is_channel_map(domain: Domain, single: bool) -> bool:
    several = len(channel_names(domain)) > 1
    return several and len(domain.shape) == 2 and (single or not drawn_as_lines(domain))


def _on_one_scale(domain: Domain, values: np.ndarray, sizes: np.ndarray, what: str) -> tuple[np.ndarray, str]:
    """Leave values in their units if the channels are alike. Otherwise divide each by its typical size."""
    each = channels_first(domain, sizes)
    typical = np.array([np.median(channel[channel > 0]) if (channel > 0).any() else 1 for channel in each])
    if not domain.channels or typical.max() <= _ALIKE * typical.min():
        return values, ""
    return values / np.expand_dims(typical, 1 - domain.channels.axis), f" / the channel's typical {what}"
