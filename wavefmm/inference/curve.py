"""A posterior curve: draws of a function on the grid."""

import numbers
import operator
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..errors import InputError, require_fraction, require_number

if TYPE_CHECKING:
    from matplotlib.axes import Axes

#: Given a chain and a slice of its draws, returns those curves as (draws, *shape).
Source = Callable[[int, slice], np.ndarray]

_BATCH_VALUES = 250_000


class PosteriorCurve:
    """Posterior draws of a curve or image, rebuilt from the fit when first needed.

    Arithmetic with numbers, arrays on the grid and other curves of the same fit works draw by draw.
    """

    __array_ufunc__ = None  # so that array + curve comes here

    def __init__(self, source: Source, shape: tuple[int, int], domain: Domain, label: str) -> None:
        self._source, self._shape, self._domain = source, shape, domain
        self.label = label

    def __repr__(self) -> str:
        points = " x ".join(map(str, self._domain.shape))
        return f"<PosteriorCurve {self.label}: {self._shape[0]} x {self._shape[1]} draws of {points} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return curve_from_draws, (self.draws, self._domain, self.label)

    @property
    def grid(self) -> Any:
        """The positions of the points; for an image, a tuple with an array for each axis."""
        return self._domain.grid

    @property
    def draws(self) -> np.ndarray:
        """All draws, as a read-only (chain, draw, *grid) array."""
        return self._by_point.T.reshape(*self._shape, *self._domain.shape)

    def mean(self) -> np.ndarray:
        """The posterior mean at each point."""
        return self._moments[0].copy()

    def sd(self) -> np.ndarray:
        """The posterior standard deviation at each point."""
        return self._moments[1].copy()

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of the equal-tailed interval at each point."""
        tail = (1 - require_fraction("level", level)) / 2
        lower, upper = self._pointwise(lambda draws: _quantiles(draws, np.array([tail, 1 - tail])))
        return lower, upper

    def band(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The limits of a simultaneous band, which holds the whole curve with this probability.

        It is the mean plus and minus a multiple of the standard deviation. Points that never vary
        have no width, and no say in the multiple.
        """
        multiple = np.quantile(self._largest_deviations, require_fraction("level", level))
        mean, sd = self._moments
        return mean - multiple * sd, mean + multiple * sd

    def probability(
        self, above: float | None = None, below: float | None = None, beyond: float | None = None
    ) -> np.ndarray:
        """The probability that each point is ``above``, ``below``, or in size ``beyond`` a value.

        Several limits give the probability that all of them hold.
        """
        if above is None and below is None and beyond is None:
            raise InputError("probability() needs a limit: above=, below= or beyond=.")
        low = -np.inf if above is None else require_number("above", above)
        high = np.inf if below is None else require_number("below", below)
        size = -np.inf if beyond is None else require_number("beyond", beyond)
        if low >= high or (beyond is not None and size < 0):
            raise InputError(
                "No value meets these limits. Keep above < below; beyond= is a size, not signed."
            )
        return self._pointwise(lambda d: ((d > low) & (d < high) & (np.abs(d) > size)).mean(axis=1))

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each point, with the mean, sd, pointwise interval and simultaneous band."""
        positions = np.meshgrid(*self._domain.axes, indexing="ij")
        names = [*self._domain.names, "mean", "sd", "lower", "upper", "band_lower", "band_upper"]
        columns = [*positions, *self._moments, *self.interval(level), *self.band(level)]
        return pd.DataFrame(np.column_stack([column.ravel() for column in columns]), columns=names)

    def plot(self, ax: "Axes | None" = None, level: float = 0.95) -> "Axes":
        """Draw the mean with its pointwise interval and simultaneous band, and return the axes."""
        from ..plots.curves import draw_curve

        return draw_curve(
            ax, self._domain, self.label, self.mean(), self.interval(level), self.band(level), level
        )

    def _batch(self, chain: int, rows: slice) -> np.ndarray:
        """Return some draws of one chain, without rebuilding them if all are at hand."""
        if "_by_point" in self.__dict__:
            return self.draws[chain, rows]
        return self._source(chain, rows)

    def _batches(self) -> Iterator[tuple[int, slice]]:
        chains, draws = self._shape
        step = max(16, _BATCH_VALUES // self._domain.size)
        for chain in range(chains):
            for start in range(0, draws, step):
                yield chain, slice(start, min(start + step, draws))

    @cached_property
    def _by_point(self) -> np.ndarray:
        """The draws as (points, all draws), the layout in which pointwise statistics are quick."""
        values = np.empty((self._domain.size, *self._shape))
        for chain, rows in self._batches():
            values[:, chain, rows] = self._source(chain, rows).reshape(-1, len(values)).T
        values.flags.writeable = False
        return values.reshape(len(values), -1)

    def _point_blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        step = max(1, _BATCH_VALUES // self._by_point.shape[1])
        for start in range(0, self._domain.size, step):
            yield slice(start, start + step), self._by_point[start : start + step]

    def _pointwise(self, statistic: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Apply a function from (points, all draws) to (..., points), and shape the result like the grid."""
        result = np.concatenate([statistic(block) for _, block in self._point_blocks()], axis=-1)
        return result.reshape(*result.shape[:-1], *self._domain.shape)

    def _at_points(self, points: np.ndarray, every: int = 1) -> np.ndarray:
        """Return (points, chain, draw) at these flat indices, for one draw in ``every``."""
        if "_by_point" in self.__dict__:
            return np.asarray(self._by_point[points].reshape(len(points), *self._shape)[:, :, ::every])
        chains, draws = self._shape
        step = every * max(16, _BATCH_VALUES // self._domain.size)
        spans = [slice(start, min(start + step, draws), every) for start in range(0, draws, step)]
        parts = (self._source(chain, span) for chain in range(chains) for span in spans)
        picked = np.concatenate([part.reshape(len(part), -1)[:, points] for part in parts])
        return np.ascontiguousarray(picked.T).reshape(len(points), chains, -1)

    @cached_property
    def _moments(self) -> np.ndarray:
        def moments(draws: np.ndarray) -> np.ndarray:
            shifted = draws - draws[:, :1]  # so that a point that never varies has an sd of exactly zero
            return np.array(
                [draws[:, 0] + shifted.mean(axis=1), shifted.std(axis=1, ddof=int(draws.shape[1] > 1))]
            )

        return self._pointwise(moments)

    @cached_property
    def _largest_deviations(self) -> np.ndarray:
        """Each draw's largest distance from the mean, in standard deviations."""
        mean, sd = self._moments.reshape(2, -1, 1)
        inverse = np.divide(1, sd, out=np.zeros_like(sd), where=sd > 0)
        largest = np.zeros(self._by_point.shape[1])
        for points, block in self._point_blocks():
            np.maximum(largest, (np.abs(block - mean[points]) * inverse[points]).max(axis=0), out=largest)
        return largest

    def _combine(self, other: Any, symbol: str, flipped: bool = False) -> "PosteriorCurve":
        if isinstance(other, PosteriorCurve):
            if other._shape != self._shape or not other._domain.matches(self._domain):
                raise InputError(
                    "These curves differ in their grid or number of draws. Use curves of one fit."
                )
            values, label = other._batch, other.label
        elif isinstance(other, numbers.Real | np.ndarray | list | pd.Series):
            fixed = np.array(other, dtype=float)
            if fixed.shape not in ((), self._domain.shape):
                raise InputError(
                    f"An array of shape {fixed.shape} does not fit the grid, {self._domain.shape}."
                )
            values, label = (lambda chain, rows: fixed), "array" if fixed.ndim else f"{fixed:g}"
        else:
            return NotImplemented
        sides = [(self._batch, self.label), (values, label)]
        (left, left_label), (right, right_label) = reversed(sides) if flipped else sides
        return PosteriorCurve(
            lambda chain, rows: _OPERATORS[symbol](left(chain, rows), right(chain, rows)),
            self._shape,
            self._domain,
            f"{_bracketed(left_label)} {symbol} {_bracketed(right_label)}",
        )

    def __add__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "+")

    def __radd__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "+", flipped=True)

    def __sub__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "-")

    def __rsub__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "-", flipped=True)

    def __mul__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "*")

    def __rmul__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "*", flipped=True)

    def __truediv__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "/")

    def __rtruediv__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "/", flipped=True)

    def __pow__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "**")

    def __rpow__(self, other: Any) -> "PosteriorCurve":
        return self._combine(other, "**", flipped=True)

    def __neg__(self) -> "PosteriorCurve":
        return self._combine(-1, "*", flipped=True)

    def __abs__(self) -> "PosteriorCurve":
        label = f"|{self.label}|"
        return PosteriorCurve(
            lambda chain, rows: abs(self._batch(chain, rows)), self._shape, self._domain, label
        )


_OPERATORS = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "**": operator.pow,
}


def curve_from_draws(draws: np.ndarray, domain: Domain, label: str) -> PosteriorCurve:
    """Wrap a (chain, draw, *grid) array."""
    return PosteriorCurve(
        lambda chain, rows: draws[chain, rows], (draws.shape[0], draws.shape[1]), domain, label
    )


def _bracketed(label: str) -> str:
    return f"({label})" if any(f" {symbol} " in label for symbol in _OPERATORS) else label


def _quantiles(draws: np.ndarray, levels: np.ndarray) -> np.ndarray:
    """As np.quantile along the last axis, but by a full sort, which NumPy vectorises and is faster."""
    ordered = np.sort(draws, axis=1)
    position = levels * (ordered.shape[1] - 1)
    lower, upper = ordered[:, np.floor(position).astype(int)], ordered[:, np.ceil(position).astype(int)]
    return np.asarray(lower + (upper - lower) * (position % 1)).T
