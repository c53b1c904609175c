"""Angles that wrap. A linear model takes 179 and -179 degrees to be far apart."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, require_number, warn

_PERIODS = {"radians": 2 * np.pi, "degrees": 360.0}
_CHECKED_VALUES = 2_000_000


@dataclass(frozen=True, eq=False)
class Turns:
    """Curves are unwrapped, and then moved by whole turns to lie nearest to ``centre``."""

    period: float
    centre: np.ndarray

    @classmethod
    def of(cls, values: np.ndarray, period: float) -> "Turns":
        """The centre is the circular mean curve, on the turn where most of the curves already are."""
        mean = np.nansum(np.exp(2j * np.pi * values / period), axis=0)
        centre = np.unwrap(np.angle(mean) * period / (2 * np.pi), period=period)
        return cls(period, centre + period * np.round(np.nanmedian(values - centre) / period))

    def align(self, values: np.ndarray) -> np.ndarray:
        counts = np.maximum(1, np.isfinite(values).sum(axis=1, keepdims=True))
        distance = np.nansum(values - self.centre, axis=1, keepdims=True) / counts
        return np.asarray(values - self.period * np.round(distance / self.period))


def period_of(unwrap: Any) -> float:
    if isinstance(unwrap, str) and unwrap in _PERIODS:
        return _PERIODS[unwrap]
    if isinstance(unwrap, str | bool) or require_number("unwrap", unwrap) <= 0:
        raise InputError(f"unwrap= is 'degrees', 'radians' or the size of a full turn, not {unwrap!r}.")
    return float(unwrap)


def unwrapped(curves: Iterable[np.ndarray], period: float) -> list[np.ndarray]:
    """Take out each curve's jumps of a turn, stepping over missing points."""
    results = [np.array(curve, dtype=float) for curve in curves]
    for curve in results:
        seen = ~np.isnan(curve)
        curve[seen] = np.unwrap(curve[seen], period=period)
    return results


def warn_of_wrapping(curves: Any, response: str) -> None:
    """Look for jumps of a turn along the curves, and from one curve to the next."""
    some = curves[:: 1 + len(curves) * len(curves[0]) // _CHECKED_VALUES]
    values = np.full((len(some), max(map(len, some))), np.nan)
    if isinstance(some, np.ndarray) and some.ndim == 2:
        values[:] = some
    else:
        for row, curve in zip(values, some, strict=True):
            row[: len(curve)] = curve
    low = np.fmin.reduce(values, axis=None)
    high = np.fmax.reduce(values, axis=None)
    for name, period in _PERIODS.items():
        bounded = any(start - 0.002 <= low / period and high / period <= start + 1.002 for start in (-0.5, 0))
        if bounded and _jumps(values / period):
            warn(
                f"{response!r} jumps by about {'360' if name == 'degrees' else '2 pi'}, as angles do when "
                f"they wrap, and a mean across such a jump is wrong. Pass unwrap='{name}' to take the jumps "
                "out, or unwrap=False if these are not angles."
            )


def _jumps(turns: np.ndarray) -> bool:
    """Whether some steps are a whole turn but for an ordinary step, with few in between as noise has."""
    along, across = (np.abs(np.diff(turns, axis=axis)) for axis in (1, 0))
    if not ((along > 0.75).any() or (across > 0.75).any()):
        return False
    ordinary = np.quantile(along[along < 0.25], 0.95) if (along < 0.25).any() else 0
    least = 1 - np.clip(3 * ordinary, 0.1, 0.25)
    return bool(ordinary) and any(np.sum(s > least) > np.sum(abs(s - 0.5) < 0.15) for s in (along, across))
