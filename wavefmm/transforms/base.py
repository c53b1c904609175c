"""What a transform must provide."""

import math
from abc import ABC, abstractmethod

import numpy as np

_BATCH_VALUES = 4_000_000


class BoundTransform(ABC):
    """A linear map for curves of one shape.

    Coefficients come in consecutive ``groups`` (name to count). Those of a group share
    their shrinkage hyperparameters. A group named "smooth" holds the broad shape, and is
    not expected to be sparse.
    """

    def __init__(self, shape: tuple[int, ...], groups: dict[str, int], description: str) -> None:
        self.shape = shape
        self.groups = groups
        self.description = description

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(self.groups.values())

    @property
    def smooth(self) -> np.ndarray:
        """Marks the coefficients of the "smooth" group."""
        return np.repeat([name == "smooth" for name in self.groups], list(self.groups.values()))

    @abstractmethod
    def forward(self, curves: np.ndarray) -> np.ndarray:
        """Map (n, *shape) curves to (n, size) coefficients."""

    @abstractmethod
    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        """Map (n, size) coefficients to (n, *shape) curves."""

    def variance(self, variances: np.ndarray) -> np.ndarray:
        """Map the (n, size) variances of independent coefficients to (n, *shape) pointwise variances."""
        points = math.prod(self.shape)
        total = np.zeros((len(variances), points))
        step = max(1, _BATCH_VALUES // max(points, self.size))
        for start in range(0, self.size, step):
            count = min(step, self.size - start)
            basis = self.inverse(np.eye(count, self.size, start)).reshape(count, points)
            total += variances[:, start : start + count] @ basis**2
        return total.reshape(-1, *self.shape)


class Transform(ABC):
    """A choice of transform, before it has met any data."""

    @abstractmethod
    def bind(self, curves: np.ndarray) -> BoundTransform:
        """Return the map for these (curves, *shape) data, in which missing points are filled in."""
