"""What the engine runs, and what it returns."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from ..storage.records import Arrays, TileDraws
from ..support.settings import Settings


class MarkovChain(Protocol):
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

    def start(self, rng: np.random.Generator) -> MarkovChain: ...

    def kept(self, records: Arrays, settings: Settings) -> Arrays:
        """Return a finished chain's records in the form in which they are kept."""
        return records


class Problem(Protocol):
    """A model cut into tiles. Preparing a tile twice gives the same tile."""

    @property
    def tile_count(self) -> int: ...

    def prepare(self, number: int) -> Tile: ...


@dataclass(frozen=True, eq=False)
class Checkpoint:
    """A chain after ``done`` iterations: its generator's state and its own, and its records so far."""

    done: int
    generator: dict[str, Any]
    state: Arrays
    draws: Arrays
    probes: Arrays


class ChainStore(Protocol):
    """Keeps finished chains, and checkpoints of the others, outside the process."""

    @property
    def interval(self) -> float:
        """The seconds between checkpoints."""

    def require_current(self) -> None:
        """Raise an error if this process may not write, or no longer may."""

    def finished(self, tile: int, chain: int) -> bool: ...

    def unfinished(self) -> dict[int, tuple[int, ...]]:
        """Map each tile that has chains left to run to those chains."""

    def keep_chain(self, tile: int, chain: int, constants: Arrays, records: Arrays) -> None: ...

    def keep_checkpoint(self, tile: int, chain: int, checkpoint: Checkpoint) -> None: ...

    def checkpoint(self, tile: int, chain: int) -> Checkpoint | None: ...


#: A step that needs all the chains of a tile, given its number. Tiles take it apart, as they were sampled.
Join = Callable[[int, TileDraws, Settings], Arrays]


#: A step that needs all the tiles. Its result is the ``joint`` of the first, and the others have none.
Closing = Callable[[list[TileDraws], Settings], Arrays]
