"""Channels along one axis."""

import numpy as np

from ..data.domain import Domain
from .sketch import channels_first


def side_by_side(domain: Domain, values: np.ndarray) -> np.ndarray:
    """Order flat points channel by channel, each channel running from 0 to 1 in the first of ``values``."""
    by_channel = channels_first(domain, values.reshape(*values.shape[:-1], *domain.shape))
    ranges = [(np.nanmin(one[0]), np.nanmax(one[0])) for one in by_channel]
    scaled = [(one - low) / (high - low or 1) for one, (low, high) in zip(by_channel, ranges, strict=True)]
    return np.concatenate([one.reshape(*values.shape[:-1], -1) for one in scaled], axis=-1)
