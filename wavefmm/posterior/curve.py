"""A posterior curve: draws of a function on the grid."""

import numbers
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..data.domain import Domain, make_domain
from ..errors import InputError, require_choice, require_fraction, require_number, warn
from ..plots.sketch import Role, Sketch, drawn_as_lines
from ..support.argument_help import shared_help
from ..support.limits import crowds_memory, require_memory
from .arithmetic import combined, elementwise
from .array_functions import array_function
from .discoveries import RULES, Discoveries, discover, discover_apart, p_values_of
from .joint import AT_EACH_POINT, TermTest, band_scores, claims_of, passes_on_its_band
from .other_hypotheses import Hypothesis, Verdict, checked_hypothesis, judged, verdict_table, with_verdict
from .parts import differentiated, windowed
from .peaks import Peak, find_peak
from .positions import average_weights, position_columns
from .regions import region_table
from .scales import UNDONE_BY, Scale
from .stream import DrawStream, Source
from .value import SYMBOLS, PosteriorValue, condition, tails

if TYPE_CHECKING:
    from matplotlib.axes import Axes

USUAL_FDR = 0.10
#: What keeps the band of a function within the values that it can take.
_RANGES = {
    **dict.fromkeys(("exp", "exp2", "sqrt", "square", "absolute", "fabs", "hypot"), (0.0, np.inf)),
    **dict.fromkeys(("sin", "cos", "tanh"), (-1.0, 1.0)),
    **dict.fromkeys(("expit", "ndtr"), (0.0, 1.0)),
}
_RATES = ("delta", "threshold", "fdr", "fnr", "sensitivity", "specificity", "auc", "auc10")
_OPERANDS = DrawStream | PosteriorValue | numbers.Real | np.ndarray | list | pd.Series
_COLUMNS = ("mean", "sd", "lower", "upper", "band_lower", "band_upper")


def _operator(symbol: str, flipped: bool = False) -> Callable[["PosteriorCurve", Any], "PosteriorCurve"]:
    def method(curve: "PosteriorCurve", other: Any) -> Any:
        other = stream_of(other) if isinstance(other, PosteriorCurve) else other
        if not isinstance(other, _OPERANDS):
            return NotImplemented
        result = combined(stream_of(curve), other, symbol, flipped)
        return _wrapped(result)

    return method


@shared_help
class PosteriorCurve:
    """Posterior draws of a curve or image, rebuilt from the fit when first needed.

    Arithmetic with numbers, arrays on the grid and other curves of the same fit works draw by draw, as do
    NumPy's elementwise functions, such as ``np.exp(curve)``. Every statistic is NaN outside a mask. With
    channels, bands and regions hold over all of them at once.

    Attributes:
        label: What it is the curve of, as plots name it.

    Examples:
        >>> import wavefmm as wf
        >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
        >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
        >>> ratio = fit.mean_curve(diet="fish") / fit.mean_curve(diet="corn")
        >>> ratio.probability(above=1.1).shape  # at each point
        (32,)
        >>> lower, upper = ratio.average(29, 32).interval()
    """

    _role: Role = "effect"
    _test: Callable[[float], TermTest] | None = None
    #: If this is an increasing function of another curve: that curve, on which its bands are worked out.
    _origin: "tuple[PosteriorCurve, Scale] | None" = None
    #: Gives the same curve from before shrinkage, if the fit has such draws.
    _unshrunken: "Callable[[], PosteriorCurve] | None" = None

    def __init__(
        self, source: Source, shape: tuple[int, int], domain: Domain, label: str, _freedom: float = np.inf
    ) -> None:
        self.label = label
        self._domain = domain
        self._stream = DrawStream(source, shape, domain, label, _freedom)

    def __repr__(self) -> str:
        points = " x ".join(map(str, self._domain.shape))
        chains, draws = self._stream.shape
        return f"<PosteriorCurve {self.label}: {chains} x {draws} draws of {points} points>"

    def __reduce__(self) -> tuple[Any, ...]:
        stream = self._stream
        return (
            curve_from_draws,
            (self.draws, stream.domain, self.label, stream.freedom, stream.limits),
            {"_role": self._role, "_origin": self._origin},
        )

    __add__ = _operator("+")
    __radd__ = _operator("+", flipped=True)
    __sub__ = _operator("-")
    __rsub__ = _operator("-", flipped=True)
    __mul__ = _operator("*")
    __rmul__ = _operator("*", flipped=True)
    __truediv__ = _operator("/")
    __rtruediv__ = _operator("/", flipped=True)
    __pow__ = _operator("**")
    __rpow__ = _operator("**", flipped=True)

    def __array_ufunc__(self, ufunc: np.ufunc, method: str, *inputs: Any, **options: Any) -> Any:
        name = ufunc.__name__
        if name in ("equal", "not_equal") and method == "__call__":
            return name != "equal"  # as for any two unlike objects
        if method == "reduce" and name in ("maximum", "minimum") and options.get("axis") is None:
            return self.apply(np.nanmax if name == "maximum" else np.nanmin)
        if method != "__call__" or options or ufunc.signature or "d" * ufunc.nin + "->d" not in ufunc.types:
            raise InputError(
                f"np.{name} does not give a posterior curve when used like this. For a function of each "
                "draw, use apply(); for a comparison, probability(); and for the draws themselves, draws."
            )
        operands = [stream_of(one) if isinstance(one, PosteriorCurve) else one for one in inputs]
        if not all(isinstance(one, _OPERANDS) for one in operands):
            return NotImplemented
        if name in UNDONE_BY:
            return back_transformed(self, UNDONE_BY[name], f"{name}({self.label})")
        if ufunc in SYMBOLS:
            flipped = inputs[0] is not self
            result = combined(stream_of(self), operands[not flipped], SYMBOLS[ufunc], flipped)
        else:
            result = elementwise(stream_of(self), ufunc, operands)
        return bounded(_like(result, result.source, result.label), *_RANGES.get(name, (-np.inf, np.inf)))

    def __array_function__(self, function: Any, types: Any, arguments: Any, options: Any) -> Any:
        return array_function(self, function, arguments, options)

    def __neg__(self) -> "PosteriorCurve":
        return -1 * self

    def __abs__(self) -> "PosteriorCurve":
        stream = self._stream
        return _like(stream, lambda chain, rows: abs(stream.batch(chain, rows)), f"|{self.label}|")

    @property
    def grid(self) -> Any:
        """The positions of the points; for an image, a tuple with an array for each axis."""
        return self._domain.grid

    @property
    def channels(self) -> list[str]:
        """The names of the channels, in the order of their axis. It is empty if there are none."""
        return list(self._domain.channels.names) if self._domain.channels else []

    def channel(self, name: str) -> "PosteriorCurve":
        """One channel's curve.

        Args:
            name: One of `channels`.

        Returns:
            A `PosteriorCurve`. Its draws pair up with the other channels', and its band is for this one
            alone.
        """
        if self._origin and self.channels:
            return _through_origin(self, f"{self.label} in {name}", lambda origin: origin.channel(name))
        stream = self._stream
        channels = self._domain.channels
        if channels is None:
            raise InputError(f"{self.label} has no channels. They come from channels= or cbind() in the fit.")
        number = channels.number(name)

        source = stream.reduced(lambda values: values.take(number, channels.axis + 1))
        label = f"{self.label} in {channels.names[number]}"
        domain = self._domain.of_channel(number)
        curve = bounded(PosteriorCurve(source, stream.shape, domain, label, stream.freedom), *stream.limits)
        curve._stream.quantity = stream.quantity
        return _with_unshrunken_part(self, drawn_as(self._role, curve), lambda whole: whole.channel(name))

    @property
    def draws(self) -> np.ndarray:
        """All draws, as a read-only ``(chain, draw, *grid)`` array."""
        return self._stream.keep()

    def mean(self) -> np.ndarray:
        """The posterior mean at each point.

        Returns:
            An array on the grid.
        """
        return np.array(direct() if (direct := self._stream.direct_mean) else self._stream.moments[0])

    def sd(self) -> np.ndarray:
        """The posterior standard deviation at each point.

        Returns:
            An array on the grid.
        """
        return np.array(self._stream.moments[1])

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The equal-tailed interval at each point on its own. To look along the curve, use `band`.

        Args:
            level: {interval_level}

        Returns:
            The lower and upper limits, as arrays on the grid.
        """
        lower, upper = self._stream.quantiles(tails(level))
        return lower, upper

    def band(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """A simultaneous band, which holds the whole curve at once.

        It is the mean plus and minus a multiple of the standard deviation, and is wider where the draws have
        rare spikes. Points that never vary have no width, and no say in the multiple.

        Args:
            level: The probability that it holds the whole curve.

        Returns:
            The lower and upper limits, as arrays on the grid.
        """
        if self._origin:
            return verdict_of(self, Hypothesis(), level).band
        multiple = np.quantile(self._stream.largest_deviations, require_fraction("level", level))
        mean = self._stream.moments[0]
        scale = self._stream.scale
        lower, upper = np.clip([mean - multiple * scale, mean + multiple * scale], *self._stream.limits)
        return lower, upper

    def probability(
        self, above: float | None = None, below: float | None = None, beyond: float | None = None
    ) -> np.ndarray:
        """The probability at each point that all the limits given hold.

        Args:
            above: {above}
            below: {below}
            beyond: {beyond}

        Returns:
            An array on the grid.
        """
        return self._stream.share(condition(above, below, beyond))

    def simbas(self) -> np.ndarray:
        """At each point, the least error rate at which the simultaneous band leaves out zero.

        It reads like a p-value adjusted for the whole curve, and is 1 at a point that never varies. The
        ratios of `Fit.pairs` are judged against 1.

        Returns:
            An array on the grid, of these simultaneous band scores.
        """
        if self._origin:
            return verdict_of(self, hypothesis_of(self), 0.95).simbas
        scores = band_scores(self._stream.scores, self._stream.largest_deviations)
        return np.where(np.isnan(self._stream.moments[0]), np.nan, scores)

    def discoveries(self, delta: float, fdr: float = USUAL_FDR, *, rule: str = "screened") -> Discoveries:
        """Flag the points that are larger in size than ``delta``, at a false discovery rate.

        Args:
            delta: {least_size}
            fdr: {rate}
            rule: {rule}

        Returns:
            A `Discoveries`, with the ``flagged`` points and the error rates to expect.
        """
        if require_number("delta", delta) <= 0:
            raise InputError(
                f"delta is the least size that matters, so it must be above zero, not {delta!r}. "
                "To find where the curve differs from zero at all, leave it out of regions()."
            )
        hypothesis_of(self, by_rate=True)  # which refuses a ratio
        rate = require_fraction("fdr", fdr)
        require_choice("rule", rule, RULES)
        p_values = p_values_of(self._stream) if rule == "screened" else None
        parts = self.probability(beyond=delta), self._stream.varies, float(delta), rate, p_values
        return (
            discover_apart(*parts, self._domain.channels.axis) if self._domain.channels else discover(*parts)
        )

    def regions(
        self,
        delta: float | None = None,
        fdr: float | None = None,
        level: float = 0.95,
        *,
        rule: str = "screened",
        null: float | None = None,
        alternative: str = "two-sided",
        within: float | None = None,
    ) -> pd.DataFrame:
        """The stretches where the curve matters.

        Without ``delta``, they are where the simultaneous band leaves out zero. A `Fit.effect` gives the
        verdict of its `Fit.test`: no region unless that passes, and if the band then finds none, the
        stretches where the test found the most. The column ``claim`` says which kind each is.

        Args:
            delta: {delta}
            fdr: {fdr}
            level: {band_level}
            rule: {rule}
            null: {null}
            alternative: {alternative}
            within: {margin}

        Returns:
            A table with a row for each stretch, from ``start`` to ``end`` in the grid's units, with the
            ``estimate`` at its ``peak``. An image has a start, end and peak along each axis. With ``delta``,
            the table's ``attrs`` hold the threshold and the error rates of the `discoveries`. With another
            hypothesis, they hold it in words, and the ``error_rate``: the most chance of any false claim.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
            >>> large = fit.contrast({"diet": 1, "diet:time": 12}).regions(delta=1.0, fdr=0.10)
            >>> list(large)
            ['start', 'end', 'points', 'peak', 'estimate', 'probability']
        """
        require_choice("rule", rule, RULES)
        hypothesis = hypothesis_of(self, null, alternative, within, (delta, fdr) != (None, None))
        if not hypothesis.is_usual:
            return verdict_table(self._stream, verdict_of(self, hypothesis, level), hypothesis, level)
        if self._origin and null is None and delta is None and self._stream.limits[0] >= 0:
            warn(
                f"{self.label} cannot be negative, so it is above zero everywhere. For a ratio, give null=1."
            )
        mean = self._stream.moments[0]
        if delta is None:
            signs, claims = _nonzero(self, fdr, level)
            evidence = {"simbas": self.simbas(), "claim": claims}
            facts = {"level": level}
        else:
            found = self.discoveries(delta, USUAL_FDR if fdr is None else fdr, rule=rule)
            signs = np.where(mean < 0, -1, 1) * found.flagged
            evidence = {"probability": found.probability}
            facts = {name: getattr(found, name) for name in _RATES}
        table = region_table(self._domain, signs, np.abs(mean), {"estimate": mean} | evidence)
        table.attrs.update(facts)
        return table

    def at(self, position: Any) -> PosteriorValue:
        """The value at one position, interpolated linearly.

        Args:
            position: In the grid's units; for an image, a tuple.

        Returns:
            A `PosteriorValue`.
        """
        if position is None:
            raise InputError("at() needs a position in the grid's units.")
        weights = average_weights(self._domain, position, position, "The position")
        return self._weighted(weights, f"{self.label} at {position}")

    def average(self, start: Any = None, end: Any = None) -> PosteriorValue:
        """The mean height over a stretch, by the trapezoid rule.

        Args:
            start: {start}
            end: {end}

        Returns:
            A `PosteriorValue`.
        """
        weights = average_weights(self._domain, start, end)
        span = "" if start is None else f" from {start}"
        return self._weighted(weights, f"average of {self.label}{span}{'' if end is None else f' to {end}'}")

    def window(self, start: Any = None, end: Any = None) -> "PosteriorCurve":
        """A part of the curve. Its band allows for that part alone, so choose it before seeing the data.

        Args:
            start: {start}
            end: {end}

        Returns:
            A `PosteriorCurve` on the points from ``start`` to ``end``.
        """
        if self._origin:
            return _through_origin(self, self.label, lambda origin: origin.window(start, end))
        part = drawn_as(self._role, _wrapped(windowed(stream_of(self), start, end)))
        return _with_unshrunken_part(self, part, lambda whole: whole.window(start, end))

    def derivative(self) -> "PosteriorCurve":
        """The slope at each point, by central differences in the grid's units. It is not smoothed.

        Returns:
            A `PosteriorCurve`, which is NaN beside a point that a mask leaves out.
        """
        return _wrapped(differentiated(stream_of(self)))

    def peak(self, start: Any = None, end: Any = None, kind: str = "max") -> Peak:
        """The height and position of the highest or lowest point of a stretch.

        The largest value of a rough draw is too large. So the draws are smoothed as far as their noise calls
        for, and the bias that remains is taken off. Shrinkage lowers a narrow peak, so that of an effect,
        a contrast or a mean is taken before it. Peaks of one fit can be subtracted, draw by draw.

        Args:
            start: Where the stretch starts, in the grid's units; by default, at the first point.
            end: Where it ends; by default, at the last point.
            kind: "max", or "min" for a trough.

        Returns:
            A `Peak`, whose ``height`` and ``position`` are each a `PosteriorValue`.

        Examples:
            >>> import wavefmm as wf
            >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
            >>> means = wf.fit("y ~ diet + (1|rat)", crypts, seed=1).means("diet")
            >>> gain = means["fish"].peak().height - means["corn"].peak().height
            >>> lower, upper = gain.interval()
        """
        draws = stream_of(self._unshrunken() if self._unshrunken else self)
        return find_peak(replace(draws, label=self.label), start, end, kind)

    def apply(self, function: Callable[[np.ndarray], Any]) -> "PosteriorValue | PosteriorCurve":
        """The posterior of any feature of the curve, such as its area above zero. For a peak, use `peak`.

        Args:
            function: Is called with each draw, as an array on the grid.

        Returns:
            A `PosteriorValue` if the function returns a number. If it returns an array, a curve. That is on
            the same grid if it has the same shape, and otherwise counts from 0.
        """
        if not callable(function):
            raise InputError(f"apply() takes a function of one curve, such as np.max, not {function!r}.")
        curves = (curve.copy() for batch in self._stream.each_batch() for curve in batch)
        results = [function(next(curves))]
        if crowds_memory(size := 2 * self._stream.count * getattr(results[0], "nbytes", 0)):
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
        name = getattr(function, "__name__", "<unnamed>")
        shape = values.shape[1:]
        label = f"{'f' if name.startswith('<') else name}({self.label})"
        if not shape:
            return PosteriorValue(values.reshape(self._stream.shape), label)
        domain = self._domain if shape == self._domain.shape else make_domain(shape, name="index")
        return curve_from_draws(
            values.reshape(*self._stream.shape, *shape), domain, label, self._stream.freedom
        )

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The estimate and its uncertainty, as a table to export or plot.

        Args:
            level: {level}

        Returns:
            A table with a row for each point. It has the ``mean`` and ``sd``, the pointwise ``lower`` and
            ``upper``, and the simultaneous ``band_lower`` and ``band_upper``.
        """
        columns = zip(
            _COLUMNS, [*self._stream.moments, *self.interval(level), *self.band(level)], strict=True
        )
        positions = position_columns(self._domain, _COLUMNS)
        return pd.DataFrame(positions | {name: values.ravel() for name, values in columns})

    def plot(
        self,
        ax: Any = None,
        level: float = 0.95,
        delta: float | None = None,
        fdr: float | None = None,
        shade: bool = True,
        plane: tuple[int, float] | None = None,
        *,
        null: float | None = None,
        alternative: str = "two-sided",
        within: float | None = None,
    ) -> Any:
        """Draw the mean with its pointwise interval and simultaneous band, and shade its `regions`.

        An image shows its mean, with the regions outlined. Channels have a panel each. More than 12 channels
        of curves, or any that are given a single ``ax``, make one map of channel by position.

        Args:
            ax: {axes}
            level: {level}
            delta: {delta}
            fdr: {fdr}
            shade: Whether to mark the regions.
            plane: For a volume, the number of an axis and a position along it; by default, the middle of the
                last axis.
            null: {null}
            alternative: {alternative}
            within: {margin}

        Returns:
            The axes, or an array of them if there are several panels.
        """
        from ..plots.arranging import panels_of
        from ..plots.layout import show

        sketch = sketch_of(self, level, delta, fdr, shade, null=null, alternative=alternative, within=within)
        row = panels_of(sketch, plane=plane, single=ax is not None and np.size(ax) == 1)
        return self._one_or_all(show([row], ax, key=False))

    def plot_probability(
        self,
        delta: float,
        fdr: float = USUAL_FDR,
        ax: "Axes | None" = None,
        plane: tuple[int, float] | None = None,
    ) -> Any:
        """Draw the probability that the curve is larger in size than ``delta``, with its threshold.

        Args:
            delta: {least_size}
            fdr: {rate}
            ax: {axes}
            plane: {plane}

        Returns:
            The axes, or an array of them if there are several panels.
        """
        from ..plots.probabilities import show_probability

        found = self.discoveries(delta, fdr)
        probability = found.probability
        band = (probability, probability) if drawn_as_lines(self._domain) else None
        sketch = Sketch(
            self.label, self._domain, probability, np.ones_like(probability), band=band, flagged=found.flagged
        )
        return self._one_or_all(show_probability(sketch, f"P(size > {delta:.3g})", fdr, ax, plane))

    def _one_or_all(self, axes: np.ndarray) -> Any:
        return axes if len(axes) == len(self.channels) else axes[0]

    def _weighted(self, weights: np.ndarray, label: str) -> PosteriorValue:
        used = weights > 0
        values = np.concatenate([batch[:, used] @ weights[used] for batch in self._stream.each_batch()])
        return PosteriorValue(values.reshape(self._stream.shape), label)


def stream_of(curve: PosteriorCurve) -> DrawStream:
    """The package's own way to a curve's draws and statistics."""
    curve._stream.label = curve.label  # which a user may have changed
    return curve._stream


def _like(stream: DrawStream, source: Source, label: str) -> PosteriorCurve:
    return PosteriorCurve(source, stream.shape, stream.domain, label, stream.freedom)


def _wrapped(stream: DrawStream) -> PosteriorCurve:
    curve = _like(stream, stream.source, stream.label)
    curve._stream = stream
    return curve


def bounded(curve: PosteriorCurve, lowest: float, highest: float = np.inf) -> PosteriorCurve:
    """Keep a curve's bands within the values that it can take."""
    curve._stream.limits = lowest, highest
    return curve


def curve_from_draws(
    draws: np.ndarray, domain: Domain, label: str, freedom: float = np.inf, limits: Any = (-np.inf, np.inf)
) -> PosteriorCurve:
    """Wrap a (chain, draw, *grid) array."""
    shape = len(draws), draws.shape[1]
    return bounded(PosteriorCurve(lambda c, rows: draws[c, rows], shape, domain, label, freedom), *limits)


def flagged_signs(curve: PosteriorCurve, delta: float | None, fdr: float | None, level: float) -> np.ndarray:
    """Return the sign of the curve at the flagged points, and 0 at the others."""
    if delta is None:
        return _nonzero(curve, fdr, level)[0]
    flagged = curve.discoveries(delta, USUAL_FDR if fdr is None else fdr).flagged
    return np.asarray(np.where(curve._stream.moments[0] < 0, -1, 1) * flagged)


def _nonzero(curve: PosteriorCurve, fdr: float | None, level: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the sign where the curve differs from zero, and the kind of claim that is made at each point."""
    if fdr is not None:
        raise InputError(
            "fdr= needs delta=, the least size that matters. Without both, regions come from the "
            "simultaneous band, which level= sets."
        )
    if curve._origin:
        verdict = verdict_of(curve, hypothesis_of(curve), level)
        return verdict.signs, verdict.claims
    stream = curve._stream
    require_fraction("level", level)
    if curve._test and not passes_on_its_band(stream, level):
        return claims_of(curve._test(level))
    flagged = stream.scores > np.quantile(stream.largest_deviations, level)
    return np.where(stream.moments[0] < 0, -1, 1) * flagged, np.full(flagged.shape, AT_EACH_POINT, object)


def back_transformed(curve: PosteriorCurve, scale: Scale, label: str) -> PosteriorCurve:
    """Return a curve taken back from a model's scale. Its bands and tests are still made on that scale."""
    stream = curve._stream
    result = _like(stream, lambda chain, rows: scale.from_model(stream.batch(chain, rows)), label)
    result._origin = curve, scale
    result._stream.quantity = scale.quantity
    return bounded(result, *scale.limits)


def _through_origin(
    curve: PosteriorCurve, label: str, part: Callable[[PosteriorCurve], PosteriorCurve]
) -> PosteriorCurve:
    assert curve._origin is not None
    origin, scale = curve._origin
    return drawn_as(curve._role, back_transformed(part(origin), scale, label))


def hypothesis_of(
    curve: PosteriorCurve,
    null: float | None = None,
    alternative: str = "two-sided",
    within: float | None = None,
    by_rate: bool = False,
) -> Hypothesis:
    """Return what is asked of a curve, with its usual null if none is given."""
    usual_null = curve._origin[1].null if curve._origin else 0.0
    return checked_hypothesis(usual_null if null is None else null, alternative, within, by_rate)


def verdict_of(curve: PosteriorCurve, hypothesis: Hypothesis, level: float) -> Verdict:
    """Return where a hypothesis holds. A ratio differs from 1 just where its logarithm does from zero."""
    origin, scale = curve._origin or (curve, Scale(()))
    verdict = judged(origin._stream, scale, hypothesis, level)
    if origin._test and not (hypothesis.side or hypothesis.margin or scale.to_model(hypothesis.null)):
        signs, claims = _nonzero(origin, None, level)
        return verdict._replace(signs=signs, claims=claims)
    return verdict


def with_unshrunken(curve: PosteriorCurve, unshrunken: Callable[[], PosteriorCurve]) -> PosteriorCurve:
    """Return the curve, whose peaks are from now on those of its draws from before shrinkage."""
    curve._unshrunken = unshrunken
    return curve


def _with_unshrunken_part(
    whole: PosteriorCurve, part: PosteriorCurve, take: Callable[[PosteriorCurve], PosteriorCurve]
) -> PosteriorCurve:
    unshrunken = whole._unshrunken
    return with_unshrunken(part, lambda: take(unshrunken())) if unshrunken else part


def tested_by(test: Callable[[float], TermTest], curve: PosteriorCurve) -> PosteriorCurve:
    """Return the curve, whose regions are from now on those of this test at each level."""
    curve._test = test
    return curve


def drawn_as(role: Role, curve: PosteriorCurve) -> PosteriorCurve:
    curve._role = role
    return curve


def sketch_of(
    curve: PosteriorCurve,
    level: float,
    delta: float | None = None,
    fdr: float | None = None,
    shade: bool = True,
    pointwise: bool = True,
    **asked: Any,
) -> Sketch:
    """Return what a plot needs. ``asked`` has any other hypothesis, as `hypothesis_of` takes it."""
    hypothesis = hypothesis_of(curve, **asked, by_rate=(delta, fdr) != (None, None))
    if hypothesis.is_usual:
        return _sketch_against_zero(curve, level, delta, fdr, shade, pointwise)
    plain = _sketch_against_zero(curve, level, None, None, False, pointwise)
    return with_verdict(plain, verdict_of(curve, hypothesis, level), hypothesis, shade)


def _sketch_against_zero(
    curve: PosteriorCurve, level: float, delta: float | None, fdr: float | None, shade: bool, pointwise: bool
) -> Sketch:
    """That a height, or anything that cannot be negative, differs from zero is no finding to shade."""
    stream = stream_of(curve)
    role = curve._role
    lines = drawn_as_lines(curve._domain)
    if role == "lone intercept":
        role = "height" if flagged_signs(curve, None, None, level)[stream.varies].all() else "effect"
    if role != "surface" and (stream.limits[0] >= 0 or not shade):
        role = "height"
    shade = shade and (role != "height" or (delta, fdr) != (None, None))
    flagged = flagged_signs(curve, delta, fdr, level) != 0 if shade else None
    limits = curve.interval(level) if lines and pointwise else None, curve.band(level) if lines else None
    return Sketch(
        curve.label,
        stream.domain,
        curve.mean(),
        curve.sd(),
        level,
        *limits,
        flagged,
        delta,
        role,
        stream.quantity,
    )


def shifted(curve: PosteriorCurve, offset: float) -> PosteriorCurve:
    """Add a number, and keep the label."""
    if not offset:
        return curve
    moved = curve + float(offset)
    moved.label = curve.label
    return moved
