"""The B-splines on all candidate breakpoints, and the subspace that each subset of them spans."""

from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import linalg

_KEPT_VALUES = 4_000_000


class Splines:
    """The full basis. Positions are mapped to [0, 1], so that nothing depends on their units."""

    def __init__(self, bounds: Sequence[float], breakpoints: Sequence[float], degree: int) -> None:
        from scipy.interpolate import BSpline  # slow to import

        self.start, self.end = bounds
        self.degree = degree
        self.size = len(breakpoints) + degree + 1
        self.edges = self.unit([self.start, *breakpoints, self.end])
        self.on_unit = BSpline(np.pad(self.edges, degree, mode="edge"), np.eye(self.size), degree)

    def unit(self, positions: Sequence[float] | np.ndarray) -> np.ndarray:
        return (np.asarray(positions, dtype=float) - self.start) / (self.end - self.start)

    def __call__(self, positions: np.ndarray) -> np.ndarray:
        """Return the (positions, size) values."""
        return np.asarray(self.on_unit(self.unit(positions)))

    def quadrature(self) -> tuple[np.ndarray, np.ndarray]:
        """Return points of [0, 1], and weights that integrate a product of two splines exactly."""
        nodes, weights = np.polynomial.legendre.leggauss(self.degree + 1)
        half = np.diff(self.edges)[:, None] / 2
        return (self.edges[:-1, None] + half * (1 + nodes)).ravel(), (half * weights).ravel()

    def gram(self) -> np.ndarray:
        """Return the average of each product of two splines over the range."""
        points, weights = self.quadrature()
        values = self.on_unit(points)
        return np.asarray((values.T * weights) @ values)


class Subspace(NamedTuple):
    """``span`` has orthonormal columns, the polynomials first.

    An effect's coefficients on them are independent. ``roughness`` is their relative prior variance,
    and zero for the polynomials.
    """

    span: np.ndarray
    roughness: np.ndarray


class Subspaces:
    """An orthonormal basis of the splines: the polynomials by degree, then the rest from smooth to rough.

    The inner product gives half its weight to the observed times and half to the whole range. Dropping
    a breakpoint projects each curve in it, which moves the curve as little as can be where there are data.
    ``to_splines`` maps coefficients in this basis to those of the B-splines. Past the polynomials, the
    prior sd of an effect's coefficient falls as its number to the power ``decay``.
    """

    def __init__(self, splines: Splines, times: np.ndarray, decay: float) -> None:
        observed = splines(times)
        lowest = splines.degree + 1
        gram = (observed.T @ observed / len(times) + splines.gram()) / 2
        plain = linalg.solve_triangular(linalg.cholesky(gram), np.eye(splines.size))
        points = splines.quadrature()[0]
        powers = np.vander(2 * points - 1, lowest, increasing=True)
        basis = plain @ linalg.qr(linalg.lstsq(splines.on_unit(points) @ plain, powers)[0])[0]
        # A breakpoint is absent from a spline whose highest derivative does not jump there.
        middles = (splines.edges[1:] + splines.edges[:-1]) / 2
        jumps = np.diff(splines.on_unit(middles, nu=splines.degree), axis=0) @ basis
        jumps[:, :lowest] = 0
        jumps /= np.linalg.norm(jumps, axis=1, keepdims=True)
        turn = np.eye(splines.size)
        turn[lowest:, lowest:] = np.linalg.svd(jumps[:, lowest:])[2][::-1].T
        turn *= np.where((basis @ turn)[0] < 0, -1, 1)
        self.to_splines = basis @ turn
        self._jumps = (jumps @ turn)[:, lowest:]
        self._lowest = lowest
        self._profile = (np.arange(lowest, splines.size) / lowest) ** -decay
        self._cached = lru_cache(_KEPT_VALUES // splines.size**2)(self._subspace)

    def of(self, selected: np.ndarray) -> Subspace:
        """Return the splines that have only these breakpoints."""
        return self._cached(selected.tobytes())

    def _subspace(self, key: bytes) -> Subspace:
        absent = self._jumps[~np.frombuffer(key, dtype=bool)]
        rough = np.linalg.qr(absent.T, mode="complete")[0][:, len(absent) :]
        variances, turn = np.linalg.eigh((rough.T * self._profile**2) @ rough)
        rough = rough @ turn
        rough *= np.where(self._profile @ rough < 0, -1, 1)
        span = np.zeros((len(self.to_splines), self._lowest + len(variances)))
        span[: self._lowest, : self._lowest] = np.eye(self._lowest)
        span[self._lowest :, self._lowest :] = rough
        return Subspace(span, np.append(np.zeros(self._lowest), variances))
