"""The panels of a fit's plots, for Python or R to draw. The draws of one curve are held at a time."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import InputError, require_choice
from ..plots.arranging import panels_of, together
from ..plots.maps import covariance_map
from ..plots.panels import MapPanel, PanelRows
from ..plots.sketch import Sketch, drawn_as_lines
from ..posterior.curve import PosteriorCurve, sketch_of, stream_of
from ..posterior.positions import window_indices
from .backend import Backend
from .surfaces import surface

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
        sketches[name] = Sketch(name, domain, curve.mean(), curve.sd(), level, interval)
        stream_of(curve).release()
    return together(sketches, quantity, plane, data)


def surface_panel(
    backend: Backend, term: str | None, kind: str, column: Any, stratum: Any, window: Any
) -> MapPanel:
    require_choice("kind", kind, ["correlation", "covariance"])
    domain, channels, term = backend.domain.of_channel(), backend.domain.channels, term or backend.main_term
    if len(domain.shape) > 1:
        raise InputError(
            f"The {kind} of images has four axes or more, too many to draw. Use plot_variance(), or draw "
            f"a row of {kind}(window=)."
        )
    count = len(channels.names) if channels else 1
    every = math.ceil(count * len(window_indices(domain, window, 1)[0]) / _SURFACE_PIXELS)
    values = surface(backend, term, column, stratum, window, every, kind == "correlation")
    title = ", ".join(str(part) for part in (term, column, stratum) if part is not None)
    positions = domain.grid[window_indices(domain, window, every)[0]]
    return covariance_map(backend.domain, positions, title, values, kind)
