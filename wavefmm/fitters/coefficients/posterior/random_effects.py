"""Random effects: read if they were stored, and otherwise drawn from their Gaussian conditional."""

from collections.abc import Iterator, Sequence
from functools import cached_property, partial
from typing import Any

import numpy as np

from ....dependence.reorder import follow
from ....support.settings import RANDOM_STREAM
from ...seam import BlockLevel
from ..sampler.conditional import Conditional
from .draws import JOINT_EFFECTS
from .states import ALL, Run, State

_WINDOW_VALUES = 40_000_000


def conditional(run: Run, part: slice = ALL) -> Conditional:
    """The equations of the model as if it were Gaussian and complete, at ``draws.live[part]``."""
    if part == ALL:
        run.require_room(5, "Drawing the random effects")
    return Conditional(run.conditional_plan, run.coefficients(part))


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
        return conditional(self.run)

    def at(self, state: State) -> list[np.ndarray]:
        """Return each term's (levels, columns, sampled coefficients) effects, as the sampler has them."""
        if state.random is not None or len(self.run.graph.blocks) == 1:
            return state.random or []
        self._conditional.given(state.covariances, state.correlations)
        return self._conditional.random_effects(state.effects, self._stream(state))

    def joint(self, spans: list[tuple[int, slice]]) -> Iterator[tuple[State, list[np.ndarray]]]:
        """Yield each draw of the effects that the fit reports, with random effects to go with it."""
        run = self.run
        for state in run.states(spans, random=not run.dependence, effects=JOINT_EFFECTS):
            if run.dependence is None or len(run.graph.blocks) == 1:
                yield state, self.at(state)
                continue
            noise = partial(run.dependence.noise, self._stream(state))
            if run.graph.stores_random_effects:  # a normal approximation, about the mean of those stored
                equations, effects, means = self._typical
                found = equations.perturbed(state.effects - effects, noise)
                yield state, [mean + shift for mean, shift in zip(means, found, strict=True)]
            else:
                self._conditional.given(state.covariances, state.correlations)
                yield state, self._conditional.perturbed(state.effects, noise)

    def _stream(self, state: State) -> np.random.Generator:
        return self.run.settings.stream(RANDOM_STREAM, state.chain, state.draw)

    @cached_property
    def _typical(self) -> tuple[Conditional, np.ndarray, list[np.ndarray]]:
        """Equations with no data at the mean variances; the mean effects; and the mean random effects."""
        run = self.run
        blocks = list(enumerate(self.run.graph.blocks))
        run.require_room(5, "Drawing the random effects")

        def mean(name: str, values: int) -> np.ndarray:
            return run.mean(name, values)[..., run.draws.live]

        equations = Conditional(run.conditional_plan, np.zeros((blocks[0][1].rows, len(run.draws.live))))
        covariances = [mean(f"covariance.{n}", len(b.stratum_names) * b.dimension**2) for n, b in blocks]
        equations.given(
            covariances, np.mean([s.correlations for s in run.states(run.spans(100), random=False)], axis=0)
        )
        origin = run.draws.origin[:, run.draws.live]
        means = [mean(f"random.{n}", b.rows * b.dimension) for n, b in blocks[1:]]
        return equations, origin + mean("effects", len(origin)), means

    def windows(self, wanted: Sequence[BlockLevel]) -> dict[BlockLevel, tuple[BlockLevel, ...]]:
        """Say with which others each level is kept, given the order in which they will be read."""
        run = self.run
        terms = list(enumerate(self.run.graph.blocks))[1:]
        each = run.count(run.spans()) * len(run.draws.live) * max((b.dimension for _, b in terms), default=1)
        size = max(1, _WINDOW_VALUES // each)
        if sum(block.rows for _, block in terms) <= size:
            wanted = [(number, level) for number, block in terms for level in range(block.rows)]
        return {level: window for window in _pieces(list(dict.fromkeys(wanted)), size) for level in window}

    def read(self, level: BlockLevel, window: tuple[BlockLevel, ...], chain: int, rows: slice) -> np.ndarray:
        """Return one level's (draws, columns, sampled coefficients) effects."""
        run = self.run
        stored = self.run.graph.stores_random_effects
        if stored and run.dependence is None:
            return run.draws.read_live(f"random.{level[0]}", chain, (rows, level[1]))
        drawn, wanted = (ALL, rows) if stored else (rows, ALL)  # stored draws are reordered a chain at a time
        starts = np.cumsum([0, *(run.graph.blocks[number].dimension for number, _ in window)])
        if (key := (window, chain, range(run.settings.draws)[drawn])) not in self._kept:
            while sum(kept.size for kept in self._kept.values()) > 2 * _WINDOW_VALUES:
                del self._kept[next(iter(self._kept))]
            values = np.empty((len(key[2]), starts[-1], len(run.draws.live)), dtype=np.float32)
            for row, (_, terms) in zip(values, self.joint([(chain, drawn)]), strict=True):
                np.concatenate([terms[number - 1][level_number] for number, level_number in window], out=row)
            for (number, level_number), first, end in zip(
                window if stored else (), starts, starts[1:], strict=False
            ):
                sampled = run.draws.read_live(f"random.{number}", chain, (ALL, level_number))
                _reorder(sampled, values[:, first:end], run.draws.every)
            self._kept[key] = values
        place = window.index(level)
        return self._kept[key][wanted, starts[place] : starts[place + 1]].astype(float)


def _reorder(stored: np.ndarray, guides: np.ndarray, repeats: int) -> None:
    """Replace the guides by the stored draws, in their order. Both are (draws, columns, coefficients)."""
    centred = guides - guides.mean(axis=0)
    standard = np.ascontiguousarray((centred / (centred.std(axis=0) + 1e-30)).transpose(1, 2, 0))
    ordered = np.sort(np.ascontiguousarray(stored.transpose(1, 2, 0), dtype=np.float32), axis=2)
    follow(ordered, standard, stored.mean(axis=0), stored.std(axis=0), repeats)
    guides[...] = standard.transpose(2, 0, 1)


def _pieces(levels: list[BlockLevel], size: int) -> Iterator[tuple[BlockLevel, ...]]:
    return (tuple(levels[start : start + size]) for start in range(0, len(levels), size))
