"""The draws of a curve, rebuilt a batch at a time, and kept only if they fit in memory."""

import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any, TypeVar, cast

import numpy as np
from scipy.special import stdtrit

from ..data.domain import Domain
from ..support.algebra import reciprocal
from ..support.cores import one_blas_thread, run_each
from ..support.limits import crowds_memory, require_memory, slab_bytes
from .few_curves import FewCurves
from .tallies import add_eighth_powers, add_moments, add_powers, largest_scores, moment_about

T = TypeVar("T")

#: Given a chain and a slice of its draws, returns those curves as (draws, *shape).
Source = Callable[[int, slice], np.ndarray]

_BATCH_VALUES = 125_000
#: Beyond 32 MB, the system clears fresh pages for each array.
_MOST_BATCH_VALUES = 4_000_000
#: With fewer values than this, a pass takes milliseconds, and threads mostly add to its cost.
_FEWEST_TO_SHARE = 2_000_000
#: Draws are kept if they are no more values than this, and no more than this share of the memory.
_KEPT_VALUES = 150_000_000
_KEPT_SHARE = 1 / 8
#: Tails are taken as heavier than a t's only past this factor, which chance seldom reaches.
_SLACK = 1.1


@lru_cache(maxsize=64)
def _t_eighth(count: int, freedom: float) -> float:
    """The eighth moment of evenly spaced quantiles of a t, with a mean square of 1."""
    values = stdtrit(min(max(freedom, 3), 1e4), (np.arange(max(count, 2)) + 0.5) / max(count, 2))
    return float(np.mean((values / values.std()) ** 8))


@dataclass(eq=False, repr=False)
class DrawStream:
    """Draws of shape (chain, draw, *grid), in which a point outside a mask is NaN.

    ``freedom`` is the degrees of freedom with which their correlation between points was estimated, and
    ``limits`` are the values that the quantity can take. A ``reentrant`` source may serve each chain on its
    own thread. ``known`` holds statistics, and may be shared with other streams of the same draws.
    """

    source: Source
    shape: tuple[int, int]
    domain: Domain
    label: str
    freedom: float = np.inf
    limits: tuple[float, float] = -np.inf, np.inf
    kept: np.ndarray | None = None
    reentrant: bool = False
    known: dict[Any, Any] = field(default_factory=dict)
    #: Gives the mean without the draws, if there is a way.
    direct_mean: Callable[[], np.ndarray] | None = None
    #: The user's label for the response, if these draws are in its units.
    quantity: str = ""
    #: The curves that share one band with this one, itself among them, if any do.
    family: "Sequence[DrawStream]" = ()

    @property
    def count(self) -> int:
        return self.shape[0] * self.shape[1]

    @cached_property
    def batch_draws(self) -> int:
        """The transforms work on all the draws of a batch at once, and are slow with fewer than 32."""
        return max(8, _BATCH_VALUES // self.domain.size, min(32, _MOST_BATCH_VALUES // self.domain.size))

    def batch(self, chain: int, rows: slice) -> np.ndarray:
        """Return some draws of one chain, without rebuilding them if all are at hand."""
        return self.source(chain, rows) if self.kept is None else self.kept[chain, rows]

    def _cuts(self, rows: slice) -> Iterator[slice]:
        draws = range(self.shape[1])[rows]
        for first in range(0, len(draws), self.batch_draws):
            batch = draws[first : first + self.batch_draws]
            yield slice(batch.start, min(batch.stop, draws.stop), batch.step)

    def reduced(self, function: Callable[[np.ndarray], np.ndarray]) -> Source:
        """Return the source of a smaller function of each draw, of which more fit in a batch."""
        return lambda chain, rows: np.concatenate(
            [function(self.batch(chain, cut)) for cut in self._cuts(rows)]
        )

    def _by_chain(self, work: Callable[[int], T]) -> list[T]:
        shared = (
            self.reentrant or self.kept is not None
        ) and self.count * self.domain.size >= _FEWEST_TO_SHARE
        return run_each(work, range(self.shape[0]), None if shared else 1)

    def _tally(self, work: Callable[[Iterator[np.ndarray]], T]) -> list[T]:
        self._keep_if_small()
        return self._by_chain(lambda chain: work(self._flat_batches(chain)))

    def _flat_batches(self, chain: int) -> Iterator[np.ndarray]:
        """Yield a chain's batches, as (draws, points) in one layout so that sums round alike."""
        return (as_flat(self.batch(chain, cut)) for cut in self._cuts(slice(None)))

    def once(self, key: Any, find: Callable[[], T]) -> T:
        if key not in self.known:
            with one_blas_thread():
                self.known[key] = find()
        return cast(T, self.known[key])

    def keep(self) -> np.ndarray:
        if self.kept is None:
            if crowds_memory(size := 8 * self.count * self.domain.size):
                remedy = "Its mean, sd, bands and regions need far less, as do at() and average()."
                require_memory(size, f"Holding every draw of {self.label}", remedy)
            values = np.empty((*self.shape, *self.domain.shape))

            def fill(chain: int) -> None:
                for rows in self._cuts(slice(None)):
                    values[chain, rows] = self.source(chain, rows)

            self._by_chain(fill)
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
        """Yield all draws in order, as (draws, *shape)."""
        self._keep_if_small()
        chains = range(self.shape[0])
        return (np.ascontiguousarray(self.batch(c, cut)) for c in chains for cut in self._cuts(slice(None)))

    def at_points(self, points: np.ndarray, every: int = 1) -> np.ndarray:
        """Return (points, chain, draw) at these flat indices, for one draw in ``every``."""
        picked = np.empty((len(points), self.shape[0], -(-self.shape[1] // every)))
        places = np.unravel_index(points, self.domain.shape)

        def fill(chain: int) -> None:
            for rows in self._cuts(slice(0, None, every)):
                part = self.batch(chain, rows)
                first = rows.start // every
                picked[:, chain, first : first + len(part)] = np.moveaxis(part, 0, -1)[places]

        self._by_chain(fill)
        return picked

    def quantiles(self, levels: np.ndarray) -> np.ndarray:
        """As np.quantile at each point, but by a full sort, which NumPy vectorises and is faster."""
        return np.array(self.once(("quantiles", *levels), lambda: self._quantiles(levels)))

    def _quantiles(self, levels: np.ndarray) -> np.ndarray:
        self._keep_if_small()
        size = self.domain.size
        position = levels * (self.count - 1)
        held = slab_bytes(8 * size * self.count) // 8 if self.kept is None else 2 * _BATCH_VALUES
        step = max(1, held // self.count)

        def of_part(start: int) -> np.ndarray:
            ordered = self.at_points(np.arange(start, min(start + step, size))).reshape(-1, self.count)
            ordered.sort(axis=1)
            lower, upper = (ordered[:, side(position).astype(int)] for side in (np.floor, np.ceil))
            return np.asarray(lower + (upper - lower) * (position % 1))

        parts = run_each(of_part, range(0, size, step), 1 if self.kept is None else None)
        return np.concatenate(parts).T.reshape(-1, *self.domain.shape)

    @property
    def moments(self) -> np.ndarray:
        """The mean and the standard deviation."""
        return self.once("moments", self._moments)

    def mean_once(self) -> np.ndarray:
        """Return the mean, and keep none of the draws."""
        mean = self.direct_mean() if self.direct_mean else self.moments[0]
        self.release()
        return np.asarray(mean)

    def _moments(self) -> np.ndarray:
        if self.count * self.domain.size > _KEPT_VALUES:
            return self._moments_with_tails()

        def of_chain(batches: Iterator[np.ndarray]) -> np.ndarray:
            found = np.zeros((3, self.domain.size))
            for number, batch in enumerate(batches):
                if not number:  # so that a point that never varies has an sd of exactly zero
                    found[0] = batch[0]
                add_moments(batch, found[0], found[1:])
            return found

        firsts, totals, squares = np.swapaxes(self._tally(of_chain), 0, 1)
        means = firsts - firsts[0] + totals / self.shape[1]
        squares = (squares - totals**2 / self.shape[1]).sum(axis=0) + self.count * means.var(axis=0)
        sd = np.sqrt(np.maximum(squares, 0) / max(1, self.count - 1))
        return np.array([firsts[0] + means.mean(axis=0), sd]).reshape(2, *self.domain.shape)

    def _moments_with_tails(self) -> np.ndarray:
        """Draws that are too many to keep are rebuilt for each pass, so one pass serves `scale` too."""
        origin, second = as_flat(self.batch(0, slice(0, 2)))[[0, -1]]
        unit = float(np.fmax.reduce(np.abs(second - origin), initial=0)) or 1.0

        def of_chain(batches: Iterator[np.ndarray]) -> np.ndarray:
            sums = np.zeros((8, self.domain.size))
            for batch in batches:
                add_powers(batch, origin, unit, sums)
            return sums

        moments = np.asarray(sum(self._tally(of_chain))) / self.count
        variance = np.maximum(moment_about(moments[0], moments[:2]), 0) * self.count / max(1, self.count - 1)
        self.known["tails"] = np.maximum(moment_about(moments[0], moments), 0) * reciprocal(variance**4)
        return np.array([origin + unit * moments[0], unit * np.sqrt(variance)]).reshape(2, *self.domain.shape)

    @property
    def varies(self) -> np.ndarray:
        """Marks the points that are neither pinned nor masked out, and so can be flagged."""
        return np.asarray(self.moments[1] > 0)

    @property
    def scale(self) -> np.ndarray:
        """What a band is a multiple of: the sd, or more where the tails are heavier than a t's.

        Where a spike and slab is nearly always zero, its rare draws lie dozens of sds out. They would
        set the multiple for every other point, so such a point is measured by its eighth moment instead.
        """
        return self.once("scale", self._scale)

    def _scale(self) -> np.ndarray:
        sd = self.moments[1]
        ratios = self.once("tails", self._tails) / _t_eighth(self.count, self.freedom)
        return np.asarray(sd * np.fmax(ratios.reshape(sd.shape) ** (1 / 8) / _SLACK, 1))

    def _tails(self) -> np.ndarray:
        """Return the eighth moment of each point's standard scores."""
        mean, rate = self._standardising(self.moments[1])

        def of_chain(batches: Iterator[np.ndarray]) -> np.ndarray:
            total = np.zeros(len(mean))
            for batch in batches:
                add_eighth_powers(batch, mean, rate, total)
            return total

        return np.asarray(np.mean(self._tally(of_chain), axis=0) / self.shape[1])

    def _standardising(self, scale: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The flat mean, and the reciprocal of ``scale``, which is zero where nothing varies."""
        return self.moments[0].ravel(), np.divide(
            1, scale, out=np.zeros_like(scale), where=self.varies
        ).ravel()

    @property
    def scores(self) -> np.ndarray:
        """The distance of the mean from zero in units of `scale`, or zero where nothing varies."""
        mean = self.moments[0]
        scale = self.scale
        return np.asarray(np.divide(np.abs(mean), scale, out=np.zeros_like(scale), where=self.varies))

    @cached_property
    def largest_deviations(self) -> np.ndarray:
        """Each draw's largest distance from the mean, in units of `scale`. A family sets it for all."""
        return self.largest_alone

    @property
    def largest_alone(self) -> np.ndarray:
        return self.once("largest", self._largest)[0]

    @property
    def largest_rotated(self) -> np.ndarray | None:
        """The largest statistic in each trial of a rotation test, if the curves were few."""
        return self.once("largest", self._largest)[1]

    def _largest(self) -> tuple[np.ndarray, np.ndarray | None]:
        mean, rate = self._standardising(self.scale)
        few = FewCurves(self.freedom, self.domain.size)

        def of_chain(chain: int) -> tuple[np.ndarray, list[np.ndarray]]:
            largest = []
            first_scores = []
            wanted = few.wanted - chain * self.shape[1]
            for batch in self._flat_batches(chain):
                largest.append(largest_scores(batch, mean, rate))
                if wanted > 0:
                    scores = (batch[:wanted, few.points] - mean[few.points]) * rate[few.points]
                    first_scores.append(np.where(rate[few.points] > 0, scores, 0).astype(np.float32))
                wanted -= len(batch)
            return np.concatenate(largest), first_scores

        self._keep_if_small()
        largest, first_scores = zip(*self._by_chain(of_chain), strict=True)
        for scores in itertools.chain(*first_scores):
            few.add(scores)
        return few.corrected(np.concatenate(largest)), few.rotated

    def share(self, holds: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
        """Return the share of the draws in which a condition holds at each point."""
        shape = -1, *self.domain.shape
        counts = self._tally(
            lambda batches: sum(holds(batch.reshape(shape)).sum(axis=0) for batch in batches)
        )
        return np.where(np.isnan(self.moments[0]), np.nan, sum(counts) / self.count)


def as_flat(batch: np.ndarray) -> np.ndarray:
    return np.ascontiguousarray(batch, dtype=float).reshape(len(batch), -1)
