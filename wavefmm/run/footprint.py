"""How much memory and disk a fit will take."""

from dataclasses import dataclass

from ..support.limits import memory_limit, require_memory, slab_bytes, usable_cores
from ..support.settings import Settings
from ..support.words import counted

_LEAST_CHUNK_DRAWS = 8

SMALLER = "Keep fewer draws= or chains= (thin= runs as long and keeps less)"
_SMALLER_MODEL = "Use fewer curves or a coarser grid, drop a crossed random term, or use a larger machine."


@dataclass(frozen=True)
class Footprint:
    """Sizes in bytes, before compression.

    ``draws`` is all that the chains record, and ``data`` the curves and their coefficients. A running
    chain records ``chain`` and works in ``scratch``. ``resident`` stays in memory even with a store.
    ``width`` is the number of coefficients.
    """

    settings: Settings
    tiles: int
    width: int
    draws: int
    data: int
    chain: int
    scratch: int
    resident: int
    #: What the results take besides, if they cannot stream.
    results: int = 0
    #: The part of ``draws`` that joining the tiles adds, and what one tile holds while it is joined.
    joint: int = 0
    joining: int = 0

    @property
    def saved(self) -> int:
        return self.draws + self.data

    @property
    def chunk_draws(self) -> int:
        """The draws of a whole curve that are read from a store at once."""
        return max(_LEAST_CHUNK_DRAWS, slab_bytes(self.draws) // (8 * self.width))

    def joins_at_once(self, threads: int | None) -> int:
        """Joining a tile holds all of its chains, so fewer threads may have room for it."""
        room = (memory_limit() - self.resident) // max(1, 2 * self.joining)
        return int(max(1, min(threads or usable_cores(), room)))

    def require_memory(self, threads: int | None, stored: bool) -> None:
        chains = self.settings.chains
        draws = self.settings.draws
        running = min(threads or usable_cores(), self.tiles * chains)
        work = f"Sampling {counted(chains, 'chain')} of {draws:,} draws"
        require_memory(self.scratch, "Running one chain", _SMALLER_MODEL)
        if stored:
            size = self.resident + max(running * (self.chain + self.scratch), self.joining)
            remedy = f"Each running chain holds its tile's data and draws. {SMALLER}, or use fewer threads=."
        else:
            size = self.saved + running * self.scratch
            remedy = f"{SMALLER}. Or give store= a folder, so that the data and draws go to disk."
        require_memory(size + self.results, work, f"{SMALLER}." if self.results else remedy)
