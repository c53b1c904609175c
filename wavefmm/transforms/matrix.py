"""A transform held as its two matrices."""

from typing import Any

import numpy as np

from .base import BoundTransform, as_matrix
from .linear import log_volume


class BoundMatrix(BoundTransform):
    """``analysis`` is (points, size) and ``synthesis`` (size, points), each dense or a sparse array."""

    def __init__(
        self, shape: tuple[int, ...], groups: dict[str, int], description: str, analysis: Any, synthesis: Any
    ) -> None:
        super().__init__(shape, groups, description)
        self.analysis = analysis
        self.synthesis = synthesis

    @classmethod
    def like(cls, transform: BoundTransform) -> "BoundMatrix":
        """Return the same map, free of the code that defined it."""
        analysis = as_matrix(transform, transform.forward, transform.shape)
        synthesis = as_matrix(transform, transform.inverse, (transform.size,))
        return cls(transform.shape, transform.groups, transform.description, analysis, synthesis)

    def forward(self, curves: np.ndarray) -> np.ndarray:
        return np.asarray(curves.reshape(len(curves), self.analysis.shape[0]) @ self.analysis)

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return np.asarray(coefficients @ self.synthesis).reshape(-1, *self.shape)

    def variance(self, variances: np.ndarray) -> np.ndarray:
        return np.asarray(variances @ (self.synthesis * self.synthesis)).reshape(-1, *self.shape)

    def _log_jacobian(self) -> float:
        return -log_volume(self.synthesis.T)
