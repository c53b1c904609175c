"""Random effects: read if they were stored, and otherwise drawn from their Gaussian conditional."""

from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import Any

import numpy as np

from ..graph.solver import TileData
from .states import ALL, Run, State

#: The sampler's streams have keys of two numbers. Those of results are longer, and start with a purpose.
RANDOM_STREAM, NEW_STREAM, DENSITY_STREAM, LOO_STREAM, CHECK_STREAM = range(5)

_WINDOW_VALUES = 40_000_000

#: The number of a block, and of one of its levels.
Level = tuple[int, int]


class Conditional:
    """All random effects of a Gaussian model given a draw of the rest, at ``draws.live[part]``."""

    def __init__(self, run: Run, part: slice = ALL) -> None:
        graph = run.graph
        if part == ALL:
            run.require_room(5, "Drawing the random effects")
        self.plan = run.conditional_plan
        data = graph.response.coefficients[:, run.draws.live[part]]
        lanes, effects = data.shape[1], graph.design.matrix.shape[1]
        tile = TileData(data, np.array([0, lanes]), np.ones(lanes), np.zeros((effects, lanes)))
        self.solver = self.plan.bind(tile).start()

    @property
    def factor(self) -> np.ndarray:
        """The sparse factor of the latest `solve`, on the pattern of ``plan.equations``."""
        return self.solver._values

    def solve(self, state: State, rng: np.random.Generator | None = None) -> list[np.ndarray]:
        """Return each term's (levels, columns, coefficients) draw; without ``rng``, its mean."""
        solver = self.solver
        for spread, covariance, value in zip(
            solver.spreads, state.covariances, state.correlations, strict=True
        ):
            spread.precision[...] = _inverse(covariance)
            spread.correlation[0] = value
        solver.system()
        solver.draw_random_effects(state.effects, rng)
        return [solver.random_effects(number) for number in range(1, len(solver.spreads))]


def _inverse(covariance: np.ndarray) -> np.ndarray:
    if covariance.shape[1] == 1:
        return 1 / covariance
    # Single precision can round a nearly singular matrix to an indefinite one.
    padded = covariance.transpose(0, 3, 1, 2) * (1 + 1e-6 * np.eye(covariance.shape[1]))
    return np.asarray(np.linalg.inv(padded).transpose(0, 2, 3, 1))


class RandomEffects:
    """The same draws on every call, in the sampler's units.

    Drawing one level means drawing them all, so a bounded number of its neighbours are kept.
    """

    def __init__(self, run: Run) -> None:
        self.run = run
        self._kept: dict[tuple[Any, ...], np.ndarray] = {}

    def __reduce__(self) -> tuple[Any, ...]:
        return RandomEffects, (self.run,)

    @cached_property
    def _conditional(self) -> Conditional:
        return Conditional(self.run)

    def at(self, state: State) -> list[np.ndarray]:
        """Return each term's (levels, columns, sampled coefficients) effects at one draw."""
        if state.random is not None or len(self.run.graph.blocks) == 1:
            return state.random or []
        return self._conditional.solve(
            state, self.run.settings.stream(RANDOM_STREAM, state.chain, state.draw)
        )

    def windows(self, wanted: Sequence[Level]) -> dict[Level, tuple[Level, ...]]:
        """Say with which others each level is kept, given the order in which they will be read."""
        run, terms = self.run, list(enumerate(self.run.graph.blocks))[1:]
        each = run.count(run.spans()) * len(run.draws.live) * max((b.dimension for _, b in terms), default=1)
        size = max(1, _WINDOW_VALUES // each)
        if sum(block.rows for _, block in terms) <= size:
            wanted = [(number, level) for number, block in terms for level in range(block.rows)]
        return {level: window for window in _pieces(list(dict.fromkeys(wanted)), size) for level in window}

    def read(self, level: Level, window: tuple[Level, ...], chain: int, rows: slice) -> np.ndarray:
        """Return one level's (draws, columns, sampled coefficients) effects."""
        run = self.run
        if run.graph.stores_random_effects:
            return run.draws.read_live(f"random.{level[0]}", chain, (rows, level[1]))
        picked = range(run.settings.draws)[rows]
        starts = np.cumsum([0, *(run.graph.blocks[number].dimension for number, _ in window)])
        key = window, chain, picked
        if key not in self._kept:
            while sum(kept.size for kept in self._kept.values()) > 2 * _WINDOW_VALUES:
                del self._kept[next(iter(self._kept))]
            values = np.empty((len(picked), starts[-1], len(run.draws.live)), dtype=np.float32)
            for row, state in zip(values, run.states([(chain, rows)]), strict=True):
                terms = self.at(state)
                np.concatenate([terms[number - 1][own] for number, own in window], out=row)
            self._kept[key] = values
        place = window.index(level)
        return self._kept[key][:, starts[place] : starts[place + 1]].astype(float)


def _pieces(levels: list[Level], size: int) -> Iterator[tuple[Level, ...]]:
    return (tuple(levels[start : start + size]) for start in range(0, len(levels), size))
