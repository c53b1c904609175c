"""Orthonormal bases that are a product of one basis along each axis."""

from abc import abstractmethod
from collections.abc import Callable

import numpy as np

from .base import BoundTransform


class BoundSeparable(BoundTransform):
    """Coefficient k is entry ``order[k]`` of the flattened array of products, whose shape is ``counts``.

    A subclass gives the three maps along the last axis of an array, for each ``axis`` of a curve.
    """

    _skewed = 0

    def __init__(
        self, shape: tuple[int, ...], groups: dict[str, int], description: str, order: np.ndarray
    ) -> None:
        super().__init__(shape, groups, description)
        self.order = order
        self.counts = shape

    @abstractmethod
    def _analyse(self, values: np.ndarray, axis: int) -> np.ndarray: ...

    @abstractmethod
    def _synthesise(self, values: np.ndarray, axis: int) -> np.ndarray: ...

    @abstractmethod
    def _spread(self, variances: np.ndarray, axis: int) -> np.ndarray: ...

    def forward(self, curves: np.ndarray) -> np.ndarray:
        products = self._each_axis(self._analyse, np.asarray(curves, dtype=float))
        return products.reshape(len(curves), self.size)[:, self.order]

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return self._each_axis(self._synthesise, self._products(coefficients))

    def variance(self, variances: np.ndarray) -> np.ndarray:
        return np.maximum(self._each_axis(self._spread, self._products(variances)), 0)

    def _products(self, values: np.ndarray) -> np.ndarray:
        products = np.empty(values.shape)
        products[:, self.order] = values
        return products.reshape(len(values), *self.counts)

    def _each_axis(self, function: Callable[[np.ndarray, int], np.ndarray], array: np.ndarray) -> np.ndarray:
        for axis in range(len(self.shape)):
            array = np.moveaxis(function(np.moveaxis(array, axis + 1, -1), axis), -1, axis + 1)
        return array
