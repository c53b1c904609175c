"""Bring curves that were sampled on dense but differing grids onto one."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..errors import require_count
from .domain import make_domain


def resample(
    positions: Sequence[np.ndarray], values: Sequence[np.ndarray], target: Any
) -> tuple[np.ndarray, np.ndarray]:
    """Interpolate linearly, and return the curves and their common grid.

    ``target`` is True (as many points as the median curve), a count, or the positions.
    A point outside a curve's own range, or beside a missing value, is left missing.
    """
    if np.ndim(target):
        grid = make_domain((len(target),), target).axes[0]
    else:
        typical = int(np.median([len(own) for own in positions]))
        count = typical if target is True else require_count("resample", target, 2)
        grid = np.linspace(min(own[0] for own in positions), max(own[-1] for own in positions), count)
    curves = [
        np.interp(grid, *curve, left=np.nan, right=np.nan) for curve in zip(positions, values, strict=True)
    ]
    return np.array(curves), grid
