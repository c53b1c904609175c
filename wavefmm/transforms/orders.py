"""Group a basis that is ordered from broad to fine."""

import functools

import numpy as np

_BROADEST = 8


def octaves(shape: tuple[int, ...], noun: str = "orders") -> tuple[dict[str, int], np.ndarray]:
    """Return groups for orders 0 to 8, 9 to 16, 17 to 32 and so on, and the flat indices in that sequence.

    The order of a product of functions is the highest among its axes.
    """
    highest = functools.reduce(np.maximum.outer, map(np.arange, shape)).ravel()
    octave = np.ceil(np.log2(np.maximum(highest / _BROADEST, 1))).astype(int)
    groups = {}
    for number, count in enumerate(np.bincount(octave).tolist()):
        last = _BROADEST << number
        groups[f"{noun} {last // 2 + 1}-{min(last, max(shape) - 1)}" if number else "smooth"] = count
    return groups, np.argsort(octave, kind="stable")
