"""From a model graph to its fit, in memory or through a store."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, ClassVar

import numpy as np

from wavefmm_formulas import Design, FixedDesign, compile_design

from ...data.dropping import report_dropped, with_any_value
from ...data.lazy import Rows
from ...data.left_side import modelled_curves
from ...dependence.factors import kept_rows
from ...dependence.unshrunken import MOST_UNSHRUNKEN_VALUES
from ...errors import InputError, listing, warn
from ...likelihoods.weights import Weights
from ...posterior.regions import marked_in_words
from ...run.footprint import Footprint
from ...run.identity import claim_of, user_settings
from ...run.protocols import Join, Problem
from ...run.running import Execution, Job
from ...storage.arrays import by_columns
from ...storage.distributions import likelihood_tree, prior_tree, whitening_tree
from ...storage.hierarchy import open_data
from ...storage.provenance import Provenance
from ...storage.stores import Folder
from ...storage.values import Tree
from ...storage.whole import stays_in_store
from ...support.settings import Settings
from ...transforms.base import BoundTransform
from ..smooths import Smooth, leading_columns, learn_smooth
from ..specification import Specification
from .design.gaps import scarcity_note
from .fitter import CoefficientFitter
from .joining import Joiner
from .sampler.general import GeneralPlan
from .sampler.graph import Graph, build_graph
from .saved import dense_checksum, dense_tree

#: The columns in a chunk of the coefficients: a tile's worth, or a few narrow tiles'.
_CHUNK_COLUMNS = 512
_PROBES = 4
_CURVES_A_COLUMN = 4


@dataclass(frozen=True, eq=False)
class CoefficientJob(Job):
    """A model that is ready to fit. ``rows`` are the positions of its curves in the user's data."""

    kind = "dense"
    fitter_class: ClassVar[type[CoefficientFitter]] = CoefficientFitter
    graph: Graph
    design: Design | None
    rows: np.ndarray

    def __str__(self) -> str:
        formula = self.design.formula.text if self.design else "Y = XB + ZU + E"
        return f"{formula}\n{self.graph}"

    @property
    def transform(self) -> BoundTransform:
        return self.graph.response.transform

    def run(self, settings: Settings, execution: Execution) -> tuple[CoefficientFitter, Provenance]:
        """Sample the model. The fitter never refers to a lazy array of the user's: its curves are
        in memory or in its store.
        """
        graph = self.graph
        response = self.graph.response
        footprint = self.footprint(settings)
        _warn_of_unidentified_effects(graph)
        if note := scarcity_note(response.gaps, response.domain, len(response.values)):
            warn(note)
        if execution.store is None:
            graph = graph.with_data(np.asarray(response.values), np.asarray(response.coefficients))
        header, tiles = execution.sample(replace(self, graph=graph), settings)
        if execution.store and not isinstance(response.values, np.ndarray):
            data = [open_data(Folder(execution.store), name) for name in ("values", "coefficients")]
            graph = graph.with_data(*(data if stays_in_store(footprint.data) else map(np.asarray, data)))
        fitter = self.fitter_class(graph, self.design, self.rows, header.settings, tiles)
        return fitter, header.provenance

    def footprint(self, settings: Settings) -> Footprint:
        return dense_footprint(self.graph, settings)

    def inputs(self) -> Tree:
        return {"response": {"coefficients": by_columns(self.graph.response.coefficients, _CHUNK_COLUMNS)}}

    def saved_form(self) -> Tree:
        tree = dense_tree(self.graph, self.design, self.rows)
        return tree | {"response": tree["response"] | self.inputs()["response"]}

    def problem(self, store: Folder | None) -> Problem:
        return self.graph.problem(
            open_data(store, "coefficients") if store else self.graph.response.coefficients
        )

    def coupling(self) -> str | None:
        if self.graph.coupled:
            return "Missing points or an estimated correlation couple all the coefficients"
        return "The prior sees whole curves" if self.graph.prior.whole_curve else None

    def joiner(self) -> Callable[[Any], Join] | None:
        return Joiner if self.graph.dependence else None

    def identity(self) -> Tree:
        graph = self.graph
        transform = self.graph.response.transform
        blocks = self.graph.blocks
        checksum = dense_checksum(graph)
        rng = np.random.RandomState(0)  # whose stream will never change
        probe = transform.forward(rng.standard_normal((1, *transform.shape)))[0]
        series = [whitening_tree(block.whitening) or {} for block in blocks]
        parts = {
            "formula": [self.design.formula.text if self.design else None, graph.fixed.names],
            "data": [
                checksum,
                self.rows,
                graph.response.domain.mask,
                [b.term.levels for b in blocks if b.term],
            ],
            "likelihood": [
                [likelihood_tree(b.likelihood), user_settings(b.likelihood), b.strata, b.stratum_names]
                for b in blocks
            ],
            "correlation": [[saved.get(name) for name in ("row", "column", "gaps")] for saved in series],
            "prior": [prior_tree(graph.prior), user_settings(graph.prior)],
            "transform": [transform.description, list(transform.groups.items())],
            "dependence": graph.dependence,
            "tiling": graph.tiles,
        }
        if not self.has_chains:
            parts["method"] = "direct"
        if isinstance(blocks[0].likelihood.correlation, Weights):
            parts["weights"] = series[0]["root"]
        return claim_of(
            checksum, parts, [float(rng.standard_normal(len(probe)) @ probe) for _ in range(_PROBES)]
        )


def coefficient_job(specification: Specification) -> CoefficientJob:
    """Return the model, with the curves that lack a covariate left out."""
    curves = specification.curves
    structure = specification.structure
    present = with_any_value(curves.values)
    lacking = {name: rows for name, rows in specification.lacking_covariates().items() if rows.any()}
    design = compile_design(
        specification.formula,
        curves.table,
        functions=specification.functions,
        usable=present & ~np.any([np.zeros_like(present), *lacking.values()], axis=0),
        extra_columns=structure.columns,
    )
    kept = np.isin(np.arange(len(present)), design.rows)
    incomplete = [name for name in design.table.columns if curves.table[name].isna().any()]
    report_dropped(kept, present, [*incomplete, *lacking])
    values = curves.values if kept.all() else some_rows(curves.values, kept)
    smooths, fixed = _with_smooths(design.fixed, specification, kept)
    graph = build_graph(
        modelled_curves(values, specification.formula, design.offsets),
        curves.domain,
        fixed,
        structure.bind(design.random, design.table, kept),
        specification.transform,
        specification.prior,
        specification.dependence,
    )
    graph.smooths = smooths
    return CoefficientJob(graph, design, design.rows)


def some_rows(values: Rows, kept: np.ndarray) -> Rows:
    return values[kept] if isinstance(values, np.ndarray) else values.subset(kept)


def _with_smooths(
    fixed: FixedDesign, specification: Specification, kept: np.ndarray
) -> tuple[list[tuple[Smooth, np.ndarray]], FixedDesign]:
    """Return each smooth with its covariate, and X with their columns after its own."""
    domain = specification.curves.domain
    smooths = []
    for spec, values, grid in specification.smooths:
        most = int(kept.sum()) // (_CURVES_A_COLUMN * len(specification.smooths))
        smooth = leading_columns(learn_smooth(spec, values[kept], grid, domain), values[kept], domain, most)
        smooths.append((smooth, values[kept]))
        matrix = np.hstack([fixed.matrix, smooth.columns(values[kept], domain)[0]])
        if np.linalg.matrix_rank(matrix / np.linalg.norm(matrix, axis=0), 1e-8) < matrix.shape[1]:
            raise InputError(
                f"{spec.name} includes a straight line in its covariate, or another of its columns, which "
                "another term repeats. Drop that term."
            )
        names = (*fixed.names, *(f"{smooth.name}[{column}]" for column in range(smooth.width)))
        fixed = replace(fixed, matrix=matrix, names=names)
    return smooths, fixed


def _warn_of_unidentified_effects(graph: Graph) -> None:
    domain = graph.response.domain
    found = dict[str, list[str]]()
    for name, weights in zip(graph.fixed.names, graph.design.to_user, strict=True):
        if (marked := graph.unidentified_points.points(weights).reshape(domain.shape)).any():
            found.setdefault(marked_in_words(domain, marked), []).append(name)
    if found:
        places = "; ".join(f"{listing(names)} at {where}" for where, names in found.items())
        warn(
            f"The data say nothing of {places}: the curves that would tell have no values there. Results "
            "there are NaN. To leave those points out for all curves, use mask=."
        )


#: Arrays the size of its tile's data that a chain holds: while its rows are pooled, or as it runs.
_COPIES_TO_POOL = 6
_COPIES_TO_SAMPLE = 8
#: Curves that a summary holds at once: a batch of draws, and its steps through the inverse transform.
CURVES_TO_SUMMARISE = 48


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
    imputed = len(gaps.curve) if (gaps := graph.sampled_gaps) else 0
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
    response = graph.response
    effects = len(graph.fixed.names)
    size = response.transform.size
    widest = int(max(sizes.sum() for sizes in graph.tiles))
    copies = _COPIES_TO_SAMPLE if isinstance(graph.plan, GeneralPlan) else _COPIES_TO_POOL
    scratch = copies * 8 * graph.blocks[0].rows * widest
    if isinstance(graph.plan, GeneralPlan):  # the Cholesky factor, and any copy of the data's part of it
        scratch += (1 + graph.plan.proportional) * 8 * len(graph.plan.equations.pattern.rows) * widest
    return Footprint(
        settings,
        graph.tile_count,
        size,
        draws=draw_bytes(graph, settings),
        data=response.values.nbytes + response.coefficients.nbytes,
        chain=_recorded(graph, settings, widest, 1, False),
        scratch=scratch,
        resident=8 * (3 * effects * size + CURVES_TO_SUMMARISE * response.domain.size),
        joint=_joint(graph, settings, size),
        joining=(_joint(graph, settings, widest, False) + scratch) * graph.dependence,
    )
