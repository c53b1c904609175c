"""The fast path: Gaussian models that one rotation makes independent.

With at most one scalar random term, every rotated row has a variance that is a known
combination of the variance components. Rows with the same combination are pooled, so an
iteration costs nothing in the number of curves.
"""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from ....likelihoods.blocks import Block
from ....support.kernels import Held, held, kernel, log
from ....support.variates import fill_normal_and_uniform
from .rotation import Rotation, pool_rows, rotate_within_cells
from .solver import PRIOR_DF, VARIANCE_FLOOR, TileData, starting_step

_TARGET_ACCEPTANCE = 0.36


@dataclass(frozen=True, eq=False)
class PooledPlan:
    """``loadings`` is (lead rows, components): what each variance adds to each lead row."""

    design: np.ndarray
    blocks: list[Block]
    whitener: sparse.csr_array | None
    rotation: Rotation
    loadings: np.ndarray

    description = "pooled rows: an iteration costs nothing in the number of curves"

    @property
    def tile_width(self) -> int:
        """Wide tiles spend less time in Python, but preparing one holds its columns of every curve."""
        return int(np.clip(131_072 // len(self.design), 512, 2048))

    @property
    def kinds(self) -> np.ndarray:
        """Number the lead rows, so that those of one variance share a number."""
        mantissa, exponent = np.frexp(self.loadings)
        return np.unique(np.ldexp(mantissa.round(11), exponent), axis=0, return_inverse=True)[1].ravel()

    def bind(self, tile: TileData, live: np.ndarray | None = None) -> "PooledTile":
        return PooledTile(self, tile)


def plan_pooled(design: np.ndarray, blocks: list[Block]) -> PooledPlan | None:
    """Return the plan, or None if no single rotation makes the rows independent."""
    residual, *terms = blocks
    if len(terms) > 1 or any(
        b.likelihood.heavy_tailed or b.dimension > 1 or b.estimates_correlation for b in blocks
    ):
        return None
    whitener = residual.whitening.at(0.0)[0] if residual.whitening else None
    strata = np.eye(len(residual.stratum_names))
    if not terms:
        rotation = rotate_within_cells(residual, [])
        return PooledPlan(design, blocks, whitener, rotation, strata[:0])
    (block,) = terms
    assert block.term is not None
    matrix = block.design
    if whitener is None and block.whitening is None and block.term.index is not None:
        rotation = rotate_within_cells(residual, terms)
        reach = sparse.csr_array(rotation.lead @ matrix)
        if len(np.unique(reach.indices)) < reach.shape[0]:  # a level straddles residual strata
            return None
        loadings = reach.power(2) @ np.eye(len(block.stratum_names))[block.strata]
    elif len(strata) == len(block.stratum_names) == 1:
        root = (matrix if whitener is None else whitener @ matrix).toarray()
        if block.whitening:
            root = np.linalg.solve(block.whitening.at(0.0)[0].toarray().T, root.T).T
        vectors, values, _ = np.linalg.svd(root, full_matrices=False)
        rank = int((values > 1e-10 * values[0]).sum())
        rotation = Rotation(sparse.csr_array(vectors[:, :rank].T), np.zeros(rank, dtype=int), residual.strata)
        loadings = values[:rank, None] ** 2
    else:
        return None
    return PooledPlan(design, blocks, whitener, rotation, np.hstack([strata[rotation.lead_strata], loadings]))


class PooledTile:
    """The sufficient statistics of one tile, shared by its chains."""

    def __init__(self, plan: PooledPlan, tile: TileData) -> None:
        design = plan.design
        data = tile.data
        if plan.whitener is not None:
            design = plan.whitener @ design
            data = plan.whitener @ data
        lead_design, lead_data, pools = plan.rotation.split(design, data)
        loadings = list(np.eye(len(pools), plan.loadings.shape[1]))
        kinds = plan.kinds
        for rows in np.split(np.argsort(kinds, kind="stable"), np.cumsum(np.bincount(kinds)))[:-1]:
            pools.append(pool_rows(lead_design[rows], lead_data[rows], len(rows)))
            loadings.append(plan.loadings[rows[0]])
        self.blocks = plan.blocks
        self.loadings = np.array(loadings)
        self.counts = np.array([pool.count for pool in pools], dtype=float)
        self.shares = self.loadings / self.loadings.sum(axis=1, keepdims=True)
        self.knees = _knees(self.loadings[self.counts > 0], self.shares[self.counts > 0])
        self.grams = np.array([pool.design.T @ pool.design for pool in pools])
        self.grams[np.abs(self.grams) < 1e-14 * np.abs(self.grams).max()] = 0
        self.crosses = np.array([pool.design.T @ pool.data for pool in pools])
        self.row_pool = np.repeat(np.arange(len(pools)), [len(pool.design) for pool in pools])
        self.row_design = np.vstack([pool.design for pool in pools])
        self.row_data = np.ascontiguousarray(np.vstack([pool.data for pool in pools]))
        self.leftover = np.array([pool.leftover for pool in pools])
        self.bounds = tile.bounds
        components = [block for block in plan.blocks for _ in block.stratum_names]
        self.by_level = np.array([block.likelihood.variance == "level" for block in components])
        shared = [tile.sharing(block) for block in components]
        self.prior_scale = np.array([np.repeat(scale[0], np.diff(runs)) for runs, scale in shared])
        self.run_size = np.array([np.repeat(np.diff(runs), np.diff(runs)) for runs, _ in shared])

    def start(self) -> "PooledSolver":
        return PooledSolver(self)


def _knees(loadings: np.ndarray, shares: np.ndarray) -> np.ndarray:
    """Row c weighs the other variances into the size below which no pool can tell variance c from zero."""
    clearest = loadings[shares.argmax(axis=0)]
    diagonal = np.diag(clearest)
    return np.asarray((clearest - np.diag(diagonal)) / np.where(diagonal > 0, diagonal, np.inf)[:, None])


class PooledSolver:
    """Random-walk Metropolis on each variance, with the random effects integrated out."""

    def __init__(self, tile: PooledTile) -> None:
        self._tile = tile
        _, p, lanes = tile.crosses.shape
        information = 0.5 * (tile.counts @ tile.shares**2)[:, None] * tile.run_size
        self._variances = tile.prior_scale / len(tile.blocks)
        self._steps = starting_step(information + 0.5) / 2  # the proposal moves the log by twice this
        self._accepted = np.zeros(len(self._variances) + 1)  # the last entry counts the proposals
        self.state = {"variances": self._variances, "steps": self._steps, "accepted": self._accepted}
        self._system = np.zeros((p + 1, p, lanes))
        ends = np.cumsum([len(block.stratum_names) for block in tile.blocks])[:-1]
        self._block_ends = ends
        parts = np.split(self._variances[:, None, None], ends)
        self._draw = {f"covariance.{number}": part for number, part in enumerate(parts)}

    def system(self) -> np.ndarray:
        tile = self._tile
        _normal_equations(tile.loadings, tile.grams, tile.crosses, self._variances, self._system)
        return self._system

    def update(self, effects: np.ndarray, rng: np.random.Generator, gain: float) -> None:
        tile = self._tile
        _update_variances(
            (tile.row_pool, tile.row_design, tile.row_data, tile.leftover),
            (tile.counts, tile.loadings, tile.prior_scale, tile.by_level, tile.bounds, tile.knees),
            effects,
            self._variances,
            self._steps,
            self._accepted,
            gain,
            held(rng),
        )

    def weigh_rows(self, sums: np.ndarray) -> None:
        """Set each pooled row's precision (``sums[0]``), and its data times that (``sums[1]``)."""
        tile = self._tile
        (1 / (tile.loadings @ self._variances)).take(tile.row_pool, 0, sums[0], "clip")
        np.multiply(sums[0], tile.row_data, out=sums[1])

    def scatter(self, rng: np.random.Generator) -> None:
        tile = self._tile
        for variances, steps, by_level in zip(self._variances, self._steps, tile.by_level, strict=True):
            sizes = np.diff(tile.bounds) if by_level else np.ones(len(steps), dtype=int)
            variances *= np.exp(np.minimum(2 * steps, 1) * np.repeat(rng.standard_normal(len(sizes)), sizes))

    def draw(self) -> dict[str, np.ndarray]:
        return self._draw

    def probe(self) -> dict[str, np.ndarray]:
        return {}

    def totals(self) -> dict[str, np.ndarray]:
        rates = np.split(self._accepted[:-1] / max(self._accepted[-1], 1), self._block_ends)
        return {f"acceptance.{number}": rate for number, rate in enumerate(rates)}


@kernel
def _pool_variance(loadings: np.ndarray, variances: np.ndarray, result: np.ndarray) -> None:
    for k in range(len(result)):
        result[k] = 0.0
    for c in range(len(loadings)):
        loading = loadings[c]
        if loading:
            for k in range(len(result)):
                result[k] += loading * variances[c, k]


@kernel
def _normal_equations(
    loadings: np.ndarray, grams: np.ndarray, crosses: np.ndarray, variances: np.ndarray, system: np.ndarray
) -> None:
    """Sum X'X / v and X'd / v over the pools, where v is the pool's variance."""
    pools, p, lanes = crosses.shape
    weights = np.empty((pools, lanes))
    for r in range(pools):
        _pool_variance(loadings[r], variances, weights[r])
        for k in range(lanes):
            weights[r, k] = 1 / weights[r, k]
    for a in range(p):
        for k in range(lanes):
            system[p, a, k] = 0.0
        for r in range(pools):
            if grams[r, a, a]:
                for k in range(lanes):
                    system[p, a, k] += crosses[r, a, k] * weights[r, k]
        for b in range(a + 1):
            for k in range(lanes):
                system[a, b, k] = 0.0
            for r in range(pools):
                gram = grams[r, a, b]
                if gram:
                    for k in range(lanes):
                        system[a, b, k] += gram * weights[r, k]


@kernel
def _residual_squares(rows: tuple[np.ndarray, ...], effects: np.ndarray) -> np.ndarray:
    """Return |d - Xb|^2 for each pool and coefficient."""
    pool, design, data, leftover = rows
    squares = leftover.copy()
    residual = np.empty(data.shape[1])
    for i in range(len(pool)):
        for k in range(len(residual)):
            residual[k] = data[i, k]
        for a in range(len(effects)):
            x = design[i, a]
            for k in range(len(residual)):
                residual[k] -= x * effects[a, k]
        r = pool[i]
        for k in range(len(residual)):
            squares[r, k] += residual[k] * residual[k]
    return squares


@kernel
def _update_variances(
    rows: tuple[np.ndarray, ...],
    model: tuple[np.ndarray, ...],
    effects: np.ndarray,
    variances: np.ndarray,
    steps: np.ndarray,
    accepted: np.ndarray,
    gain: float,
    stream: Held,
) -> None:
    """One Metropolis step for each variance, given the effects; ``variances`` is (components, coefficients).

    The proposal adds asinh(step z) to asinh(sqrt(variance / knee)), which needs only square roots. That is a
    walk on the log scale above the knee. Below it the likelihood is flat, and such a walk would stay long,
    so it is one on the sd. z is never near zero, which wastes fewer moves (Yang and Rodríguez, 2013).
    """
    rng = stream[0]
    counts, loadings, prior_scale, by_level, bounds, knees = model
    squares = _residual_squares(rows, effects)
    lanes = variances.shape[1]
    proposal = np.empty(lanes)
    uniform = np.empty(lanes)
    ratio = np.empty(lanes)
    pooled = np.empty(lanes)
    knee = np.empty(lanes)
    for c in range(len(variances)):
        fill_normal_and_uniform(proposal, uniform, rng)
        _pool_variance(knees[c], variances, knee)
        ratio.fill(0.0)
        for g in range(len(bounds) - 1 if by_level[c] else 0):
            for k in range(bounds[g], bounds[g + 1]):
                proposal[k] = proposal[bounds[g]]
                uniform[k] = uniform[bounds[g]]
                knee[k] = knee[bounds[g]]
        for k in range(lanes):
            normal = proposal[k]
            old = variances[c, k]
            move = steps[c, k] * np.copysign(0.6 + 0.3 * (abs(normal) + normal * normal), normal)
            proposal[k] = (np.sqrt(old * (1 + move * move)) + move * np.sqrt(old + knee[k])) ** 2
        for r in range(len(counts)):
            loading = loadings[r, c]
            count = counts[r]
            if loading and count:
                _pool_variance(loadings[r], variances, pooled)
                for k in range(lanes):
                    change = loading * (proposal[k] - variances[c, k]) / pooled[k]
                    ratio[k] += squares[r, k] * change / (pooled[k] * (1 + change)) - count * log(1 + change)
        for g in range(len(bounds) - 1 if by_level[c] else 0):
            total = 0.0
            for k in range(bounds[g], bounds[g + 1]):
                total += ratio[k]
            for k in range(bounds[g], bounds[g + 1]):
                ratio[k] = total
        for k in range(lanes):
            old = variances[c, k]
            new = proposal[k]
            scale = prior_scale[c, k]
            jacobian = log((new + knee[k]) / (old + knee[k]))
            prior = jacobian - (PRIOR_DF + 1) * log((PRIOR_DF * scale + new) / (PRIOR_DF * scale + old))
            floor = VARIANCE_FLOOR * scale * (new - old) / (new * old)
            ratio[k] = 1.0 if ratio[k] + prior + floor > 2 * log(uniform[k]) else 0.0
        moved = 0.0
        for k in range(lanes):
            variances[c, k] = proposal[k] if ratio[k] else variances[c, k]
            steps[c, k] *= 1 + gain * (ratio[k] - _TARGET_ACCEPTANCE)
            moved += ratio[k]
        accepted[c] += 0.0 if gain else moved / lanes
    accepted[-1] += 0.0 if gain else 1.0
