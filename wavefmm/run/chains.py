"""The loop over iterations, and its checkpoints."""

import time
from collections.abc import Callable

import numpy as np

from ..storage.records import Arrays
from ..support.settings import Settings
from .protocols import ChainStore, Checkpoint, MarkovChain, Tile

#: Called after each iteration, with the number done.
Tick = Callable[[int], None]

_PATIENCE = 20  # a chain runs for at least this many times as long as its last checkpoint took


class Walk:
    """One chain, with all that it has recorded. ``done`` counts its iterations."""

    def __init__(self, tile: Tile, settings: Settings, number: int, chain: int) -> None:
        self._settings = settings
        self._rng = settings.stream(number, chain)
        self._tile = tile
        self._chain: MarkovChain = tile.start(self._rng)
        self._draws: Arrays = {}
        self._probes: Arrays = {}
        self.done = 0

    def advance(self, tick: Tick, seconds: float = np.inf) -> bool:
        """Run to the end, or for about this long, and say whether it is the end."""
        chain = self._chain
        rng = self._rng
        settings = self._settings
        clock = time.monotonic
        warmup = settings.warmup
        thin = settings.thin
        every = settings.probe_every
        deadline = clock() + seconds
        for done in range(self.done + 1, settings.iterations + 1):
            if done <= warmup:
                chain.step(rng, 0.5 / done**0.5)
            else:
                chain.step(rng, 0.0)
                if (done - warmup) % thin == 0:
                    draw = (done - warmup) // thin - 1
                    _record(self._draws, chain.draw(), draw, settings.draws)
                    if draw % every == 0:
                        _record(self._probes, chain.probe(), draw // every, settings.probes)
            self.done = done
            tick(done)
            if clock() >= deadline:
                break
        return self.done == settings.iterations

    def records(self) -> Arrays:
        return self._tile.kept(self._draws | self._probes | self._chain.totals(), self._settings)

    def checkpoint(self) -> Checkpoint:
        drawn = max(0, self.done - self._settings.warmup) // self._settings.thin
        probed = -(-drawn // self._settings.probe_every)
        return Checkpoint(
            self.done,
            dict(self._rng.bit_generator.state),
            self._chain.state,
            {name: record[:drawn] for name, record in self._draws.items()},
            {name: record[:probed] for name, record in self._probes.items()},
        )

    def restore(self, saved: Checkpoint) -> None:
        """Go on from a checkpoint. One of another shape, as from another release, is passed over."""
        state = self._chain.state
        if _layout(state) != _layout(saved.state) or not 0 <= saved.done < self._settings.iterations:
            return
        for name, value in saved.state.items():
            state[name][...] = value
        self._rng.bit_generator.state = saved.generator
        self.done = saved.done
        self._draws = _extended(saved.draws, self._settings.draws)
        self._probes = _extended(saved.probes, self._settings.probes)


def run_chain(tile: Tile, settings: Settings, number: int, chain: int, tick: Tick) -> Arrays:
    """Run one chain of tile ``number``, and return its records."""
    walk = Walk(tile, settings, number, chain)
    walk.advance(tick)
    return walk.records()


def run_into(
    chain_store: ChainStore, tile: Tile, settings: Settings, number: int, chain: int, tick: Tick
) -> None:
    """As `run_chain`, but from the store's checkpoint, and leaving the records with it."""
    walk = Walk(tile, settings, number, chain)
    seconds = chain_store.interval
    if saved := chain_store.checkpoint(number, chain):
        walk.restore(saved)
    del saved
    while not walk.advance(tick, seconds):
        began = time.monotonic()
        chain_store.keep_checkpoint(number, chain, walk.checkpoint())
        seconds = max(chain_store.interval, _PATIENCE * (time.monotonic() - began))
    chain_store.keep_chain(number, chain, tile.constants, walk.records())


def _record(records: Arrays, values: Arrays, row: int, rows: int) -> None:
    for name, value in values.items():
        if not row:
            records[name] = np.empty((rows, *value.shape), dtype=np.float32)
        records[name][row] = value


def _extended(records: Arrays, rows: int) -> Arrays:
    longer = {name: np.empty((rows, *record.shape[1:]), record.dtype) for name, record in records.items()}
    for name, record in records.items():
        longer[name][: len(record)] = record
    return longer


def _layout(state: Arrays) -> dict[str, object]:
    return {name: (value.shape, value.dtype) for name, value in state.items()}
