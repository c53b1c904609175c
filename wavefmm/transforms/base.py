"""What a transform must provide."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from .linear import BATCH_VALUES, log_volume, matrix_of, unit_vectors

#: How a transform was made: for each step, the name of its class under "kind", and its resolved options.
Recipe = tuple[dict[str, Any], ...]


class BoundTransform(ABC):
    """A linear map for curves of one shape. A subclass needs only `forward` and `inverse`.

    Args:
        shape: The shape of one curve.
        groups: The name and count of each run of coefficients. Those of a group share their shrinkage
            hyperparameters. A group whose name starts with the word "smooth" is not expected to be sparse,
            so its prior has no spike.
        description: What a printed model or summary says of it.
    """

    #: Whether these are some of the coefficients of a redundant map, and so may not be independent.
    _cut_from_redundant = False

    _recipe: Recipe = ({"kind": "custom"},)

    def __init__(self, shape: tuple[int, ...], groups: dict[str, int], description: str) -> None:
        self.shape = shape
        self.groups = groups
        self.description = description

    def __repr__(self) -> str:
        return f"<{self.description}>"

    @property
    def size(self) -> int:
        """The number of coefficients."""
        return sum(self.groups.values())

    @property
    def smooth(self) -> np.ndarray:
        """Marks the coefficients of the "smooth" groups."""
        return np.repeat(
            [name.partition(" ")[0] == "smooth" for name in self.groups], list(self.groups.values())
        )

    @abstractmethod
    def forward(self, curves: np.ndarray) -> np.ndarray:
        """Map curves to coefficients.

        Args:
            curves: An array of ``(n, *shape)``.

        Returns:
            An array of ``(n, size)``.
        """

    @abstractmethod
    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        """Map coefficients to curves.

        Args:
            coefficients: An array of ``(n, size)``.

        Returns:
            An array of ``(n, *shape)``.
        """

    def variance(self, variances: np.ndarray) -> np.ndarray:
        """Map the variances of independent coefficients to those of the points.

        Args:
            variances: An array of ``(n, size)``.

        Returns:
            An array of ``(n, *shape)``.
        """
        total = np.zeros((len(variances), math.prod(self.shape)))
        for rows, squares in self._kept_squares or self._squares():
            total += variances[:, rows] @ squares
        return total.reshape(-1, *self.shape)

    @cached_property
    def lossless(self) -> bool:
        """Whether `inverse` gives every curve back."""
        probe = np.random.default_rng(0).standard_normal((2, *self.shape))
        return bool(np.abs(self.inverse(self.forward(probe)) - probe).max() < 1e-6)

    @cached_property
    def log_jacobian(self) -> float:
        """What to add to a log density of the coefficients to make it one of the curves.

        For a square matrix W it is log|det W|. For a lossy map, the density is that of the rebuilt
        curve within the span of the basis S, so this is -log det(S'S) / 2. Redundant coefficients
        have no joint density, and it is 0. In these last two cases, only densities under the same
        transform can be compared.
        """
        return 0.0 if is_redundant(self) else self._log_jacobian()

    @property
    def _skewed(self) -> int:
        """A count past which each basis function has unit length, and is orthogonal to all others."""
        return self.size

    def _log_jacobian(self) -> float:
        def leading(values: np.ndarray) -> np.ndarray:
            return self.inverse(np.pad(values, ((0, 0), (0, self.size - self._skewed))))

        return -log_volume(as_matrix(self, leading, (self._skewed,)).T) if self._skewed else 0.0

    def _squares(self) -> Iterator[tuple[slice, Any]]:
        """Yield the squared basis functions as rows, a batch at a time."""
        for rows, units in unit_vectors(self.size, max(self.size, math.prod(self.shape))):
            yield rows, self.inverse(units).reshape(len(units), -1) ** 2

    @cached_property
    def _kept_squares(self) -> list[tuple[slice, Any]]:
        return list(self._squares()) if self.size * math.prod(self.shape) <= BATCH_VALUES else []


def is_redundant(transform: BoundTransform) -> bool:
    return transform._cut_from_redundant or transform.size > math.prod(transform.shape)


def recipe_of(transform: BoundTransform) -> Recipe:
    return transform._recipe


def with_recipe(transform: BoundTransform, *steps: Mapping[str, Any]) -> BoundTransform:
    """Return the transform, with a record of how it was made. Options that were not used are left out."""
    transform._recipe = tuple(
        {name: value for name, value in step.items() if value is not None} for step in steps
    )
    return transform


def as_matrix(transform: BoundTransform, function: Callable[[np.ndarray], np.ndarray], shape: Any) -> Any:
    """The matrix of `forward` or `inverse`, with a row for each input; sparse if that is smaller."""
    matrix = matrix_of(function, shape, max(transform.size, math.prod(transform.shape)))
    return matrix.toarray() if 2 * matrix.nnz > math.prod(matrix.shape) else matrix


class Transform(ABC):
    """A choice of transform, before it has met any data."""

    @abstractmethod
    def bind(self, curves: np.ndarray) -> BoundTransform:
        """Fit the transform to the data. The model calls this.

        Args:
            curves: The data, as ``(curves, *shape)``, with any missing points filled in.

        Returns:
            The map for curves of that shape.
        """

    def bind_inside(self, values: np.ndarray, mask: np.ndarray) -> BoundTransform:
        """Fit the transform to the points inside a mask. By default, each row is taken as a curve.

        Args:
            values: ``curves[:, mask]``, which is a row of points for each curve.
            mask: True at those points.

        Returns:
            The map for such rows.
        """
        return self.bind(values)


def group_numbers(transform: BoundTransform) -> np.ndarray:
    """Return the number of each coefficient's group."""
    return np.repeat(np.arange(len(transform.groups)), list(transform.groups.values()))
