"""How much memory and disk a dense fit will take."""

from .engine.settings import Settings
from .engine.threads import available_cores
from .graph.graph import Graph
from .graph.pooled import PooledPlan
from .limits import require_memory

#: Copies of the curves that exist at once while they are scaled and transformed.
_COPIES_TO_BUILD = 5
#: Arrays the size of its tile's data that a running chain holds.
_COPIES_TO_SAMPLE = 8

SMALLER = "Keep fewer draws= or chains= (thin= runs as long and keeps less), or compress the transform"


def draw_bytes(graph: Graph, settings: Settings) -> int:
    """The size of all that the chains record."""
    size, gaps = graph.response.transform.size, graph.response.gaps
    each = len(graph.fixed.names) + sum(len(b.stratum_names) * b.dimension**2 for b in graph.blocks)
    if graph.stores_random_effects:
        each += sum(block.rows * block.dimension for block in graph.blocks[1:])
    weighted = sum(block.rows for block in graph.blocks if block.likelihood.heavy_tailed)
    probes = -(-settings.draws // settings.probe_every) * weighted * graph.tile_count
    values = settings.draws * (each * size + (len(gaps.curve) if gaps else 0)) + probes
    return settings.chains * (4 * values + 8 * weighted * size)


def saved_bytes(graph: Graph, settings: Settings) -> int:
    """The size of the draws and the data, before compression."""
    return draw_bytes(graph, settings) + graph.response.values.nbytes + graph.response.coefficients.nbytes


def require_room_to_build(curves: int, points: int) -> None:
    require_memory(
        8.0 * _COPIES_TO_BUILD * curves * points,
        f"Transforming {curves:,} curves of {points:,} points",
        "Use a coarser grid, a part of it, or a larger machine.",
    )


def require_room_to_fit(graph: Graph, settings: Settings, threads: int | None) -> None:
    running = min(threads or available_cores(), graph.tile_count * settings.chains)
    copies = 2 if isinstance(graph.plan, PooledPlan) else _COPIES_TO_SAMPLE
    tile = 8 * graph.blocks[0].rows * int(max(sizes.sum() for sizes in graph.tiles))
    require_memory(
        saved_bytes(graph, settings) + running * copies * tile,
        f"Sampling {settings.chains} chain{'s' * (settings.chains > 1)} of {settings.draws:,} draws",
        f"{SMALLER}.",
    )
