"""The draws of a curve, rebuilt a batch at a time, and kept only if they fit in memory."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
from scipy.special import stdtrit

from ..data.domain import Domain
from ..support.limits import crowds_memory, require_memory, slab_bytes
from .few_curves import FewCurves

#: Given a chain and a slice of its draws, returns those curves as (draws, *shape).
Source = Callable[[int, slice], np.ndarray]

_BATCH_VALUES = 250_000
#: Draws are kept if they are no more values than this, and no more than this share of the memory.
_KEPT_VALUES, _KEPT_SHARE = 50_000_000, 1 / 8
#: Tails are taken as heavier than a t's only past this factor, which chance seldom reaches.
_SLACK = 1.1


@lru_cache(maxsize=64)
def _t_sample(count: int, freedom: float) -> np.ndarray:
    """Evenly spaced quantiles of a t, with a mean square of 1."""
    values = stdtrit(min(max(freedom, 3), 1e4), (np.arange(max(count, 2)) + 0.5) / max(count, 2))
    return np.asarray(values / values.std())


@dataclass(eq=False, repr=False)
class DrawStream:
    """Draws of shape (chain, draw, *grid), in which a point outside a mask is NaN.

    ``freedom`` is the degrees of freedom with which their correlation between points was estimated, and
    ``limits`` are the values that the quantity can take.
    """

    source: Source
    shape: tuple[int, int]
    domain: Domain
    label: str
    freedom: float = np.inf
    limits: tuple[float, float] = -np.inf, np.inf
    kept: np.ndarray | None = None

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    @property
    def batch_draws(self) -> int:
        return max(8, _BATCH_VALUES // self.domain.size)

    def batch(self, chain: int, rows: slice) -> np.ndarray:
        """Return some draws of one chain, without rebuilding them if all are at hand."""
        return self.source(chain, rows) if self.kept is None else self.kept[chain, rows]

    def batches(self, every: int = 1) -> Iterator[tuple[int, slice]]:
        chains, draws = self.shape
        step = every * self.batch_draws
        for chain in range(chains):
            for start in range(0, draws, step):
                yield chain, slice(start, min(start + step, draws), every)

    def keep(self) -> np.ndarray:
        if self.kept is None:
            if crowds_memory(size := 8 * self.count * self.domain.size):
                remedy = "Its mean, sd, bands and regions need far less, as do at() and average()."
                require_memory(size, f"Holding every draw of {self.label}", remedy)
            values = np.empty((*self.shape, *self.domain.shape))
            for chain, rows in self.batches():
                values[chain, rows] = self.source(chain, rows)
            values.flags.writeable = False
            self.kept = values
        return self.kept

    def _keep_if_small(self) -> None:
        values = self.count * self.domain.size
        if self.kept is None and values <= _KEPT_VALUES and not crowds_memory(8 * values / _KEPT_SHARE):
            self.keep()

    def release(self) -> None:
        """Let go of the draws, but keep the statistics that were taken from them."""
        self.kept = None

    def each_batch(self) -> Iterator[np.ndarray]:
        """Yield all draws in order, as (draws, *shape), in one layout so that sums round alike."""
        self._keep_if_small()
        return (np.ascontiguousarray(self.batch(chain, rows)) for chain, rows in self.batches())

    def at_points(self, points: np.ndarray, every: int = 1) -> np.ndarray:
        """Return (points, chain, draw) at these flat indices, for one draw in ``every``."""
        picked = np.empty((len(points), self.shape[0], -(-self.shape[1] // every)))
        for chain, rows in self.batches(every):
            part, first = self.batch(chain, rows), rows.start // every
            picked[:, chain, first : first + len(part)] = part.reshape(len(part), -1)[:, points].T
        return picked

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """As np.quantile at each point, but by a full sort, which NumPy vectorises and is faster."""
        self._keep_if_small()
        size, position = self.domain.size, levels * (self.count - 1)
        held = slab_bytes(8 * size * self.count) // 8 if self.kept is None else 8 * _BATCH_VALUES
        step = max(1, held // self.count)
        result = np.empty((size, len(levels)))
        for start in range(0, size, step):
            ordered = self.at_points(np.arange(start, min(start + step, size))).reshape(-1, self.count)
            ordered.sort(axis=1)
            lower, upper = (ordered[:, side(position).astype(int)] for side in (np.floor, np.ceil))
            result[start : start + step] = lower + (upper - lower) * (position % 1)
            del ordered
        return result.T.reshape(-1, *self.domain.shape)

    @cached_property
    def moments(self) -> np.ndarray:
        """The mean and the standard deviation."""
        total, squares = np.zeros((2, *self.domain.shape))
        first = None
        for batch in self.each_batch():
            first = batch[0] if first is None else first
            shifted = batch - first  # so that a point that never varies has an sd of exactly zero
            total += shifted.sum(axis=0)
            squares += np.einsum("i...,i...->...", shifted, shifted)
        variance = np.maximum(squares - total**2 / self.count, 0) / max(1, self.count - 1)
        return np.array([first + total / self.count, np.sqrt(variance)])

    @property
    def varies(self) -> np.ndarray:
        """Marks the points that are neither pinned nor masked out, and so can be flagged."""
        return np.asarray(self.moments[1] > 0)

    @cached_property
    def scale(self) -> np.ndarray:
        """What a band is a multiple of: the sd, or more where the tails are heavier than a t's.

        Where a spike and slab is nearly always zero, its rare draws lie dozens of sds out. They would
        set the multiple for every other point, so such a point is measured by its eighth moment instead.
        """
        total = np.zeros(self.domain.shape)
        for scores in self._standardised(self.moments[1]):
            for _ in range(2):
                np.square(scores, out=scores)
            total += np.einsum("i...,i...->...", scores, scores)
        usual = np.mean(_t_sample(self.count, self.freedom) ** 8)
        return np.asarray(self.moments[1] * np.maximum((total / self.count / usual) ** (1 / 8) / _SLACK, 1))

    def _standardised(self, scale: np.ndarray) -> Iterator[np.ndarray]:
        """Yield each batch's distances from the mean in units of ``scale``, or zero where nothing varies."""
        inverse = np.divide(1, scale, out=np.zeros_like(scale), where=self.varies)
        for batch in self.each_batch():
            scores = batch - self.moments[0]
            scores *= inverse
            yield scores if self.varies.all() else np.nan_to_num(scores, copy=False)

    @property
    def scores(self) -> np.ndarray:
        """The distance of the mean from zero in units of `scale`, or zero where nothing varies."""
        mean, scale = self.moments[0], self.scale
        return np.asarray(np.divide(np.abs(mean), scale, out=np.zeros_like(scale), where=self.varies))

    @cached_property
    def largest_deviations(self) -> np.ndarray:
        """Each draw's largest distance from the mean, in units of `scale`."""
        few = FewCurves(self.freedom, self.domain.size)
        parts = []
        for scores in self._standardised(self.scale):
            few.add(flat := scores.reshape(len(scores), -1))
            parts.append(np.maximum(flat.max(axis=1), -flat.min(axis=1)))
        return few.corrected(np.concatenate(parts))

    def share(self, holds: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the share of the draws in which a condition holds at each point."""
        count = sum(holds(batch).sum(axis=0) for batch in self.each_batch())
        return np.where(np.isnan(self.moments[0]), np.nan, count / self.count)
