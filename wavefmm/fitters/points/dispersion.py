"""A family's dispersion: its prior, and the part of the likelihood that is free of effects."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...likelihoods.families import Family

#: The prior is cut off outside these log dispersions. On the response's own scale, only from below.
LINK_RANGE = (-10.0, 8.0)
NOISE_RANGE = (-25.0, np.inf)
LEAST_VARIANCE = float(np.exp(NOISE_RANGE[0]))
_MEAN_ROOT = 2.0
_NODES = np.linspace(*LINK_RANGE, 73)


def log_prior(logs: np.ndarray, of_noise: bool) -> np.ndarray:
    """The density of a log dispersion. Its square root is half Cauchy for noise, and otherwise exponential.

    With a heavier tail, a stretch of zeros could pass for a large mean with a vast dispersion.
    """
    low, high = NOISE_RANGE if of_noise else LINK_RANGE
    tail = np.logaddexp(0, logs) if of_noise else np.exp(logs / 2) / _MEAN_ROOT
    return np.where((logs > low) & (logs < high), logs / 2 - tail, -np.inf)


@dataclass(frozen=True, eq=False)
class TabulatedConstant:
    """The sum of `Family.constant` over each point's curves, as a spline in the log dispersion.

    It is smooth, and its gamma functions would otherwise cost more than all the rest of an iteration.
    """

    family: Family
    y: np.ndarray
    trials: np.ndarray
    seen: np.ndarray

    @cached_property
    def _pieces(self) -> np.ndarray:
        from scipy.interpolate import make_interp_spline

        sums = [
            np.sum(self.family.constant(self.y, self.trials, node), axis=1, where=self.seen)
            for node in np.exp(_NODES)
        ]
        spline = make_interp_spline(_NODES, np.array(sums), k=5)
        return np.array([spline(_NODES, nu=order) / math.factorial(order) for order in range(5, -1, -1)])

    def __call__(self, logs: np.ndarray) -> np.ndarray:
        piece = np.clip(np.searchsorted(_NODES, logs) - 1, 0, len(_NODES) - 2)
        return np.polyval(self._pieces[:, piece, np.arange(logs.shape[-1])], logs - _NODES[piece])
