"""The posterior of one number, such as the height of a peak."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

from ..errors import InputError, require_fraction, require_number
from ..support.argument_help import shared_help

#: NumPy's names for them, by which ``array + curve`` arrives.
SYMBOLS = {np.add: "+", np.subtract: "-", np.multiply: "*", np.true_divide: "/", np.power: "**"}


@shared_help
class PosteriorValue(NDArrayOperatorsMixin):
    """Posterior draws of one number, such as a curve's `PosteriorCurve.average`.

    Arithmetic and NumPy's functions work draw by draw.

    Attributes:
        draws: The draws, as a (chain, draw) array.
        label: What it is the value of.
    """

    def __init__(self, draws: np.ndarray, label: str) -> None:
        self.draws = draws
        self.label = label

    def __repr__(self) -> str:
        lower, upper = self.interval()
        return f"<{self.label}: mean {self.mean():.4g}, 95% interval {lower:.4g} to {upper:.4g}>"

    def mean(self) -> float:
        """The posterior mean.

        Returns:
            A number.
        """
        return float(self.draws.mean())

    def sd(self) -> float:
        """The posterior standard deviation.

        Returns:
            A number.
        """
        return float(self.draws.std(ddof=int(self.draws.size > 1)))

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """The equal-tailed interval.

        Args:
            level: {interval_level}

        Returns:
            Its lower and upper limits.
        """
        lower, upper = np.quantile(self.draws.astype(float), tails(level))
        return float(lower), float(upper)

    def probability(
        self, above: float | None = None, below: float | None = None, beyond: float | None = None
    ) -> float:
        """The probability that all the limits given hold.

        Args:
            above: {above}
            below: {below}
            beyond: {beyond}

        Returns:
            The share of the draws in which they do.
        """
        share = condition(above, below, beyond)(self.draws).mean()
        return np.nan if np.isnan(self.draws).any() else float(share)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.array(self.draws, dtype=dtype, copy=copy)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        if any(hasattr(type(one), "band") for one in inputs):  # a curve takes a value, and not the reverse
            return NotImplemented
        options.pop("out", None)  # so that += makes a new value
        result = getattr(ufunc, method)(*_unwrapped(inputs), **options)
        if getattr(result, "shape", None) != self.draws.shape:
            return result
        labels = (one.label if isinstance(one, PosteriorValue) else str(one) for one in inputs)
        if ufunc in SYMBOLS:
            return PosteriorValue(result, f"({f' {SYMBOLS[ufunc]} '.join(labels)})")
        return PosteriorValue(result, f"{ufunc.__name__}({', '.join(labels)})")

    def __array_function__(self, function: Callable[..., Any], types: Any, args: Any, options: Any) -> Any:
        return function(*_unwrapped(args), **{name: _unwrapped(one) for name, one in options.items()})

    def __bool__(self) -> bool:
        raise InputError("A posterior value is true in some draws only. Its mean() is the probability.")


def _unwrapped(value: Any) -> Any:
    if isinstance(value, list | tuple):
        return type(value)(map(_unwrapped, value))
    return value.draws if isinstance(value, PosteriorValue) else value


def tails(level: float) -> np.ndarray:
    """Return the two quantile levels of an equal-tailed interval."""
    tail = (1 - require_fraction("level", level)) / 2
    return np.array([tail, 1 - tail])


def condition(
    above: float | None, below: float | None, beyond: float | None
) -> Callable[[np.ndarray], np.ndarray]:
    """Return the test that values meet all of these limits."""
    if above is None and below is None and beyond is None:
        raise InputError("probability() needs a limit: above=, below= or beyond=.")
    low = -np.inf if above is None else require_number("above", above)
    high = np.inf if below is None else require_number("below", below)
    size = -np.inf if beyond is None else require_number("beyond", beyond)
    if low >= high or (beyond is not None and size < 0):
        raise InputError("No value meets these limits. Keep above < below; beyond= is a size, not signed.")
    return lambda draws: (draws > low) & (draws < high) & (np.abs(draws) > size)
