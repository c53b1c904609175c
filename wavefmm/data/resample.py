"""Bring curves that were sampled on dense but differing grids onto one."""

from typing import Any

import numpy as np

from ..errors import require_count
from ..support.limits import require_memory
from .curves import Curves, Ragged
from .domain import Domain, make_domain

#: The curves are copied as they are stacked, scaled and transformed.
_COPIES = 4


def _require_room(curves: int, points: int) -> None:
    work = f"Resampling {curves:,} curves to {points:,} points"
    require_memory(8.0 * _COPIES * curves * points, work, "Give resample= fewer points.")


def resampled(ragged: Ragged, target: Any) -> Curves:
    """Interpolate linearly.

    ``target`` is True (as many points as the median curve), a count, or the positions.
    A point outside a curve's own range, or beside a missing value, is left missing.
    """
    positions = ragged.positions
    if np.ndim(target):
        _require_room(len(positions), len(target))
        grid = make_domain((len(target),), target).axes[0]
    else:
        typical = int(np.median([len(position) for position in positions]))
        count = typical if target is True else require_count("resample", target, 2)
        _require_room(len(positions), count)
        grid = np.linspace(
            min(position[0] for position in positions), max(position[-1] for position in positions), count
        )
    pairs = zip(positions, ragged.values, strict=True)
    values = np.array([np.interp(grid, *curve, left=np.nan, right=np.nan) for curve in pairs])
    domain = Domain((grid,), (ragged.name,), units=(ragged.unit,))
    return Curves(values, ragged.table, domain, ragged.varying, ragged.doubts, changes=ragged.changes)
