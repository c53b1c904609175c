"""Curves that cannot be fitted, and the warning that says so."""

import numpy as np

from ..errors import listing, warn
from .lazy import LazyRows, Rows


def with_any_value(values: Rows) -> np.ndarray:
    step = values.block if isinstance(values, LazyRows) else len(values)
    parts = (values[first : first + step] for first in range(0, len(values), step))
    return np.concatenate([~np.isnan(part).reshape(len(part), -1).all(axis=1) for part in parts])


def report_dropped(kept: np.ndarray, present: np.ndarray, incomplete: list[str]) -> None:
    reasons = {"with no values": (~present).sum(), f"missing {listing(incomplete)}": (present & ~kept).sum()}
    if not kept.all():
        counts = " and ".join(f"{count} {reason}" for reason, count in reasons.items() if count)
        warn(f"Dropped {(~kept).sum()} of {len(kept)} curves: {counts}.")
