"""No transform at all."""

import math
from dataclasses import dataclass

import numpy as np

from .base import BoundTransform, Transform, with_recipe


@dataclass(frozen=True)
class Identity(Transform):
    """Model each grid point alone. With ``Flat()``, this is a mixed model at every point."""

    def bind(self, curves: np.ndarray) -> BoundTransform:
        shape = curves.shape[1:]
        return with_recipe(
            BoundIdentity(shape, {"points": math.prod(shape)}, "Identity()"), {"kind": "Identity"}
        )


class BoundIdentity(BoundTransform):
    _skewed = 0

    def forward(self, curves: np.ndarray) -> np.ndarray:
        return np.array(curves, dtype=float).reshape(len(curves), self.size)

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return np.array(coefficients, dtype=float).reshape(len(coefficients), *self.shape)

    def variance(self, variances: np.ndarray) -> np.ndarray:
        return self.inverse(variances)
