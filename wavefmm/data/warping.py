"""Find the warps of time that line curves up, and apply them.

Curves are (curves, channels, points), and all channels of a curve share its warp. A warp gives, for each
point of the aligned curve, the position on the original curve that it is read from.
"""

import math

import numpy as np
import scipy  # its fft is loaded at first use

from ..support.kernels import kernel

#: Elastic warps are searched on at most this many evenly spaced points, at a cost of its square.
_MOST_POINTS = 201
_FEWEST_POINTS = 101
_LONGEST_STEP = 5
#: The moves of the search, as points along the template and along the curve. Their ratio is the warp's slope.
_STEPS = np.array(
    [
        (across, along)
        for across in range(1, _LONGEST_STEP + 1)
        for along in range(1, _LONGEST_STEP + 1)
        if math.gcd(across, along) == 1
    ]
)
_COARSE_ROUNDS = 3
_FINE_ROUNDS = 4
#: A fine round moves a warp by up to 32 sixteenths of a point, and its slope by up to 6 sixteenths.
_FINE_STEP = 1 / 16
_FINE_REACH = 32
_FINE_TURN = 6
_SHIFT_ROUNDS = 4
#: The cost of stretching, against a template of unit norm. It keeps a warp straight where a curve is flat.
_STIFFNESS = 0.05
#: The largest shift, as a share of the curve.
_LARGEST_SHIFT = 0.3


def warped(curves: np.ndarray, grid: np.ndarray, warps: np.ndarray) -> np.ndarray:
    """Return each curve read at its warp, by linear interpolation. Past either end, the end value is held."""
    place = np.interp(warps, grid, np.arange(len(grid)))[:, None]
    # Rounding must not let a missing point spread to a neighbour that is read exactly.
    place = np.round(place, 9)
    below = np.take_along_axis(curves, np.floor(place).astype(int), axis=2)
    above = np.take_along_axis(curves, np.ceil(place).astype(int), axis=2)
    return np.asarray(below + (above - below) * (place % 1))


def landmark_warps(landmarks: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the piecewise linear warps that bring each landmark to its mean position, and fix the ends."""
    targets = np.concatenate([grid[:1], landmarks.mean(axis=0), grid[-1:]])
    return np.array([np.interp(grid, targets, [grid[0], *row, grid[-1]]) for row in landmarks])


def shift_warps(curves: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the warps that slide each curve to its best match with the mean. The shifts average zero."""
    even = np.linspace(grid[0], grid[-1], len(grid))
    values = _on_one_scale(_smoothed(_resampled(curves, grid, even))[0])
    template = values.mean(axis=0)
    for _ in range(_SHIFT_ROUNDS):
        shifts = _best_lags(values, template) * (even[1] - even[0])
        shifts -= shifts.mean()
        template = warped(values, even, even + shifts[:, None]).mean(axis=0)
    return np.asarray(grid + shifts[:, None])


def elastic_warps(curves: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the warps that match the curves' square-root slopes (Srivastava and others, 2011).

    That distance is the same however both curves are warped, so a warp gains nothing by squeezing away a
    difference in height. The warps fix both ends, and average to no warp.
    """
    unit = (grid - grid[0]) / (grid[-1] - grid[0])
    even = np.linspace(0, 1, len(grid))
    search = np.linspace(0, 1, int(np.clip(len(grid), _FEWEST_POINTS, _MOST_POINTS)))
    smooth, slope_noise = _smoothed(_resampled(curves, unit, even))
    roots = _root_slopes(smooth, slope_noise, even, search)
    distances = ((roots - roots.mean(axis=0)) ** 2).sum(axis=(1, 2))
    template = roots[distances.argmin()]  # the mean is too blurred to start from
    last = len(search) - 1
    warps = np.tile(search, (len(roots), 1))
    for number in range(_COARSE_ROUNDS + _FINE_ROUNDS):
        if number < _COARSE_ROUNDS:
            paths = [_best_path(template, root, _STEPS, _STIFFNESS) for root in roots]
        else:
            paths = [
                _refined_path(template, *pair, _STIFFNESS) for pair in zip(roots, last * warps, strict=True)
            ]
        warps = _centred(_without_staircase(np.array(paths) / last), search)
        stretch = np.sqrt(np.gradient(warps, search, axis=1))
        template = (warped(roots, search, warps) * stretch[:, None]).mean(axis=0)
    on_grid = np.array([np.interp(unit, search, warp) for warp in warps])
    found = grid[0] + on_grid * (grid[-1] - grid[0])
    found[:, [0, -1]] = grid[[0, -1]]  # exactly, so that a fit sees that the ends never move
    return np.asarray(found)


def _resampled(curves: np.ndarray, grid: np.ndarray, positions: np.ndarray) -> np.ndarray:
    """Return the curves at other positions, with gaps bridged. A channel with no values is flat."""
    result = np.zeros((*curves.shape[:2], len(positions)))
    for index in np.ndindex(curves.shape[:2]):
        if (seen := ~np.isnan(curves[index])).any():
            result[index] = np.interp(positions, grid[seen], curves[index][seen])
    return result


def _smoothed(curves: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return evenly spaced curves without their noise, and the sd of the noise left in each channel's steps.

    It is a smoothing spline in the cosine basis, whose penalty is chosen for each channel by generalised
    cross-validation.
    """
    points = curves.shape[2]
    coefficients = scipy.fft.dct(curves, norm="ortho")
    energy = (coefficients**2).mean(axis=0)
    step_gain = 2 - 2 * np.cos(np.pi * np.arange(points) / points)
    penalties = np.geomspace(1e-3, (points / 16) ** 6 + 1, 60)
    kept = 1 / (1 + penalties[:, None] * step_gain**3)
    lost = energy @ ((1 - kept) ** 2).T
    freedom = (1 - kept).sum(axis=1)
    best = (lost / freedom**2).argmin(axis=1)
    noise_variance = lost[np.arange(len(best)), best] / freedom[best]
    step_noise = np.sqrt(noise_variance * (kept[best] ** 2 * step_gain).mean(axis=1))
    return scipy.fft.idct(coefficients * kept[best], norm="ortho"), step_noise


def _on_one_scale(curves: np.ndarray) -> np.ndarray:
    """Return the curves with each channel at unit spread, so that its units do not set its say."""
    spread = np.sqrt(curves.var(axis=2).mean(axis=0))
    return np.asarray(curves / np.where(spread > 0, spread, 1)[:, None])


def _root_slopes(
    curves: np.ndarray, step_noise: np.ndarray, grid: np.ndarray, search: np.ndarray
) -> np.ndarray:
    """Return slope / sqrt(|slope|) at the ``search`` points, with a mean square of about 1 for each curve."""
    steps = np.gradient(curves, axis=2)
    # The square root would magnify the wiggles that noise leaves on a flat stretch.
    softened = np.sqrt(np.hypot(steps, 3 * step_noise[:, None]))
    roots = np.divide(steps, softened, out=np.zeros_like(steps), where=softened > 0)
    # A channel counts by its share of signal, whatever its units.
    size = np.sqrt((softened**2).mean(axis=(0, 2)))
    roots = _resampled(roots / np.where(size > 0, size, 1)[:, None], grid, search)
    norms = np.sqrt((roots**2).sum(axis=1).mean(axis=1))
    return np.asarray(roots / np.where(norms > 0, norms, 1)[:, None, None])


def _best_lags(curves: np.ndarray, template: np.ndarray) -> np.ndarray:
    """Return the lag, in points, at which each curve is most correlated with the template."""
    points = curves.shape[2]
    reach = max(1, int(_LARGEST_SHIFT * points))
    padded = np.pad(curves, ((0, 0), (0, 0), (reach, reach)), mode="edge")
    length = padded.shape[2]

    def sliding_sums(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        products = scipy.fft.rfft(values) * np.conj(scipy.fft.rfft(weights, length))
        return np.asarray(scipy.fft.irfft(products, length)[..., : 2 * reach + 1])

    padded = padded - padded.mean(axis=2, keepdims=True)
    ones = np.ones(points)
    covariance = sliding_sums(padded, template - template.mean(axis=1, keepdims=True)).sum(axis=1)
    variance = (sliding_sums(padded**2, ones) - sliding_sums(padded, ones) ** 2 / points).sum(axis=1)
    varies = variance > 1e-12 * points
    match = np.where(varies, covariance / np.sqrt(np.where(varies, variance, 1)), 0)
    return np.where(np.ptp(match, axis=1) > 0, vertex(match)[0] - reach, 0)


def vertex(values: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Return the fractional index and the height of each row's maximum, from a three-point parabola."""
    rows = np.arange(len(values))
    top = values.argmax(axis=1)
    before = values[rows, np.maximum(top - 1, 0)]
    after = values[rows, np.minimum(top + 1, values.shape[1] - 1)]
    bend = before - 2 * values[rows, top] + after
    interior = (top > 0) & (top < values.shape[1] - 1) & (bend < 0)
    offset = np.divide(before - after, 2 * bend, out=np.zeros(len(values)), where=interior)
    return top + offset, values[rows, top] + (after - before) * offset / 4


def _without_staircase(warps: np.ndarray) -> np.ndarray:
    """Return the warps smoothed over a few points, which removes the steps of the search's lattice."""
    from scipy import ndimage

    straight = np.linspace(0, 1, warps.shape[1])
    reach = warps.shape[1] // 8
    padded = np.pad(warps - straight, ((0, 0), (reach, reach)), mode="reflect", reflect_type="odd")
    smooth = ndimage.gaussian_filter1d(padded, warps.shape[1] / 50, axis=1)
    return np.asarray(straight + smooth[:, reach:-reach])


def _centred(warps: np.ndarray, grid: np.ndarray) -> np.ndarray:
    """Return the warps after the inverse of their mean, so that the template has the average timing."""
    inverse = np.interp(grid, warps.mean(axis=0), grid)
    return np.array([np.interp(inverse, grid, warp) for warp in warps])


@kernel
def _best_path(template: np.ndarray, curve: np.ndarray, steps: np.ndarray, stiffness: float) -> np.ndarray:
    """Return the index on ``curve`` for each point of ``template``, by dynamic programming.

    Both are (channels, points) square-root slopes. Warping keeps their norms, so the nearest match is the one
    with the largest inner product. ``gain[i, j]`` is the best of the paths that end by matching i with j.
    """
    channels, points = template.shape
    products = np.zeros((points, points + 1))
    for c in range(channels):
        for i in range(points):
            for j in range(points):
                products[i, j] += template[c, i] * curve[c, j]
    gain = np.full((points, points), -np.inf)
    gain[0, 0] = 0.0
    last_step = np.zeros((points, points), np.int64)
    along_step = np.empty(points)
    for i in range(1, points):
        for number in range(len(steps)):
            across, along = steps[number]
            if across > i:
                continue
            root = np.sqrt(along / across)
            count = points - along
            along_step[:] = 0.0
            for k in range(across + 1):  # the trapezoid rule, for the steps from every j at once
                weight = root * (0.5 if k == 0 or k == across else 1.0)
                whole = k * along // across
                part = k * along / across - whole
                row = products[i - across + k, whole:]
                for j in range(count):
                    along_step[j] += weight * (1 - part) * row[j] + weight * part * row[j + 1]
            cost = stiffness * across * (root - 1) ** 2
            for j in range(count):
                total = gain[i - across, j] + along_step[j] - cost
                if total > gain[i, j + along]:
                    gain[i, j + along] = total
                    last_step[i, j + along] = number
    path = np.zeros(points)
    i = points - 1
    j = points - 1
    while i > 0:
        across, along = steps[last_step[i, j]]
        for k in range(across):
            path[i - k] = j - k * along / across
        i -= across
        j -= along
    return path


@kernel
def _refined_path(template: np.ndarray, curve: np.ndarray, path: np.ndarray, stiffness: float) -> np.ndarray:
    """Return the best path near a given one, by the same search over small offsets from it."""
    channels, points = template.shape
    states = 2 * _FINE_REACH + 1
    gain = np.full((points, states), -np.inf)
    gain[0, _FINE_REACH] = 0.0
    previous = np.full((points, states), _FINE_REACH)
    match = np.empty(2 * states - 1)
    for i in range(1, points):
        for pair in range(len(match)):  # the middle of a step depends only on the sum of its two offsets
            middle = (path[i - 1] + path[i] + (pair - 2 * _FINE_REACH) * _FINE_STEP) / 2
            middle = min(max(middle, 0.0), points - 1.0)
            j = min(int(middle), points - 2)
            match[pair] = 0.0
            for c in range(channels):
                value = curve[c, j] + (middle - j) * (curve[c, j + 1] - curve[c, j])
                match[pair] += value * (template[c, i - 1] + template[c, i]) / 2
        for turn in range(-_FINE_TURN, _FINE_TURN + 1):
            slope = path[i] - path[i - 1] + turn * _FINE_STEP
            if slope <= 0:
                continue
            root = np.sqrt(slope)
            cost = stiffness * (root - 1) ** 2
            for state in range(max(0, turn), min(states, states + turn)):
                total = gain[i - 1, state - turn] + root * match[2 * state - turn] - cost
                if total > gain[i, state]:
                    gain[i, state] = total
                    previous[i, state] = state - turn
    refined = np.empty(points)
    state = _FINE_REACH
    for i in range(points - 1, -1, -1):
        refined[i] = path[i] + (state - _FINE_REACH) * _FINE_STEP
        state = previous[i, state]
    return refined
