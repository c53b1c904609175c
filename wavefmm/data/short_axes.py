"""Notice an image that is more likely curves with several channels."""

import numpy as np

from ..errors import warn
from .curves import Curves

_SHORT = 12
_TIMES_LONGER = 8
#: Neighbouring rows of an image seldom differ this much in their spread.
_JUMP = 5.0
_CURVES = 16
_MOST_VALUES = 4_000_000


def warn_of_channels(curves: Curves, response: str) -> None:
    domain = curves.domain
    shape = curves.domain.shape
    if len(shape) < 2 or domain.space or domain.names == ("channel", "time"):  # Epochs have their own warning
        return
    short = [n for n, length in enumerate(shape) if 1 < length <= min(_SHORT, max(shape) / _TIMES_LONGER)]
    found = {axis: f"has only {shape[axis]} entries" for axis in short} or _uneven(curves)
    for axis, reason in list(found.items())[:1]:
        last = axis == len(shape) - 1
        warn(
            f"{response!r} is fitted as an image of {' x '.join(map(str, shape))} points, but its "
            f"{'last axis' if last else 'first axis' if axis == 0 else 'middle axis'} {reason}. If those are "
            "channels, such as muscles or electrodes, each leaks into its neighbours. Name them with "
            f"channels=[...]{', channel_axis=-1' if last else ' and channel_axis=' if axis else ''}; or pass "
            "channels=False if this is an image."
        )


def _uneven(curves: Curves) -> dict[int, str]:
    """Rows that touch a background, or have gaps, are not judged."""
    count = min(_CURVES, _MOST_VALUES // curves.domain.size, len(curves.values))
    if count < 4:
        return {}
    spread = np.std(curves.values[:count], axis=0, dtype=float)
    for axis in np.argsort(spread.shape).tolist():
        rows = np.moveaxis(spread, axis, 0).reshape(spread.shape[axis], -1)
        sizes = np.where((rows > 0).all(axis=1), np.median(rows, axis=1), np.nan)
        jump = np.exp(np.fmax.reduce(np.abs(np.diff(np.log(sizes))), initial=0))
        if jump > _JUMP and rows.shape[1] >= _CURVES:
            return {axis: f"has neighbours that differ {jump:.0f}-fold in spread"}
    return {}
