"""One tile of points, ready to sample: its moves, and the scale of each term's prior."""

import itertools
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...likelihoods.families import NegativeBinomial
from ...run.protocols import Tile
from ...storage.records import Arrays
from ...support.algebra import transposed
from .marginal_move import RIDGE_SDS, Ridge
from .rows import PointArrays, PointRows, fewest_rows, level_products, scaled_rows, within_levels
from .sampler import NO_GRAMS, MovePlan, PointChain, points_last

#: A term's prior is this many times as wide as its levels' own estimates, when those are spread out.
_PRIOR_WIDTH = 1.15
_PILOT_SEED = 0
_PILOT_WARMUP = 25
_PILOT_DRAWS = 150
#: A level's Fisher information, when all spread is put down to dispersion.
_AMPLE_INFORMATION = 2.0


def plan_moves(rows: PointRows) -> list[MovePlan]:
    def planned(number: int, design: np.ndarray, index: np.ndarray, *child: Any) -> MovePlan:
        grams = (
            points_last(level_products(index, design, design)) if rows.is_noise and len(index) else NO_GRAMS
        )
        return MovePlan(number, points_last(design), index, grams, *child)

    blocks = list(enumerate([(np.zeros(rows.y.shape[1], np.int64), rows.fixed), *rows.terms]))
    moves = [planned(number, design, index) for number, (index, design) in blocks]
    for (number, (index, design)), (child, (finer, finer_design)) in itertools.permutations(blocks, 2):
        parents = np.zeros(finer.max() + 1, np.int64)
        parents[finer] = index
        if child and (parents[finer] == index).all():
            weighted = finer_design * rows.trials[..., None]
            loadings = within_levels(
                level_products(finer, weighted, finer_design), level_products(finer, weighted, design)
            )
            rest = design - np.einsum("tiq,tiqd->tid", finer_design, loadings[:, finer])
            kept = slice(len(index) * (np.abs(rest).max() > 1e-8))
            moves.append(planned(number, rest[:, kept], index[kept], child, parents, points_last(loadings)))
    return moves


def prior_scales(rows: PointRows, moves: list[MovePlan]) -> list[np.ndarray]:
    """Return each covariance's (points, q, q) prior mean: for a term, from its levels' own estimates.

    That gives intervals like those of a t test on the levels. A vague prior would inflate them if levels are
    few.
    """
    sizes = [term_design.shape[2] for _, term_design in rows.terms] + [1] * len(rows.penalised)
    scales = [np.tile(np.eye(q) * rows.spread**2, (len(rows.y), 1, 1)) for q in sizes]
    pilot = PointChain(rows, moves, scales)
    pilot.climb(np.random.default_rng(_PILOT_SEED))
    weight = (pilot.weight.T * rows.seen)[..., None]
    for number, (index, design) in enumerate(rows.terms):
        levels = np.moveaxis(pilot.values[number + 1], -1, 0)
        noise = np.linalg.inv(
            level_products(index, design * weight, design) + np.linalg.inv(scales[number])[:, None]
        )
        # Levels can agree by chance more closely than their noise allows.
        scatter = transposed(levels) @ levels / (levels.shape[1] - 1) + noise.mean(axis=1) / 4
        # An estimated correlation adds error as a covariate would, so more columns need a wider prior.
        scales[number] = _PRIOR_WIDTH**2 * design.shape[2] * scatter
    return scales


def traced_ridge(rows: PointRows, moves: list[MovePlan], scales: list[np.ndarray]) -> Ridge | None:
    """Run a chain with the sd of the finest one-column term held at each of `RIDGE_SDS`.

    There is no ridge if, at every point, the counts say much about that term's levels.
    """
    sizes = [(index.max() + 1) * (design.shape[2] == 1) for index, design in rows.terms]
    if type(rows.family) is not NegativeBinomial or not any(sizes):
        return None
    number = int(np.argmax(sizes))
    rng = np.random.default_rng(_PILOT_SEED)
    pilot = PointChain(rows, moves, scales)
    unit = np.sqrt(scales[number][:, 0, 0])
    pilot_covariance = pilot.covariances[number]
    moments = list[list[np.ndarray]]()
    for sd in np.maximum(RIDGE_SDS, 1e-3):
        pilot_covariance.root[0, 0] = sd * unit
        draws = []
        pilot.climb(rng)
        for iteration in range(_PILOT_WARMUP + _PILOT_DRAWS):
            pilot.step(rng, 0.2 * (iteration < _PILOT_WARMUP), holding=number)
            draws.append(
                np.vstack([pilot.values[0][0], np.log(pilot.dispersion), pilot_covariance.values[:, 0]])
            )
        if not moments and pilot.weight.sum(axis=0).min() > _AMPLE_INFORMATION * sizes[number]:
            return None
        moments.append([np.mean(draws[_PILOT_WARMUP:], axis=0), np.std(draws[_PILOT_WARMUP:], axis=0) + 1e-9])
    return Ridge(number, unit, np.array(moments))


@dataclass(eq=False)
class PointTile(Tile):
    """``constants`` take its draws to the model's units."""

    rows: PointRows
    moves: list[MovePlan]
    scales: list[np.ndarray]
    ridge: Ridge | None
    constants: Arrays

    def start(self, rng: np.random.Generator) -> PointChain:
        """Chains start at the mode, given variances that differ between them."""
        chain = PointChain(self.rows, self.moves, self.scales, self.ridge)
        for covariance in chain.covariances:
            covariance.root *= np.exp(0.5 * rng.standard_normal(len(self.rows.y)) - 0.3)
        chain.dispersion[...] = np.exp(rng.standard_normal(len(self.rows.y)) * self.rows.family.dispersed)
        chain.climb(rng)
        return chain


@dataclass(frozen=True, eq=False)
class PointProblem:
    """Tile n is the points ``starts[n]:starts[n + 1]``."""

    arrays: PointArrays
    starts: list[int]

    @property
    def tile_count(self) -> int:
        return len(self.starts) - 1

    def rows(self, number: int) -> tuple[PointRows, Arrays]:
        return scaled_rows(self.arrays, slice(*self.starts[number : number + 2]))

    def prepare(self, number: int) -> PointTile:
        rows, constants = self.rows(number)
        moves = plan_moves(rows := fewest_rows(rows))
        scales = prior_scales(rows, moves)
        return PointTile(rows, moves, scales, traced_ridge(rows, moves, scales), constants)
