"""From a model graph to its fit, in memory or through a store."""

from functools import partial

import numpy as np

from wavefmm_formulas import Design

from .dependence.joining import Joiner
from .engine.settings import Settings
from .errors import listing, warn
from .execution import Execution, Job
from .footprint import dense_footprint
from .graph.graph import Graph
from .inference.regions import in_words, region_table
from .results.dense import DenseFit
from .storage.arrays import by_columns
from .storage.dense import dense_tree
from .storage.designs import Tree
from .storage.fits import stays_in_store
from .storage.identity import dense_identity
from .storage.layout import open_data
from .storage.stores import Folder

#: The columns in a chunk of the coefficients: a tile's worth, or a few narrow tiles'.
_CHUNK_COLUMNS = 512
_COUPLING = "Missing points or an estimated correlation couple all the coefficients"


def fit_graph(
    graph: Graph,
    design: Design | None,
    rows: np.ndarray,
    settings: Settings,
    seeded: bool,
    execution: Execution,
) -> DenseFit:
    """The fit never refers to a lazy array of the user's: it has the curves in memory, or in its store."""
    footprint, response = dense_footprint(graph, settings), graph.response
    execution.require_room(footprint)
    _warn_of_unidentified_effects(graph)
    if execution.store is None:
        graph = graph.with_data(np.asarray(response.values), np.asarray(response.coefficients))
    join = partial(Joiner, gaps=response.gaps) if graph.dependence else None
    if execution.in_memory:
        problem = graph.problem(graph.response.coefficients)
        tiles = execution.sample(problem, settings, join(problem) if join else None)
        return DenseFit(graph, design, rows, settings, tiles)

    def inputs() -> Tree:
        return {"response": {"coefficients": by_columns(graph.response.coefficients, _CHUNK_COLUMNS)}}

    def model() -> Tree:
        tree = dense_tree(graph, design, rows)
        return tree | {"response": tree["response"] | inputs()["response"]}

    job = Job(
        "dense",
        footprint,
        lambda: dense_identity(graph, design, rows),
        model,
        inputs,
        lambda store: graph.problem(open_data(store, "coefficients")),
        _COUPLING if graph.coupled else None,
        join,
    )
    settings, tiles, origin = execution.sample_into_store(job, settings, seeded)
    if execution.store and not isinstance(response.values, np.ndarray):
        data = [open_data(Folder(execution.store), name) for name in ("values", "coefficients")]
        graph = graph.with_data(*(data if stays_in_store(footprint.data) else map(np.asarray, data)))
    fit = DenseFit(graph, design, rows, settings, tiles)
    fit._origin = origin
    return fit


def _warn_of_unidentified_effects(graph: Graph) -> None:
    domain, found = graph.response.domain, dict[str, list[str]]()
    for name, weights in zip(graph.fixed.names, graph.design.to_user, strict=True):
        if (marked := graph.blind.points(weights).reshape(domain.shape)).any():
            found.setdefault(in_words(domain, region_table(domain, marked, 1.0 * marked, {})), []).append(
                name
            )
    if found:
        places = "; ".join(f"{listing(names)} at {where}" for where, names in found.items())
        warn(
            f"The data say nothing of {places}: the curves that would tell have no values there. Results "
            "there are NaN. To leave those points out for all curves, use mask=."
        )
