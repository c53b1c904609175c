"""How much memory and disk a dense fit will take."""

from ..engine.settings import Settings
from ..execution.footprint import Footprint
from .dependence.factors import kept_rows
from .dependence.unshrunken import MOST_UNSHRUNKEN_VALUES
from .sampler.general import GeneralPlan
from .sampler.graph import Graph

#: Arrays the size of its tile's data that a chain holds: while its rows are pooled, or as it runs.
_COPIES_TO_POOL, _COPIES_TO_SAMPLE = 6, 8
#: Curves that a summary holds at once: a batch of draws, and its steps through the inverse transform.
_CURVES_TO_SUMMARISE = 48


def _recorded(graph: Graph, settings: Settings, width: int, tiles: int, kept: bool) -> int:
    """What one chain records of this many coefficients in this many tiles, or what is ``kept`` of that."""
    rule = graph.compaction
    size = (1 if rule.joined else 2) if kept and rule.applies(settings) else 4
    latent = size * (settings.probes if size == 1 else settings.draws)
    each = len(graph.fixed.names) * (4 if rule.collinear else size)
    each += sum(
        len(b.stratum_names) * (size if b.dimension == 1 else 4 * b.dimension**2) for b in graph.blocks
    )
    random = sum(block.rows * block.dimension for block in graph.blocks[1:]) * graph.stores_random_effects
    weighted = sum(block.rows for block in graph.blocks if block.likelihood.heavy_tailed)
    imputed = len(gaps.curve) if (gaps := graph.response.gaps) else 0
    weights = weighted * (size * settings.probes * tiles + (8 if size == 4 else size) * width)
    return settings.draws * each * width + latent * (random * width + imputed) + weights


def _joint(graph: Graph, settings: Settings, width: int, kept: bool = True) -> int:
    """What joining adds for this many coefficients: reordered effects, factors and the tests' rows."""
    size = graph.response.transform.size
    rows = sum(kept_rows(block.rows, size) * block.dimension for block in graph.blocks)
    tested = sum(block.rows * block.dimension for block in graph.blocks)
    rows += tested * (tested * size <= MOST_UNSHRUNKEN_VALUES)
    each = 2 if kept and graph.compaction.rounds_effects(settings) else 4
    effects = each * settings.chains * settings.draws * len(graph.fixed.names)
    return width * (effects + 4 * rows) * graph.dependence


def draw_bytes(graph: Graph, settings: Settings) -> int:
    size = graph.response.transform.size
    return settings.chains * _recorded(graph, settings, size, graph.tile_count, True) + _joint(
        graph, settings, size
    )


def dense_footprint(graph: Graph, settings: Settings) -> Footprint:
    response, effects = graph.response, len(graph.fixed.names)
    size, widest = response.transform.size, int(max(sizes.sum() for sizes in graph.tiles))
    copies = _COPIES_TO_SAMPLE if isinstance(graph.plan, GeneralPlan) else _COPIES_TO_POOL
    scratch = copies * 8 * graph.blocks[0].rows * widest
    return Footprint(
        settings,
        graph.tile_count,
        size,
        draws=draw_bytes(graph, settings),
        data=response.values.nbytes + response.coefficients.nbytes,
        chain=_recorded(graph, settings, widest, 1, False),
        scratch=scratch,
        resident=8 * (3 * effects * size + _CURVES_TO_SUMMARISE * response.domain.size),
        joint=_joint(graph, settings, size),
        joining=(_joint(graph, settings, widest, False) + scratch) * graph.dependence,
    )
