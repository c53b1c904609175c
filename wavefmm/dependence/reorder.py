"""Put draws in the order of a guide (Iman and Conover, 1982), which keeps their distribution."""

import numpy as np

from ..support.kernels import kernel

#: Draws have their guide's shape if 1 - r² between the two, both sorted, is below this over their number.
_SHAPE_ERROR = 20.0
_LARGEST_SHAPE_ERROR = 0.05
_BINS_A_DRAW = 2


def follow(
    ordered: np.ndarray, guides: np.ndarray, mean: np.ndarray, sd: np.ndarray, repeats: int = 1
) -> None:
    """Replace each row of ``guides``, whose variance is about 1, by that row of the sorted draws.

    Where a row has no spike, and its guide's shape to within Monte Carlo error, it becomes the guide itself
    with this ``mean`` and ``sd``. That spares it the raggedness of a sample, which would not cancel
    between coefficients at a point that hardly varies. Each draw may stand ``repeats`` times.
    """
    count = ordered.shape[-1]
    tolerance = min(_SHAPE_ERROR * repeats / count, _LARGEST_SHAPE_ERROR)
    _follow(ordered.reshape(-1, count), guides.reshape(-1, count), mean.flatten(), sd.flatten(), tolerance)


@kernel
def _follow(
    ordered: np.ndarray, guides: np.ndarray, mean: np.ndarray, sd: np.ndarray, tolerance: float
) -> None:
    """Ranks come from a counting sort into fine bins, which is several times faster than comparing."""
    count = guides.shape[1]
    bins = _BINS_A_DRAW * count
    place = np.empty(count, np.uint32)
    starts = np.empty(bins + 1, np.uint32)
    values = np.empty(count, np.float32)
    half = np.float32(bins / 2)
    for row in range(len(guides)):
        guide = guides[row]
        sorted_draws = ordered[row]
        for s in range(count):
            place[s] = min(np.uint32(half + half * guide[s] / (abs(guide[s]) + np.float32(1.5))), bins - 1)
        starts[:] = 0
        for s in range(count):
            starts[place[s] + np.uint32(1)] += 1
        total = np.uint32(0)
        for b in range(bins):
            total += starts[b]
            starts[b] = total
        for s in range(count):
            values[s] = sorted_draws[starts[place[s]]]
            starts[place[s]] += 1
        zero = np.searchsorted(sorted_draws, np.float32(0))
        if zero + 1 >= count or sorted_draws[zero + 1] != 0:
            centre = mean_of(guide)
            product = 0.0
            squares = 0.0
            draw_squares = 0.0
            for s in range(count):
                product += (guide[s] - centre) * (values[s] - mean[row])
                squares += (guide[s] - centre) ** 2
                draw_squares += (values[s] - mean[row]) ** 2
            if product * product > (1 - tolerance) * squares * draw_squares:
                for s in range(count):
                    values[s] = mean[row] + sd[row] * (guide[s] - centre)
        for s in range(count):
            guide[s] = values[s]


@kernel
def mean_of(values: np.ndarray) -> float:
    """Four running sums do not wait for one another, as a single one must."""
    first = second = third = fourth = 0.0
    for s in range(len(values) // 4):
        first = first + values[4 * s]
        second = second + values[4 * s + 1]
        third = third + values[4 * s + 2]
        fourth = fourth + values[4 * s + 3]
    for s in range(len(values) // 4 * 4, len(values)):
        first += values[s]
    return (first + second + third + fourth) / len(values)
