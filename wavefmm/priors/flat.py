"""No shrinkage."""

from dataclasses import dataclass

import numpy as np

from .base import EffectContext, EffectStep, Prior
from .selection import draw_effects


@dataclass(frozen=True)
class Flat(Prior):
    """A flat prior on every coefficient, which gives generalised least squares."""

    def start(self, context: EffectContext) -> EffectStep:
        return _FlatStep(context.estimate.shape, context.memory)

    def _leaves_alone(self, smooth: np.ndarray) -> np.ndarray:
        return np.ones_like(smooth)


class _FlatStep:
    def __init__(self, shape: tuple[int, ...], memory: float) -> None:
        self.state: dict[str, np.ndarray] = {}
        self._memory = memory
        self._zeros = np.zeros(shape)
        self._included = np.ones(shape)

    def update(self, system: np.ndarray, effects: np.ndarray, rng: np.random.Generator) -> None:
        draw_effects(system, self._zeros, self._zeros, self._included, effects, False, self._memory, rng)
