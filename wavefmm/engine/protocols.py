"""What the engine runs, and what it returns."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

Arrays = dict[str, np.ndarray]


class Chain(Protocol):
    """One chain on one tile. ``state`` is all that the next step depends on, and is changed in place."""

    state: Arrays

    def step(self, rng: np.random.Generator, gain: float) -> None:
        """Run an iteration. ``gain`` is how fast proposals may adapt: zero after the warm-up."""

    def draw(self) -> Arrays:
        """Return what is recorded with every draw."""

    def probe(self) -> Arrays:
        """Return what is recorded with only some draws, evenly spaced."""

    def totals(self) -> Arrays:
        """Return what is recorded once, at the end."""


class Tile(Protocol):
    """A part of the model that is independent of the others. ``constants`` are kept with its draws."""

    constants: Arrays

    def start(self, rng: np.random.Generator) -> Chain: ...


class Problem(Protocol):
    """A model cut into tiles. Preparing a tile twice gives the same tile."""

    @property
    def tile_count(self) -> int: ...

    def prepare(self, number: int) -> Tile: ...


@dataclass(frozen=True, eq=False)
class TileDraws:
    """A tile's constants and, for each chain, its draws, probes and totals by name.

    Draws and probes are single precision, with the draw as their first axis.
    """

    constants: Arrays
    chains: list[Arrays]
