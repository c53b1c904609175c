"""The covariance between the points of a window."""

import math
from typing import Any

import numpy as np

from ..errors import InputError, require_count
from ..posterior.positions import window_indices
from .backend import Backend

_LARGEST_SURFACE = 10_000


def surface(
    backend: Backend, term: str, column: Any, stratum: Any, window: Any, every: int, normalised: bool
) -> np.ndarray:
    indices = window_indices(backend.domain, window, require_count("every", every, 1))
    points = math.prod(map(len, indices))
    if points > _LARGEST_SURFACE:
        raise InputError(
            f"A surface of {points:,} x {points:,} points needs {8 * points**2 / 1e9:,.1f} GB. Take at most "
            f"{_LARGEST_SURFACE:,} points: a part with window=(start, end), or a coarser grid with every=. "
            "variance() gives the diagonal at any size."
        )
    flat = np.ravel_multi_index(np.ix_(*indices), backend.domain.shape).ravel()
    return backend.surface(term, column, stratum, flat, normalised)
