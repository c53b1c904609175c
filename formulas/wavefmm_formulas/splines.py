"""The bases of R's splines package. Each learns its knots from the training data."""

from dataclasses import dataclass
from typing import Any

import numpy as np

MAX_BASIS = 200


@dataclass(frozen=True, eq=False)
class SplineBasis:
    """B-splines on ``knots``, from the ``first``. A natural spline takes the combinations ``natural``."""

    knots: np.ndarray
    degree: int
    first: int
    natural: np.ndarray | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        x = _one_column(x)
        if self.natural is None:
            return self.columns(x)
        edge = np.clip(x, self.knots[0], self.knots[-1])
        return np.asarray((self.columns(edge) + (x - edge)[:, None] * self.columns(edge, 1)) @ self.natural)

    def columns(self, x: np.ndarray, derivative: int = 0) -> np.ndarray:
        """Beyond a boundary, each goes on as the polynomial of its last piece."""
        from scipy.interpolate import splev

        each = np.eye(len(self.knots) - self.degree - 1)[self.first :]
        return np.column_stack([splev(x, (self.knots, part, self.degree), derivative) for part in each])

    def outside(self, x: np.ndarray) -> int:
        """Count the values beyond the boundary knots."""
        return int(((x < self.knots[0]) | (x > self.knots[-1])).sum())


def b_spline(
    x: np.ndarray,
    df: Any = None,
    knots: Any = None,
    degree: Any = 3,
    include_intercept: bool = False,
    lower_bound: Any = None,
    upper_bound: Any = None,
    **options: Any,
) -> SplineBasis:
    """``bs``, with patsy's names for its arguments or R's."""
    intercept = bool(options.pop("intercept", include_intercept))
    bounds = _bounds(x, options, lower_bound, upper_bound)
    degree = _whole("degree", degree, 0)
    inner = _inner_knots(x, df, knots, degree + intercept, bounds)
    return SplineBasis(np.sort(np.concatenate([bounds * (degree + 1), inner])), degree, int(not intercept))


def natural_spline(
    x: np.ndarray, df: Any = None, knots: Any = None, intercept: bool = False, **options: Any
) -> SplineBasis:
    """``ns``: the cubic splines with no curvature at the boundaries, which are straight beyond them."""
    bounds = _bounds(x, options)
    inner = _inner_knots(x, df, knots, 1 + bool(intercept), bounds)
    if np.isin(inner, bounds).any():
        raise ValueError("a knot falls on the boundary, as so many values are tied. Give fewer df, or knots=")
    cubic = SplineBasis(np.sort(np.concatenate([bounds * 4, inner])), 3, int(not intercept))
    curvature = cubic.columns(np.array(bounds), 2) + 0.0  # a negative zero would turn a reflection round
    return SplineBasis(cubic.knots, 3, cubic.first, np.linalg.qr(curvature.T, mode="complete").Q[:, 2:])


def _one_column(x: np.ndarray) -> np.ndarray:
    if x.ndim == 0 or x.size != len(x):
        raise ValueError("a spline takes one column of the data")
    return x.ravel()


def _whole(name: str, value: Any, least: int) -> int:
    if value != int(value) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least}, not {value}")
    if value > MAX_BASIS:
        raise ValueError(f"a basis has at most {MAX_BASIS} columns")
    return int(value)


def _bounds(x: np.ndarray, options: dict[str, Any], lower: Any = None, upper: Any = None) -> list[float]:
    if "Boundary.knots" in options:
        given = np.sort(np.ravel(options.pop("Boundary.knots")))
        if len(given) != 2:
            raise ValueError("Boundary.knots are two numbers, as in c(0, 100)")
        lower, upper = given
    if options:
        raise TypeError(f"it takes no {next(iter(options))}=")
    bounds = [float(x.min() if lower is None else lower), float(x.max() if upper is None else upper)]
    if not (np.isfinite(bounds).all() and bounds[0] < bounds[1]):
        raise ValueError("a spline needs finite values that vary, and its lower boundary below its upper")
    return bounds


def _inner_knots(x: np.ndarray, df: Any, knots: Any, fewest: int, bounds: list[float]) -> np.ndarray:
    """``fewest`` is the number of columns with no inner knot."""
    count = 0 if df is None else _whole("df", df, fewest) - fewest
    if knots is None:
        inside = x[(x >= bounds[0]) & (x <= bounds[1])]
        return np.percentile(inside, 100 * np.linspace(0, 1, count + 2)[1:-1])
    inner = np.ravel(np.asarray(knots, dtype=float))
    if df is not None and len(inner) != count:
        raise ValueError(f"df={df} needs {count} knots, not {len(inner)}. Give df or knots alone")
    if not ((inner >= bounds[0]) & (inner <= bounds[1])).all():
        raise ValueError(f"the knots must lie between {bounds[0]:g} and {bounds[1]:g}")
    return inner
