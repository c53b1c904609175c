"""The height and position of a peak, without the bias of a maximum over noise."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ..data.warping import vertex
from ..errors import InputError, require_choice, warn
from .positions import indices_between, written
from .stream import DrawStream
from .value import PosteriorValue

#: Bandwidths are in points. The narrowest leaves the curve all but as it is.
_NARROWEST = 0.5
_WIDEST = 64
_BANDWIDTHS = 16
_DRAWS_FOR_RISK = 200
#: An interval allows for variance and not for bias, so it needs less smoothing than the best estimate does.
_UNDERSMOOTHING = 0.65


@dataclass(frozen=True, eq=False, repr=False)
class Peak:
    """The highest or lowest point of a stretch of a curve.

    Attributes:
        height: The curve's value there.
        position: Where it is, in the grid's units. It may lie between two points.
    """

    height: PosteriorValue
    position: PosteriorValue

    def __repr__(self) -> str:
        return f"{self.height!r}\n{self.position!r}"


def find_peak(stream: DrawStream, start: object, end: object, kind: str) -> Peak:
    """Return the peak of each smoothed draw, with the heights corrected for the bias of a maximum."""
    require_choice("kind", kind, ["max", "min"])
    sign = 1 if kind == "max" else -1
    window = _searched_points(stream, start, end)
    grid = stream.domain.grid
    near = _unbroken_around(stream, window)
    draws = sign * stream.at_points(near).reshape(len(near), -1)
    smooth = (_best_smoother(grid[near], draws, window - near[0]) @ draws).T
    indices, heights = vertex(smooth)
    heights = _without_bias(heights, smooth)
    positions = np.interp(indices, np.arange(len(window)), grid[window])
    name = "peak" if kind == "max" else "trough"
    if np.mean((indices == 0) | (indices == len(window) - 1)) > 0.5:
        warn(
            f"The {name} of {stream.label} is at an end of the stretch from {written(grid[window[0]])} to "
            f"{written(grid[window[-1]])}, so the curve may not turn there. Try a wider stretch."
        )
    heights = np.clip(sign * heights, *stream.limits)
    return Peak(
        PosteriorValue(heights.reshape(stream.shape), f"{name} height of {stream.label}"),
        PosteriorValue(positions.reshape(stream.shape), f"{name} position of {stream.label}"),
    )


def _without_bias(heights: np.ndarray, draws: np.ndarray) -> np.ndarray:
    """Return the maxima of (draws, points), corrected as in a bootstrap.

    Draws stand to the posterior mean as that mean stands to the truth. So if their maxima exceed its maximum
    by b on average, it exceeds the true one by about b, and the draws are 2b too high. That correction errs
    by about its own size, which is added to the error of the curve at its peak.
    """
    mean = draws.mean(axis=0)
    bias = heights.mean() - vertex(mean[None])[1][0]
    if not (sd := heights.std()):
        return heights
    wanted_sd = np.hypot(max(sd, draws[:, mean.argmax()].std()), bias)
    return np.asarray(heights.mean() - 2 * bias + (heights - heights.mean()) * wanted_sd / sd)


def _searched_points(stream: DrawStream, start: object, end: object) -> np.ndarray:
    domain = stream.domain
    if domain.channels:
        raise InputError(
            f"This curve has channels. Choose one first, with channel({domain.channels.names[0]!r})."
        )
    if len(domain.shape) > 1:
        raise InputError("peak() works on curves, not images. regions() gives the peak of each region.")
    window = indices_between(domain, start, end)[0]
    if len(window) < 3:
        raise InputError("A peak needs a stretch of three points or more. Widen it, or use at().")
    if not np.isfinite(stream.moments[0][window]).all():
        raise InputError("The curve has no value at some points of that stretch. Choose one without a gap.")
    return window


def _unbroken_around(stream: DrawStream, window: np.ndarray) -> np.ndarray:
    """Return the window with the points on each side that the smoother can reach, as far as any gap."""
    gaps = np.flatnonzero(~np.isfinite(stream.moments[0]))
    reach = min(len(window), 3 * _WIDEST)
    first = max(window[0] - reach, gaps[gaps < window[0]].max(initial=-1) + 1)
    end = min(window[-1] + reach + 1, gaps[gaps > window[-1]].min(initial=stream.domain.size))
    return np.arange(first, end)


def _best_smoother(grid: np.ndarray, draws: np.ndarray, window: np.ndarray) -> sparse.csr_array:
    """Return the smoother from (points, draws) to the window, with its bandwidth from Stein's risk estimate.

    With a mean m of covariance V, the squared error of S m is estimated without bias, but for a constant, by
    |S m - m|^2 + 2 trace(S V). It is summed over the top of the peak, where the bias matters.
    """
    mean = draws.mean(axis=1)
    errors = draws[:, :: max(1, draws.shape[1] // _DRAWS_FOR_RISK)] - mean[:, None]
    bandwidths = np.geomspace(_NARROWEST, np.clip(len(window) / 4, 1, _WIDEST), _BANDWIDTHS)
    estimates = []
    risks = []
    for bandwidth in bandwidths:
        smoother = _local_quadratic(grid, window, bandwidth)
        estimates.append(smoother @ mean)
        optimism = ((smoother @ errors) * errors[window]).mean(axis=1)
        risks.append((estimates[-1] - mean[window]) ** 2 + 2 * optimism)
    pilot = estimates[int(np.sum(risks, axis=1).argmin())]
    weights = pilot - pilot.min()
    best = bandwidths[int((np.array(risks) @ weights).argmin())]
    return _local_quadratic(grid, window, max(_NARROWEST, _UNDERSMOOTHING * best))


def _local_quadratic(grid: np.ndarray, window: np.ndarray, bandwidth: float) -> sparse.csr_array:
    """Return the matrix that fits a parabola about each point of the window, with Gaussian weights.

    Unlike a moving average, it does not flatten a peak that is close to a parabola.
    """
    reach = int(np.ceil(3 * bandwidth))
    offsets = np.arange(-reach, reach + 1)
    neighbours = window[:, None] + offsets
    on_grid = (neighbours >= 0) & (neighbours < len(grid))
    neighbours = np.clip(neighbours, 0, len(grid) - 1)
    distances = grid[neighbours] - grid[window, None]
    distances /= np.abs(distances).max(axis=1, keepdims=True)
    powers = distances[..., None] ** np.arange(3)
    weighted = powers * (on_grid * np.exp(-0.5 * (offsets / bandwidth) ** 2))[..., None]
    rows = np.linalg.solve(weighted.swapaxes(1, 2) @ powers, weighted.swapaxes(1, 2))[:, 0]
    places = np.repeat(np.arange(len(window)), len(offsets)), neighbours.ravel()
    return sparse.csr_array((rows.ravel(), places), shape=(len(window), len(grid)))
