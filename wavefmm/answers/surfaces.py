"""The covariance between the points of a window."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, require_count
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve
from ..posterior.positions import average_weights, window_indices

_LARGEST_SURFACE = 10_000


def surface(
    fitter: Fitter, term: str, column: Any, stratum: Any, window: Any, every: int, normalised: bool
) -> np.ndarray:
    indices = window_indices(fitter.domain, window, require_count("every", every, 1))
    points = math.prod(map(len, indices))
    if points > _LARGEST_SURFACE:
        raise InputError(
            f"A surface of {points:,} x {points:,} points needs {8 * points**2 / 1e9:,.1f} GB. Take at most "
            f"{_LARGEST_SURFACE:,} points: a part with window=(start, end), or a coarser grid with every=. "
            "variance() gives the diagonal at any size."
        )
    flat = np.ravel_multi_index(np.ix_(*indices), fitter.domain.shape).ravel()
    return fitter.surface(term, column, stratum, flat, normalised)


def surface_row(
    fitter: Fitter, position: Any, term: str | None, column: Any, stratum: Any, channel: Any
) -> PosteriorCurve:
    domain = fitter.domain
    channels = fitter.domain.channels
    if position is None or isinstance(column, list | tuple):
        raise InputError("covariance_curve() needs a position in the grid's units, and takes one column=.")
    if (channel is None) != (channels is None):
        raise InputError("Give channel=, the channel of the position, if and only if the fit has channels.")
    number = channels.number(channel) if channels else 0
    weights = average_weights(domain.of_channel(number), position, position, "The position")
    if channels:
        weights = np.stack([weights * (n == number) for n in range(len(channels.names))], channels.axis)
    curve = fitter.covariance_with(weights, term or fitter.main_term, column, stratum)
    curve.label += f" with {position}{f' of {channel}' if channels else ''}"
    return curve
