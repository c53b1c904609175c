"""How much memory and disk a fit will take."""

from dataclasses import dataclass

from .dependence.factors import kept_rows
from .dependence.unshrunken import MOST_UNSHRUNKEN_VALUES
from .engine.settings import Settings
from .graph.graph import Graph
from .graph.pooled import PooledPlan
from .limits import memory_limit, require_memory, slab_bytes, usable_cores

#: Arrays the size of its tile's data that a chain holds: while its rows are pooled, or as it runs.
_COPIES_TO_POOL, _COPIES_TO_SAMPLE = 6, 8
#: Curves that a summary holds at once: a batch of draws, and its steps through the inverse transform.
_CURVES_TO_SUMMARISE = 48
_LEAST_CHUNK_DRAWS = 8

SMALLER = "Keep fewer draws= or chains= (thin= runs as long and keeps less)"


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
        chains, draws = self.settings.chains, self.settings.draws
        running = min(threads or usable_cores(), self.tiles * chains)
        work = f"Sampling {chains} chain{'s' * (chains > 1)} of {draws:,} draws"
        if stored:
            size = self.resident + max(running * (self.chain + self.scratch), self.joining)
            remedy = f"Each running chain holds its tile's data and draws. {SMALLER}, or use fewer threads=."
        else:
            size = self.saved + running * self.scratch
            remedy = f"{SMALLER}. Or give store= a folder, so that the data and draws go to disk."
        require_memory(size + self.results, work, f"{SMALLER}." if self.results else remedy)


def _recorded(graph: Graph, settings: Settings, width: int, tiles: int) -> int:
    """What one chain records of this many coefficients, in this many tiles."""
    each = len(graph.fixed.names) + sum(len(b.stratum_names) * b.dimension**2 for b in graph.blocks)
    if graph.stores_random_effects:
        each += sum(block.rows * block.dimension for block in graph.blocks[1:])
    weighted = sum(block.rows for block in graph.blocks if block.likelihood.heavy_tailed)
    imputed = len(gaps.curve) if (gaps := graph.response.gaps) else 0
    values = settings.draws * (each * width + imputed) + settings.probes * weighted * tiles
    return 4 * values + 8 * weighted * width


def _joint(graph: Graph, settings: Settings, width: int) -> int:
    """What joining adds for this many coefficients: reordered effects, factors and the tests' rows."""
    size = graph.response.transform.size
    rows = sum(kept_rows(block.rows, size) * block.dimension for block in graph.blocks)
    tested = sum(block.rows * block.dimension for block in graph.blocks)
    rows += tested * (tested * size <= MOST_UNSHRUNKEN_VALUES)
    return 4 * width * (settings.chains * settings.draws * len(graph.fixed.names) + rows) * graph.dependence


def draw_bytes(graph: Graph, settings: Settings) -> int:
    size = graph.response.transform.size
    return settings.chains * _recorded(graph, settings, size, graph.tile_count) + _joint(
        graph, settings, size
    )


def dense_footprint(graph: Graph, settings: Settings) -> Footprint:
    response, effects = graph.response, len(graph.fixed.names)
    size, widest = response.transform.size, int(max(sizes.sum() for sizes in graph.tiles))
    copies = _COPIES_TO_POOL if isinstance(graph.plan, PooledPlan) else _COPIES_TO_SAMPLE
    scratch = copies * 8 * graph.blocks[0].rows * widest
    return Footprint(
        settings,
        graph.tile_count,
        size,
        draws=draw_bytes(graph, settings),
        data=response.values.nbytes + response.coefficients.nbytes,
        chain=_recorded(graph, settings, widest, 1),
        scratch=scratch,
        resident=8 * (3 * effects * size + _CURVES_TO_SUMMARISE * response.domain.size),
        joint=_joint(graph, settings, size),
        joining=(_joint(graph, settings, widest) + scratch) * graph.dependence,
    )


def sparse_footprint(settings: Settings, effects: int, splines: int, candidates: int, rows: int) -> Footprint:
    """The results hold all draws, in double precision, with the covariance beside its root."""
    chain = 4 * settings.draws * (splines * (effects + splines) + candidates + 1)
    draws, scratch = settings.chains * chain, 8 * 4 * rows * splines
    return Footprint(settings, 1, splines, draws, 8 * rows * (effects + 3), chain, scratch, 0, 4 * draws)
