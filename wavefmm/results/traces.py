"""The chains that a trace plot shows."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.positions import average_weights, written
from .backend import Backend


def traced(backend: Backend, names: Sequence[str]) -> dict[str, PosteriorCurve | np.ndarray]:
    """Find effects, or any other rows of the diagnostics, in the order that they were sampled."""
    others = {own.name: own.values for own in backend.quantities(as_sampled=True)}
    return {
        name: others[name] if name in others else backend.effect(backend.effect_number(name), True)
        for name in names
    }


def chains_at(quantities: Mapping[str, PosteriorCurve | np.ndarray], at: Any) -> dict[str, np.ndarray]:
    """Return the (chain, draw) values of each at a position; by default, where it is largest."""
    traces = {}
    for name, own in quantities.items():
        if isinstance(own, np.ndarray):
            traces[name] = own[0]
            continue
        if stream_of(own).domain.channels:
            channel = _clearest_channel(own, at)
            name, own = f"{name} in {channel}", own.channel(channel)
        position, domain = at, stream_of(own).domain
        if at is None:
            size = np.where(stream_of(own).varies, np.abs(own.mean()), -1)
            place = np.unravel_index(size.argmax(), domain.shape)
            position = [axis[i] for axis, i in zip(domain.axes, place, strict=True)]
        draws = own.at(position).draws
        traces[f"{name} at {', '.join(map(written, np.ravel(position)))}"] = draws
        stream_of(own).release()
    return traces


def _clearest_channel(curve: PosteriorCurve, at: Any) -> str:
    """The one that is the most standard deviations from zero, as channels may differ in their units."""
    own = stream_of(curve)
    assert own.domain.channels is not None
    sizes = np.divide(
        np.abs(own.moments[0]), own.moments[1], out=np.zeros(own.domain.shape), where=own.varies
    )
    sizes = np.moveaxis(sizes, own.domain.channels.axis, 0)
    if at is not None:
        sizes = sizes * average_weights(replace(own.domain.of_channel(), mask=None), at, at, "The position")
    return own.domain.channels.names[int(sizes.reshape(len(sizes), -1).max(axis=1).argmax())]
