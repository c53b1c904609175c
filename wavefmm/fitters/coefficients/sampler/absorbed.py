"""Gaussian models with one large scalar term and some small ones, such as subjects in a few sites.

The large term is absorbed: it is integrated out by pooling rows. The columns of the small terms stand
beside those of the fixed effects, so an iteration costs nothing in the number of subjects.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....likelihoods.blocks import Block
from ....support.kernels import held
from ....support.sparse_rows import multiply, parts_of
from .block_state import BlockState
from .cholesky import back_substitute, eliminate
from .equations import Equations, add_prior, random_design
from .pooled import PooledPlan, plan_pooled
from .solver import TileData, numbered

_MOST_DENSE_COLUMNS = 64
#: Costs in multiply-adds: of an entry of a row of [Z X] in an iteration, and of drawing a random effect.
_ENTRY_COST = 5
_DRAW_COST = 25


@dataclass(frozen=True, eq=False)
class AbsorbedPlan:
    """``pooled`` has block ``largest`` as its term, and the unknowns of ``equations`` as its effects."""

    design: np.ndarray
    blocks: list[Block]
    largest: int
    pooled: PooledPlan
    equations: Equations

    description = "pooled rows with small terms: an iteration costs nothing in the largest term's levels"
    tile_width = 256

    def bind(self, tile: TileData, live: np.ndarray | None = None) -> "AbsorbedTile":
        return AbsorbedTile(self, tile)


def plan_absorbed(design: np.ndarray, blocks: list[Block]) -> AbsorbedPlan | None:
    """Return the plan, or None if the model does not allow it or a sparse factor would be faster."""
    if len(blocks) < 3 or any(block.likelihood.heavy_tailed or block.whitening for block in blocks):
        return None
    largest = max(range(1, len(blocks)), key=lambda number: blocks[number].design.shape[1])
    large = blocks[largest]
    small = blocks[1:largest] + blocks[largest + 1 :]
    random = random_design(small, len(design))
    if random.shape[1] > _MOST_DENSE_COLUMNS or large.term is None or large.term.index is None:
        return None
    equations = Equations(small, sparse.csr_array(np.ones((1, random.shape[1]))), design.shape[1])
    pooled = plan_pooled(equations.join(random, design).toarray(), [blocks[0], large])
    if pooled is None or not _saves_work(pooled, abs(large.design).T @ abs(random), design.shape[1]):
        return None
    return AbsorbedPlan(design, blocks, largest, pooled, equations)


def _saves_work(pooled: PooledPlan, links: sparse.csr_array, fixed: int) -> bool:
    """Pooled rows are few but dense. ``links`` marks the dense columns that each large level meets."""
    size = pooled.design.shape[1]
    levels = np.bincount(pooled.kinds)
    rows = size + np.minimum(levels, size).sum()
    dense = size**3 / 6 + (len(levels) + 1) * size**2 / 2 + _ENTRY_COST * rows * size
    reach = (links != 0).sum(axis=1) + fixed + 1
    return bool(dense < (reach**2 / 2 + _ENTRY_COST * reach + _DRAW_COST).sum())


class AbsorbedTile:
    """The sufficient statistics of one tile, shared by its chains."""

    def __init__(self, plan: AbsorbedPlan, tile: TileData) -> None:
        self.plan = plan
        self.tile = tile
        self.pooled = plan.pooled.bind(tile)
        self.rows = parts_of(sparse.csr_array(self.pooled.row_design))
        pattern = plan.equations.pattern
        size = plan.pooled.design.shape[1]
        #: Where each entry of the factor is in the pooled system.
        self.entries = pattern.rows * size + np.repeat(np.arange(size), np.diff(pattern.starts))

    def start(self) -> "AbsorbedSolver":
        return AbsorbedSolver(self)


class AbsorbedSolver:
    """The small terms take the steps of the general path, and the other variances those of the pooled one."""

    def __init__(self, tile: AbsorbedTile) -> None:
        self._tile = tile
        self._pooled = tile.pooled.start()
        plan = tile.plan
        equations = tile.plan.equations
        lanes = len(tile.tile.scale)
        self._terms = {
            number: BlockState(block, tile.tile, block.strata, 1 / len(plan.blocks))
            for number, block in enumerate(plan.blocks)
            if number not in (0, plan.largest)
        }
        self._factor = np.empty((len(tile.entries), lanes))
        self._system = np.zeros((equations.fixed + 1, equations.fixed, lanes))
        self._solution = np.zeros((equations.count + equations.fixed, lanes))
        self._sums = np.empty((2, *tile.pooled.row_data.shape))
        self._fitted = np.empty(self._sums.shape[1:])
        self.state = self._pooled.state | numbered((n, term.state) for n, term in self._terms.items())

    def system(self) -> np.ndarray:
        equations = self._tile.plan.equations
        whole = self._pooled.system()
        whole.reshape(-1, whole.shape[2]).take(self._tile.entries, 0, self._factor, "clip")
        for term, slots in zip(self._terms.values(), equations.prior_slots, strict=True):
            add_prior(term.whitener, slots, term.strata, term.weights, term.precision, self._factor)
        eliminate(equations.pattern.starts, equations.pattern.rows, self._factor, self._system)
        return self._system

    def update(self, effects: np.ndarray, rng: np.random.Generator, gain: float) -> None:
        equations = self._tile.plan.equations
        solution = self._solution
        pattern = equations.pattern
        count = equations.count
        rows = self._tile.rows
        solution[count:] = effects
        back_substitute(pattern.starts, pattern.rows, self._factor, count, solution, held(rng))
        multiply(rows, solution, self._fitted)
        self._pooled.weigh_rows(self._sums)
        for term, positions in zip(self._terms.values(), equations.positions, strict=True):
            term.update_covariance(solution.take(positions, axis=0), rng)
            term.stretch((rows, self._sums, self._fitted, solution), positions, rng, gain)
        self._pooled.update(solution, rng, gain)

    def scatter(self, rng: np.random.Generator) -> None:
        self._pooled.scatter(rng)
        for term in self._terms.values():
            term.scatter(rng)

    def draw(self) -> dict[str, np.ndarray]:
        small = numbered((number, term.draw()) for number, term in self._terms.items())
        return self._renumbered("covariance", self._pooled.draw()) | small

    def probe(self) -> dict[str, np.ndarray]:
        return {}

    def totals(self) -> dict[str, np.ndarray]:
        small = numbered((number, term.totals()) for number, term in self._terms.items())
        return self._renumbered("acceptance", self._pooled.totals()) | small

    def _renumbered(self, name: str, records: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
        return {f"{name}.0": records[f"{name}.0"], f"{name}.{self._tile.plan.largest}": records[f"{name}.1"]}
