"""A stretch of a posterior curve, and its slope."""

from dataclasses import replace

import numpy as np

from ..errors import InputError
from .positions import indices_between
from .stream import DrawStream


def windowed(stream: DrawStream, start: object, end: object) -> DrawStream:
    """Return the draws at the points from ``start`` to ``end``, in every channel."""
    domain = stream.domain
    indices = indices_between(domain, start, end)
    box = tuple(slice(along[0], along[-1] + 1) for along in indices)
    if not domain.inside[box].any():
        raise InputError("That is outside the mask, where nothing was modelled. Choose a place inside it.")
    part = replace(
        domain,
        axes=tuple(axis[cut] for axis, cut in zip(domain.axes, box, strict=True)),
        mask=None if domain.mask is None else domain.mask[box],
        space=None,
        turns=None,
    )
    source = stream.reduced(lambda draws: draws[:, *box])
    return DrawStream(
        source, stream.shape, part, stream.label, stream.freedom, stream.limits, quantity=stream.quantity
    )


def differentiated(stream: DrawStream) -> DrawStream:
    """Return the draws of the slope along the one axis of positions."""
    domain = stream.domain
    if len(domain.of_channel().shape) > 1 or len(domain.grid) < 2:
        raise InputError(
            "derivative() needs a curve of two points or more. For an image, use apply() with np.gradient."
        )
    axis = -2 if domain.is_channels(1) else -1

    def slopes(values: np.ndarray) -> np.ndarray:
        found = np.gradient(values, domain.grid, axis=axis)
        return np.where(np.isnan(values), np.nan, found)

    known = ~np.isnan(slopes(np.where(domain.inside, 0.0, np.nan)))
    return DrawStream(
        lambda chain, rows: slopes(stream.batch(chain, rows)),
        stream.shape,
        replace(domain, mask=None if domain.mask is None else known),
        f"derivative({stream.label})",
        stream.freedom,
    )
