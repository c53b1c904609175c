"""A posterior curve: draws of a function on the grid."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.domain import Domain, make_domain
from ..errors import InputError, require_fraction, require_number
from ..limits import crowds_memory, require_memory
from .arithmetic import Arithmetic
from .discoveries import Discoveries, discover
from .joint import band_scores
from .positions import average_weights, position_columns
from .regions import region_table
from .value import PosteriorValue, condition, tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_USUAL_FDR = 0.10
_RATES = ("delta", "threshold", "fdr", "fnr", "sensitivity", "specificity", "auc", "auc10")
_COLUMNS = ("mean", "sd", "lower", "upper", "band_lower", "band_upper")


class PosteriorCurve(Arithmetic):
    """Posterior draws of a curve or image, rebuilt from the fit when first needed.

    Arithmetic with numbers, arrays on the grid and other curves of the same fit works draw by draw.
    Every statistic is NaN outside a mask.
    """

    def __repr__(self) -> str:
        points = " x ".join(map(str, self._domain.shape))
        return f"<PosteriorCurve {self.label}: {self._shape[0]} x {self._shape[1]} draws of {points} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        return (
            curve_from_draws,
            (self.draws, self._domain, self.label, self._freedom),
            {"_range": self._range},
        )

    @property
    def grid(self) -> Any:
        """The positions of the points; for an image, a tuple with an array for each axis."""
        return self._domain.grid

    @property
    def draws(self) -> np.ndarray:
        """All draws, as a read-only (chain, draw, *grid) array."""
        return self._keep()

    def mean(self) -> np.ndarray:
        """The posterior mean at each point."""
        return np.array(self._moments[0])

    def sd(self) -> np.ndarray:
        """The posterior standard deviation at each point."""
        return np.array(self._moments[1])

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The lower and upper limits of the equal-tailed interval at each point."""
        lower, upper = self._quantiles(tails(level))
        return lower, upper

    def band(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The limits of a simultaneous band, which holds the whole curve with this probability.

        It is the mean plus and minus a multiple of the standard deviation, and is wider where the draws
        have rare spikes. Points that never vary have no width, and no say in the multiple.
        """
        multiple = np.quantile(self._largest_deviations, require_fraction("level", level))
        mean, scale = self._moments[0], self._scale
        return np.clip(mean - multiple * scale, *self._range), np.clip(mean + multiple * scale, *self._range)

    def probability(
        self, above: float | None = None, below: float | None = None, beyond: float | None = None
    ) -> np.ndarray:
        """The probability that each point is ``above``, ``below``, or in size ``beyond`` a value.

        Several limits give the probability that all of them hold.
        """
        return self._share(condition(above, below, beyond))

    def simbas(self) -> np.ndarray:
        """At each point, the least error rate at which the simultaneous band leaves out zero.

        It reads like a p-value adjusted for the whole curve, and is 1 at a point that never varies.
        """
        scores = band_scores(self._scores, self._largest_deviations)
        return np.where(np.isnan(self._moments[0]), np.nan, scores)

    def discoveries(self, delta: float, fdr: float = _USUAL_FDR) -> Discoveries:
        """Flag the points larger in size than ``delta``, with an expected share ``fdr`` of errors."""
        if require_number("delta", delta) <= 0:
            raise InputError(
                f"delta is the least size that matters, so it must be above zero, not {delta!r}. "
                "To find where the curve differs from zero at all, leave it out of regions()."
            )
        rate = require_fraction("fdr", fdr)
        return discover(self.probability(beyond=delta), self._varies, float(delta), rate)

    def regions(
        self, delta: float | None = None, fdr: float | None = None, level: float = 0.95
    ) -> pd.DataFrame:
        """A row for each stretch where the curve matters, from ``start`` to ``end`` in the grid's units.

        With ``delta``, these are the `discoveries` at ``fdr`` (by default 0.10), and the table's
        ``attrs`` hold the threshold and the error rates. Otherwise they are where the simultaneous
        band at ``level`` leaves out zero. An image has a start, end and peak along each axis.
        """
        mean, signs = self._moments[0], self._signs(delta, fdr, level)
        if delta is None:
            evidence, facts = {"simbas": self.simbas()}, {"level": level}
        else:
            found = self.discoveries(delta, _USUAL_FDR if fdr is None else fdr)
            evidence, facts = {"probability": found.probability}, {n: getattr(found, n) for n in _RATES}
        table = region_table(self._domain, signs, np.abs(mean), {"estimate": mean} | evidence)
        table.attrs.update(facts)
        return table

    def at(self, position: Any) -> PosteriorValue:
        """The value at a position in the grid's units, interpolated linearly; a tuple for an image."""
        if position is None:
            raise InputError("at() needs a position in the grid's units.")
        weights = average_weights(self._domain, position, position, "The position")
        return self._weighted(weights, f"{self.label} at {position}")

    def average(self, start: Any = None, end: Any = None) -> PosteriorValue:
        """The mean height from ``start`` to ``end``, by the trapezoid rule; for an image, two corners."""
        weights = average_weights(self._domain, start, end)
        span = "" if start is None else f" from {start}"
        return self._weighted(weights, f"average of {self.label}{span}{'' if end is None else f' to {end}'}")

    def apply(self, function: Callable[[np.ndarray], Any]) -> "PosteriorValue | PosteriorCurve":
        """The posterior of a function of one curve, such as ``np.max``.

        A function that returns a number gives a `PosteriorValue`, and one that returns an array gives
        a curve: on the same grid if it has the same shape, and otherwise counted from 0.
        """
        if not callable(function):
            raise InputError(f"apply() takes a function of one curve, such as np.max, not {function!r}.")
        curves = (curve.copy() for batch in self._each_batch() for curve in batch)
        results = [function(next(curves))]
        if crowds_memory(size := 2 * self._count * getattr(results[0], "nbytes", 0)):
            require_memory(size, "Keeping what the function gives for every draw", "Have it return less.")
        results += map(function, curves)
        try:
            values = np.array(results, dtype=float)
            if results[0] is None or not values.size:
                raise ValueError("it returned nothing")
        except (TypeError, ValueError) as error:
            raise InputError(
                f"The function must return a number, or arrays of one shape ({error})."
            ) from error
        name, shape = getattr(function, "__name__", "<unnamed>"), values.shape[1:]
        label = f"{'f' if name.startswith('<') else name}({self.label})"
        if not shape:
            return PosteriorValue(values.reshape(self._shape), label)
        domain = self._domain if shape == self._domain.shape else make_domain(shape, name="index")
        return curve_from_draws(values.reshape(*self._shape, *shape), domain, label, self._freedom)

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each point, with the mean, sd, pointwise interval and simultaneous band."""
        columns = zip(_COLUMNS, [*self._moments, *self.interval(level), *self.band(level)], strict=True)
        positions = position_columns(self._domain, _COLUMNS)
        return pd.DataFrame(positions | {name: values.ravel() for name, values in columns})

    def plot(
        self,
        ax: "Axes | None" = None,
        level: float = 0.95,
        delta: float | None = None,
        fdr: float | None = None,
        shade: bool = True,
        plane: tuple[int, float] | None = None,
    ) -> "Axes":
        """Draw the mean with both bands, shade its `regions`, and return the axes.

        An image shows its mean, with the regions outlined. For a volume, ``plane`` is the number of an
        axis and a position along it; by default the middle of the last axis.
        """
        from ..plots.curves import draw_curve
        from ..plots.images import draw_image

        flagged = self._signs(delta, fdr, level) != 0 if shade else None
        if len(self._domain.shape) > 1:
            return draw_image(ax, self._domain, self.label, self.mean(), "posterior mean", flagged, plane)
        limits = self.interval(level), self.band(level)
        return draw_curve(ax, self._domain, self.label, self.mean(), *limits, level, flagged, delta)

    def plot_probability(
        self,
        delta: float,
        fdr: float = _USUAL_FDR,
        ax: "Axes | None" = None,
        plane: tuple[int, float] | None = None,
    ) -> "Axes":
        """Draw the probability of a size beyond ``delta`` with its threshold, and return the axes."""
        from ..plots.curves import draw_probability
        from ..plots.images import draw_image

        found, quantity = self.discoveries(delta, fdr), f"P(size > {delta:.3g})"
        if len(self._domain.shape) > 1:
            title = f"{self.label}: {quantity}"
            return draw_image(
                ax, self._domain, title, found.probability, quantity, found.flagged, plane, (0, 1)
            )
        parts = found.probability, found.flagged, found.threshold, fdr
        return draw_probability(ax, self._domain, self.label, quantity, *parts)

    def _signs(self, delta: float | None, fdr: float | None, level: float) -> np.ndarray:
        """Return the sign of the mean at the flagged points, and 0 at the others."""
        if delta is not None:
            flagged = self.discoveries(delta, _USUAL_FDR if fdr is None else fdr).flagged
        elif fdr is not None:
            raise InputError(
                "fdr= needs delta=, the least size that matters. Without both, regions come from the "
                "simultaneous band, which level= sets."
            )
        else:
            flagged = self._scores > np.quantile(self._largest_deviations, require_fraction("level", level))
        return np.asarray(np.where(self._moments[0] < 0, -1, 1) * flagged)

    def _weighted(self, weights: np.ndarray, label: str) -> PosteriorValue:
        used = weights > 0
        values = np.concatenate([batch[:, used] @ weights[used] for batch in self._each_batch()])
        return PosteriorValue(values.reshape(self._shape), label)


def curve_from_draws(
    draws: np.ndarray, domain: Domain, label: str, freedom: float = np.inf
) -> PosteriorCurve:
    """Wrap a (chain, draw, *grid) array."""
    return PosteriorCurve(
        lambda chain, rows: draws[chain, rows], (draws.shape[0], draws.shape[1]), domain, label, freedom
    )
