"""One transform after another."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .base import BoundTransform, Transform, is_redundant, recipe_of
from .checks import require_valid
from .linear import in_batches


@dataclass(frozen=True, init=False, repr=False)
class Chain(Transform):
    """Apply each transform to the coefficients of the one before, as in ``Chain(Wavelet(), PCA())``.

    The last one groups the coefficients. A list given as ``transform=`` makes a chain, and may hold names.

    Args:
        *steps: The transforms, in the order in which they are applied.
    """

    steps: tuple[Transform, ...]

    def __init__(self, *steps: Transform) -> None:
        if not steps or not all(isinstance(step, Transform) for step in steps):
            raise InputError("Chain takes one or more transforms, as in Chain(Wavelet(), PCA()).")
        object.__setattr__(self, "steps", steps)

    def __repr__(self) -> str:
        return f"Chain({', '.join(map(repr, self.steps))})"

    def bind(self, curves: np.ndarray) -> BoundTransform:
        return BoundChain(list(self._bound_steps(self.steps[0].bind(curves), curves)))

    def bind_inside(self, values: np.ndarray, mask: np.ndarray) -> BoundTransform:
        return BoundChain(list(self._bound_steps(self.steps[0].bind_inside(values, mask), values)))

    def _bound_steps(self, bound: BoundTransform, curves: np.ndarray) -> Iterator[BoundTransform]:
        for following in (*self.steps[1:], None):
            require_valid(bound, curves.shape[1:])
            yield bound
            if following is not None:
                curves = in_batches(bound.forward, curves, bound.size)
                bound = following.bind(curves)


class BoundChain(BoundTransform):
    """The coefficients of earlier steps are correlated, so variances come from the combined basis."""

    def __init__(self, steps: list[BoundTransform]) -> None:
        super().__init__(steps[0].shape, steps[-1].groups, " then ".join(step.description for step in steps))
        self._recipe = tuple(part for step in steps for part in recipe_of(step))
        self.steps = steps
        self._cut_from_redundant = any(is_redundant(step) for step in steps)

    def forward(self, curves: np.ndarray) -> np.ndarray:
        for step in self.steps:
            curves = step.forward(curves)
        return curves

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        for step in reversed(self.steps):
            coefficients = step.inverse(coefficients)
        return coefficients

    def _log_jacobian(self) -> float:
        if all(step.lossless for step in self.steps[1:]):
            return sum(step.log_jacobian for step in self.steps)
        return super()._log_jacobian()
