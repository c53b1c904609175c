"""A direct fit, which answers as a sampled one does."""

from collections.abc import Iterator
from functools import cache, partial

import numpy as np

from ....dependence.clusters import Scores, least_squares_scores
from ....posterior.stream import Source
from ....storage.damage import check
from ....storage.designs import UserCode
from ....storage.records import TileDraws
from ....storage.values import Tree
from ....storage.whole import bring_in
from ....support.algebra import diagonals, transposed
from ....support.settings import Settings
from ...seam import Version
from ..fitter import CoefficientFitter
from ..sampler.graph import Graph
from ..saved import dense_parts
from .draws import DirectDraws
from .equations import MixedDesign, WorkingEquations

_SCORES_AT_ONCE = 1_000_000


class DirectFitter(CoefficientFitter):
    has_chains = False

    def _draws(self) -> DirectDraws:
        bring_in(self.tiles)  # every draw needs all of them, and they are half the size of the data
        self._direct = DirectDraws(self.tiles, self.blocks, self.settings)
        return self._direct

    def _coefficient_draws(self, internal: np.ndarray, version: Version) -> Source:
        shrunken = self.shrinks and version != "unshrunken"
        return lambda chain, rows: self._direct.source(internal, shrunken)(chain, rows)

    @property
    def has_unshrunken(self) -> bool:
        return self.shrinks

    def inclusion(self, effect: int) -> np.ndarray:
        probabilities = 1.0 * (self._direct.origin[effect] != 0)
        probabilities[self._direct.live] = self._direct.joined("inclusion")[:, effect]
        return np.asarray(probabilities)

    def posterior_covariances(self) -> np.ndarray:
        gain, jumps, unshrunken = map(self._direct.joined, ("gain", "jumps", "covariance"))
        return np.asarray(gain @ unshrunken @ transposed(gain) + jumps @ transposed(jumps))

    def _unshrunken_variances(self) -> np.ndarray:
        return diagonals(self._direct.joined("covariance"))

    def variance_traces(self) -> dict[str, np.ndarray]:
        return {}

    def scores(self) -> Iterator[Scores]:
        graph = self.graph
        design = MixedDesign(graph.design.matrix, graph.blocks)
        step = max(16, _SCORES_AT_ONCE // graph.design.matrix.size)
        smooth = graph.response.transform.smooth
        start = 0
        for joint in self._direct.joints:
            covariance = joint["covariance"]
            columns = self._direct.live[start : (start := start + len(covariance))]
            data = graph.response.coefficients_at(columns)
            residuals = data - graph.design.matrix @ joint["estimate"][:, joint["live"]]
            equations = [WorkingEquations(design, theta) for theta in joint["working"]]
            influences = [design.whitener.T @ each.influence @ design.to_effects.T for each in equations]
            for lanes in (slice(first, first + step) for first in range(0, len(columns), step)):
                classes = joint["class"][lanes]
                yield least_squares_scores(
                    np.stack(influences, axis=-1).take(classes, axis=-1),
                    graph.design.matrix,
                    residuals[:, lanes],
                    cache(partial(_term_effects, equations, classes, residuals[:, lanes])),
                    covariance[lanes],
                    smooth[columns[lanes]],
                )


def _term_effects(
    equations: list[WorkingEquations], classes: np.ndarray, data: np.ndarray, term: int
) -> np.ndarray:
    """Return what one random term adds to each curve, as (curves, coefficients)."""
    design = equations[0].design
    effects = np.empty((design.matrix.shape[1], len(classes)))
    for number in np.unique(classes):
        effects[:, classes == number] = equations[number].solution(
            design.whitener @ data[:, classes == number]
        )
    return np.asarray(design.blocks[term + 1].design @ effects[design.unknowns[term + 1]])


def loaded_coefficient_fitter(
    tree: Tree, settings: Settings, tiles: list[TileDraws], code: UserCode
) -> CoefficientFitter:
    graph, design = dense_parts(tree, settings, tiles, code)
    if tiles[0].chains:
        return CoefficientFitter(graph, design, tree["rows"], settings, tiles)
    _check_tiles(graph, tiles)
    return DirectFitter(graph, design, tree["rows"], settings, tiles)


def _check_tiles(graph: Graph, tiles: list[TileDraws]) -> None:
    p = len(graph.fixed.names)
    for tile, sizes in zip(tiles, graph.tiles, strict=True):
        live = np.asarray(tile.joint["live"])
        lanes = len(live)
        check((np.diff(live, prepend=-1, append=sizes.sum()) > 0).all(), "tiles")
        check(tile.joint["estimate"].shape == (p, sizes.sum()), "tiles")
        if not lanes:
            continue
        classes = len(tile.joint["working"])
        check(np.isin(np.asarray(tile.joint["class"]), range(classes)).all(), "tiles")
        shapes: dict[str, tuple[int, ...]] = {"class": (lanes,)}
        squares = {"gain", "jumps", "covariance"} | ({"change"} & tile.joint.keys())
        shapes |= dict.fromkeys(squares, (lanes, p, p))
        shapes |= dict.fromkeys(("mean", "inclusion", "slab_score"), (lanes, p))
        for number, block in enumerate(graph.blocks):
            q = block.dimension
            for name in (f"{number}.{stratum}" for stratum in range(len(block.stratum_names))):
                shapes |= {f"{part}.{name}": (lanes, q, q) for part in ("scale", "covariance")}
                shapes |= {f"root.{name}": (classes, q, p, q * p), f"relative_sd.{name}": (lanes,)}
                for rows in ("factor", "rows")[: 2 if number else 1]:
                    check(tile.joint[f"{rows}.{name}"].shape[1:] == (q, lanes), "factors")
        check(all(tile.joint[name].shape == shape for name, shape in shapes.items()), "estimates")
