"""A transform that the user gives as matrices or functions."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from ..data.curves import numeric_array
from ..errors import InputError, require_count
from .base import BoundTransform, Transform
from .checks import require_valid
from .matrix import BoundMatrix


@dataclass(frozen=True, eq=False, repr=False)
class Basis(Transform):
    """Any linear transform, orthogonal or not, as a pair of matrices or a pair of functions.

    Args:
        forward: A (coefficients, points) matrix, dense or sparse, or a function from one curve to its
            coefficients. A matrix sees an image flattened row by row.
        inverse: A (points, coefficients) matrix, whose columns are the basis functions, or a function from
            coefficients to one curve. One of two matrices may be left out, for the other's pseudo-inverse.
        groups: The name and count of each run of coefficients that share their shrinkage, such as
            ``{"smooth": 4, "detail": 28}``. By default, all form one group.
    """

    forward: Any = None
    inverse: Any = None
    groups: Mapping[str, int] | None = None

    def __post_init__(self) -> None:
        if callable(self.forward) != callable(self.inverse) or self.forward is self.inverse is None:
            raise InputError("Basis takes two functions, or one or two matrices, as forward= and inverse=.")
        for name in ("forward", "inverse"):
            if (part := getattr(self, name)) is not None and not callable(part):
                object.__setattr__(self, name, _as_matrix(part, name))
        if self.groups is not None:
            if not isinstance(self.groups, Mapping):
                raise InputError("groups= maps each name to a count, as in {'smooth': 4, 'detail': 28}.")
            counts = {str(k): require_count(f"groups[{k!r}]", n, 1) for k, n in self.groups.items()}
            object.__setattr__(self, "groups", counts)

    def __repr__(self) -> str:
        return f"Basis({'functions' if callable(self.forward) else 'matrices'})"

    def bind(self, curves: np.ndarray) -> BoundTransform:
        shape = curves.shape[1:]
        points = math.prod(curves.shape[1:])
        bound: BoundTransform
        if callable(self.forward):
            layout = _call(self.forward, [np.random.default_rng(0).standard_normal(shape)]).shape[1:]
            groups = self._groups(math.prod(layout))
            bound = BoundFunctions(shape, groups, repr(self), self.forward, self.inverse, layout)
        else:
            forward = _pseudo_inverse(self.inverse) if self.forward is None else self.forward
            inverse = _pseudo_inverse(self.forward) if self.inverse is None else self.inverse
            if forward.shape[1] != points or inverse.shape != forward.shape[::-1]:
                raise InputError(
                    f"For {points} points, Basis needs forward= of shape (coefficients, {points}) and "
                    f"inverse= of shape ({points}, coefficients), not {forward.shape} and {inverse.shape}."
                )
            bound = BoundMatrix(shape, self._groups(forward.shape[0]), repr(self), forward.T, inverse.T)
        require_valid(bound, shape)
        return bound

    def _groups(self, size: int) -> dict[str, int]:
        groups = {"coefficients": size} if self.groups is None else dict(self.groups)
        if sum(groups.values()) != size:
            raise InputError(f"groups= counts {sum(groups.values())} coefficients, but the basis has {size}.")
        return groups


class BoundFunctions(BoundTransform):
    """Functions of one curve, and of its coefficients in an array of shape ``layout``."""

    def __init__(
        self,
        shape: tuple[int, ...],
        groups: dict[str, int],
        description: str,
        forward: Callable[[np.ndarray], Any],
        inverse: Callable[[np.ndarray], Any],
        layout: tuple[int, ...],
    ) -> None:
        super().__init__(shape, groups, description)
        self._forward = forward
        self._inverse = inverse
        self._layout = layout

    def forward(self, curves: np.ndarray) -> np.ndarray:
        return _call(self._forward, curves).reshape(len(curves), -1)

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return _call(self._inverse, coefficients.reshape(-1, *self._layout))

    def __copy__(self) -> "BoundFunctions":
        return BoundFunctions(
            self.shape, self.groups, self.description, self._forward, self._inverse, self._layout
        )

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle as matrices, since a lambda cannot be pickled."""
        same = BoundMatrix.like(self)
        return BoundMatrix, (self.shape, self.groups, self.description, same.analysis, same.synthesis)


def _call(function: Callable[[np.ndarray], Any], inputs: Any) -> np.ndarray:
    outputs = [function(np.array(one, dtype=float)) for one in inputs]  # a copy, which it may overwrite
    try:
        result = np.array(outputs)
        return result if result.dtype.kind == "c" else result.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(
            "Each function of a Basis must return one array of numbers, always of the same shape. "
            "Join separate parts with np.concatenate."
        ) from error


def _as_matrix(values: Any, name: str) -> Any:
    matrix = sparse.csr_array(values) if sparse.issparse(values) else numeric_array(values, f"{name}=")
    entries = numeric_array(matrix.data, f"{name}=") if sparse.issparse(matrix) else matrix
    if matrix.ndim != 2 or not entries.size or np.isnan(entries).any():
        raise InputError(f"{name}= must be a function, or a two-dimensional matrix with no missing entry.")
    return matrix.astype(float)


def _pseudo_inverse(matrix: Any) -> np.ndarray:
    dense = matrix.toarray() if sparse.issparse(matrix) else matrix
    if (rank := np.linalg.matrix_rank(dense)) < min(dense.shape):
        raise InputError(
            f"The matrix of this Basis has shape {dense.shape} but rank {rank}, so some basis functions are "
            "combinations of others. Leave those out."
        )
    return np.linalg.pinv(dense)
