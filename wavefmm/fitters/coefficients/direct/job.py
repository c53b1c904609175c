"""Which models can be fitted directly, and the job that does so."""

import copy
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from ....dependence.clusters import Clustering
from ....dependence.factors import ROWS_A_DRAW
from ....errors import InputError
from ....likelihoods.gaussian import Gaussian
from ....priors.flat import Flat
from ....priors.places import layout_of
from ....priors.spike_slab import SpikeSlab
from ....run.footprint import Footprint
from ....run.protocols import Join
from ....storage.hierarchy import open_data
from ....storage.stores import Folder
from ....support.limits import crowds_memory
from ....support.settings import Settings
from ..job import CURVES_TO_SUMMARISE, CoefficientJob
from ..sampler.compaction import is_collinear
from ..sampler.graph import Graph, cut_into_tiles
from .equations import MixedDesign, WorkingEquations
from .fitter import DirectFitter
from .tile import DirectTiles
from .variances import Strata

#: A tile has about this many values of the data, or of the effects' covariances.
_TILE_VALUES = 2_000_000
_COPIES_OF_TILE = 8
#: What a draw takes in the series of independent draws, while they are made.
_SERIES_BYTES = 700
#: Each class of coefficients holds a sparse factor, which crossed terms fill.
_BYTES_OF_FILL = 200
#: With fewer degrees of freedom for a variance, the prior decides it, and the sampler is the default.
_LEAST_FREEDOM_BY_DEFAULT = 3.5
_LEAST_FREEDOM = 0.9


@dataclass(frozen=True, eq=False)
class DirectJob(CoefficientJob):
    has_chains = False
    fitter_class = DirectFitter
    start: Strata

    def footprint(self, settings: Settings) -> Footprint:
        graph = self.graph
        response = graph.response
        size = response.transform.size
        p = len(graph.fixed.names)
        rows = sum(block.rows * block.dimension * (2 if block.term else 1) for block in graph.blocks)
        saved = 4 * size * (rows + 2 * p * p + 6 * p)
        widest = int(max(sizes.sum() for sizes in graph.tiles))
        scratch = 8 * _COPIES_OF_TILE * widest * max(graph.blocks[0].rows, p * p)
        resident = saved + 8 * CURVES_TO_SUMMARISE * response.domain.size
        data = response.values.nbytes + response.coefficients.nbytes
        normals = (
            4 * ROWS_A_DRAW * p * sum(block.dimension * len(block.stratum_names) for block in graph.blocks)
        )
        for_draws = settings.chains * settings.draws * (normals + _SERIES_BYTES)
        return Footprint(
            settings, graph.tile_count, size, saved, data, 0, scratch, resident, for_draws, saved, scratch
        )

    def problem(self, store: Folder | None) -> Any:
        graph = self.graph
        return DirectTiles(
            self.start,
            graph.design.matrix,
            graph.prior,
            open_data(store, "coefficients") if store else graph.response.coefficients,
            layout_of(graph.response.transform, graph.response.domain, graph.prior),
            graph.tiles,
            graph.tile_starts,
        )

    def joiner(self) -> Callable[[Any], Join]:
        return lambda tiles: tiles


def obstacle(graph: Graph) -> str | None:
    """Return the feature of a model, apart from its prior, that only the sampler offers, if it has one."""
    if not graph.dependence:
        return "dependence=False"
    for block in graph.blocks:
        if type(block.likelihood) is not Gaussian:
            return f"the likelihood {block.likelihood}"
        if block.likelihood.variance == "level":
            return 'variance="level"'
        if block.estimates_correlation or (block.term and block.whitening):
            return f"the correlation {block.likelihood.correlation}"
    if crowds_memory(_BYTES_OF_FILL * _crossed_unknowns(graph) ** 2):
        return "crossed terms that have so many levels"
    return None


def _crossed_unknowns(graph: Graph) -> int:
    """Return the number of random effects in terms that are crossed with the largest."""
    terms = sorted(graph.blocks[1:], key=lambda block: -block.rows)
    indices = [block.term.index if block.term else None for block in terms]
    factors = [None if index is None else Clustering("", index) for index in indices]
    return sum(
        block.rows * block.dimension
        for block, factor in zip(terms[1:], factors[1:], strict=True)
        if not (factors[0] and factor and factors[0].is_within(factor))
    )


def direct_job(job: CoefficientJob, insisted: bool) -> DirectJob | None:
    """Return the direct form of a job; or None if it is best sampled, unless the user ``insisted``."""
    graph = copy.copy(job.graph)
    problem = obstacle(graph) if type(graph.prior) in (SpikeSlab, Flat) else f"the prior {graph.prior}"
    if problem is None:
        variables = {variable for term in graph.fixed.terms for variable in term.split(":")}
        repeated = any(":" in b.source and variables & set(b.source.split(":")) for b in graph.blocks)
        design = MixedDesign(graph.design.matrix, graph.blocks, repeated)
        start = Strata(WorkingEquations(design, design.equal_variances))
        freedom = start.freedom
        if freedom.min() < (_LEAST_FREEDOM if insisted else _LEAST_FREEDOM_BY_DEFAULT):
            label = graph.blocks[design.components[freedom.argmin()].block].label
            problem = f"a variance of which the data say so little as that of {label}"
    if problem and insisted:
        raise InputError(
            f'method="direct" is not offered with {problem}. Use method="mcmc", or leave it out.'
        )
    if problem or not (insisted or _shrinks_as_the_sampler_does(graph)):
        return None
    width = max(512, _TILE_VALUES // max(graph.blocks[0].rows, len(graph.fixed.names) ** 2))
    graph.use_tiles(cut_into_tiles(graph.response.transform, width))
    return DirectJob(graph, job.design, job.rows, start)


def _shrinks_as_the_sampler_does(graph: Graph) -> bool:
    """Collinear effects have several modes, and empirical Bayes turns on small changes in the variances."""
    prior = graph.prior
    return not isinstance(prior, SpikeSlab) or (
        prior.hyper == "bayes" and not is_collinear(graph.design.matrix)
    )
