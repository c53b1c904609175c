"""The Gaussian block of Morris and Carroll (2006)."""

from dataclasses import dataclass

import numpy as np

from ..support.argument_help import shared_help
from .base import Likelihood, Parameters, WeightStep


@shared_help
@dataclass(frozen=True, kw_only=True)
class Gaussian(Likelihood):
    """Normal residuals or random effects, which are the default.

    Args:
        by: {strata}
        correlation: {block_correlation}
        variance: {variance}
    """

    @property
    def heavy_tailed(self) -> bool:
        return False

    def start(self, dimension: int, bounds: np.ndarray) -> WeightStep:
        return _UnitWeights()

    def log_density(self, distances: np.ndarray, dimension: int, parameters: Parameters) -> np.ndarray:
        return np.asarray(-0.5 * (distances + dimension * np.log(2 * np.pi)))

    def draw_weights(
        self, rng: np.random.Generator, shape: tuple[int, ...], dimension: int, parameters: Parameters
    ) -> np.ndarray:
        return np.ones(shape)


class _UnitWeights:
    def __init__(self) -> None:
        self.parameters: dict[str, np.ndarray] = {}
        self.state: dict[str, np.ndarray] = {}

    def update(
        self, distances: np.ndarray, weights: np.ndarray, rng: np.random.Generator, gain: float
    ) -> None:
        weights[:] = 1.0
