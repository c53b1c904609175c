"""The loop over iterations."""

from collections.abc import Callable

import numpy as np

from .protocols import Arrays, Tile
from .settings import Settings


def run_chain(tile: Tile, settings: Settings, rng: np.random.Generator, tick: Callable[[], None]) -> Arrays:
    """Run one chain, calling ``tick`` after each iteration, and return its records."""
    chain = tile.start(rng)
    for iteration in range(settings.warmup):
        chain.step(rng, 0.5 / (1 + iteration) ** 0.5)
        tick()
    records: Arrays = {}
    every = settings.probe_every
    for draw in range(settings.draws):
        for _ in range(settings.thin):
            chain.step(rng, 0.0)
            tick()
        _record(records, chain.draw(), draw, settings.draws)
        if draw % every == 0:
            _record(records, chain.probe(), draw // every, -(-settings.draws // every))
    return records | chain.totals()


def _record(records: Arrays, values: Arrays, row: int, rows: int) -> None:
    for name, value in values.items():
        if not row:
            records[name] = np.empty((rows, *value.shape), dtype=np.float32)
        records[name][row] = value
