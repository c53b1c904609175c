"""Least squares on B-splines."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, require_count
from .base import BoundTransform, Transform, with_recipe
from .orders import octaves
from .separable import BoundSeparable
from .waves import needs_whole_grid


@dataclass(frozen=True)
class Spline(Transform):
    """Splines with evenly spaced knots, for smooth curves. Detail between the knots is lost.

    The coefficients of neighbouring B-splines are strongly correlated. So the model uses an orthonormal
    basis of the same splines, ordered by roughness and grouped by octave.

    Args:
        size: The number of B-splines along each axis, or a tuple with one for each axis. By default,
            a quarter of the points, but from 8 to 64.
        degree: The degree of the pieces; 3 is cubic.
    """

    size: int | tuple[int, ...] | None = None
    degree: int = 3

    def __post_init__(self) -> None:
        least = require_count("degree", self.degree, 0) + 1
        if isinstance(self.size, list | tuple):
            object.__setattr__(self, "size", tuple(require_count("size", n, least) for n in self.size))
        elif self.size is not None:
            require_count("size", self.size, least)

    def bind(self, curves: np.ndarray) -> BoundTransform:
        shape = curves.shape[1:]
        if self.size is None:
            sizes = tuple(min(length, max(8, self.degree + 1, min(length // 4, 64))) for length in shape)
        else:
            sizes = self.size if isinstance(self.size, tuple) else (int(self.size),) * len(shape)
        if len(sizes) != len(shape) or any(size > n for size, n in zip(sizes, shape, strict=True)):
            raise InputError(
                f"Spline(size={self.size}) does not fit curves of shape {shape}. Give one size for each "
                "axis, no larger than its number of points."
            )
        bases = [_basis(n, size, min(self.degree, size - 1)) for n, size in zip(shape, sizes, strict=True)]
        groups, order = octaves(sizes)
        description = f"Spline(size={sizes if len(sizes) > 1 else sizes[0]}, degree={self.degree})"
        bound = BoundTensor(shape, groups, description, order, bases)
        return with_recipe(bound, {"kind": "Spline", "degree": int(self.degree)})

    def bind_inside(self, values: np.ndarray, mask: np.ndarray) -> BoundTransform:
        raise needs_whole_grid(self)


def _basis(length: int, size: int, degree: int) -> np.ndarray:
    from scipy.interpolate import BSpline

    knots = np.pad(np.linspace(0, 1, size - degree + 1), degree, mode="edge")
    space = np.linalg.qr(BSpline.design_matrix(np.linspace(0, 1, length), knots, degree).toarray()).Q
    slopes = np.diff(space, axis=0)
    basis = space @ np.linalg.eigh(slopes.T @ slopes).eigenvectors
    return np.asarray(basis * np.where(basis[0] < 0, -1, 1))


class BoundTensor(BoundSeparable):
    """``bases`` has orthonormal columns for each axis."""

    def __init__(
        self,
        shape: tuple[int, ...],
        groups: dict[str, int],
        description: str,
        order: np.ndarray,
        bases: list[np.ndarray],
    ) -> None:
        super().__init__(shape, groups, description, order)
        self.bases = bases
        self.counts = tuple(basis.shape[1] for basis in bases)

    def _analyse(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.asarray(values @ self.bases[axis])

    def _synthesise(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.asarray(values @ self.bases[axis].T)

    def _spread(self, variances: np.ndarray, axis: int) -> np.ndarray:
        return np.asarray(variances @ self.bases[axis].T ** 2)
