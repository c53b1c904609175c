"""From a model graph to its fit, in memory or through a store."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from wavefmm_formulas import Design

from ..engine.protocols import Join, Problem
from ..engine.settings import Settings
from ..errors import listing, warn
from ..execution.claims import claim_of, own_settings
from ..execution.footprint import Footprint
from ..execution.running import Execution, Job
from ..likelihoods.weights import Weights
from ..posterior.regions import marked_in_words
from ..results.base import fit_of
from ..results.diagnostics import warn_if_chains_disagree
from ..storage.arrays import by_columns
from ..storage.distributions import likelihood_tree, prior_tree, whitening_tree
from ..storage.hierarchy import open_data
from ..storage.stores import Folder
from ..storage.values import Tree
from ..storage.whole import stays_in_store
from ..transforms.base import BoundTransform
from .backend import DenseBackend
from .dependence.joining import Joiner
from .description import formula_text
from .design.gaps import scarcity_note
from .fit import DenseFit
from .sampler.graph import Graph
from .saved import dense_checksum, dense_tree
from .sizes import dense_footprint

#: The columns in a chunk of the coefficients: a tile's worth, or a few narrow tiles'.
_CHUNK_COLUMNS = 512
_PROBES = 4


@dataclass(frozen=True, eq=False)
class DenseJob(Job):
    """A model that is ready to fit. ``rows`` are the positions of its curves in the user's data."""

    kind = "dense"
    graph: Graph
    design: Design | None
    rows: np.ndarray

    def __str__(self) -> str:
        return f"{formula_text(self.design)}\n{self.graph}"

    @property
    def transform(self) -> BoundTransform:
        return self.graph.response.transform

    def fit(self, settings: Settings, execution: Execution) -> DenseFit:
        """The fit never refers to a lazy array of the user's: its curves are in memory or in its store."""
        graph, response, footprint = self.graph, self.graph.response, self.footprint(settings)
        execution.require_room(footprint)
        _warn_of_unidentified_effects(graph)
        if note := scarcity_note(response.gaps, response.domain, len(response.values)):
            warn(note)
        if execution.store is None:
            graph = graph.with_data(np.asarray(response.values), np.asarray(response.coefficients))
        header, tiles = execution.sample(replace(self, graph=graph), settings)
        if execution.store and not isinstance(response.values, np.ndarray):
            data = [open_data(Folder(execution.store), name) for name in ("values", "coefficients")]
            graph = graph.with_data(*(data if stays_in_store(footprint.data) else map(np.asarray, data)))
        backend = DenseBackend(graph, self.design, self.rows, header.settings, tiles)
        warn_if_chains_disagree(backend)
        return fit_of(DenseFit, backend, header.provenance)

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
        return partial(Joiner, gaps=self.graph.response.gaps) if self.graph.dependence else None

    def identity(self) -> Tree:
        graph, transform, blocks = self.graph, self.graph.response.transform, self.graph.blocks
        checksum, rng = dense_checksum(graph), np.random.RandomState(0)  # whose stream will never change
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
                [likelihood_tree(b.likelihood), own_settings(b.likelihood), b.strata, b.stratum_names]
                for b in blocks
            ],
            "correlation": [[own.get(name) for name in ("row", "column", "gaps")] for own in series],
            "prior": [prior_tree(graph.prior), own_settings(graph.prior)],
            "transform": [transform.description, list(transform.groups.items())],
            "dependence": graph.dependence,
            "tiling": graph.tiles,
        }
        if isinstance(blocks[0].likelihood.correlation, Weights):
            parts["weights"] = series[0]["root"]
        return claim_of(
            checksum, parts, [float(rng.standard_normal(len(probe)) @ probe) for _ in range(_PROBES)]
        )


def _warn_of_unidentified_effects(graph: Graph) -> None:
    domain, found = graph.response.domain, dict[str, list[str]]()
    for name, weights in zip(graph.fixed.names, graph.design.to_user, strict=True):
        if (marked := graph.blind.points(weights).reshape(domain.shape)).any():
            found.setdefault(marked_in_words(domain, marked), []).append(name)
    if found:
        places = "; ".join(f"{listing(names)} at {where}" for where, names in found.items())
        warn(
            f"The data say nothing of {places}: the curves that would tell have no values there. Results "
            "there are NaN. To leave those points out for all curves, use mask=."
        )
