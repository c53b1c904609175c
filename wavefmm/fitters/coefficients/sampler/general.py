"""The general path: any random terms, likelihood blocks, correlations and missing points.

An iteration factors the mixed-model equations once. The fixed effects are drawn with the
random effects integrated out; then come the random effects, and each block given its values.
"""

import numpy as np
from scipy import sparse

from ....likelihoods.blocks import Block
from ....support.kernels import held, kernel
from ....support.sparse_rows import multiply, parts_of
from ..design.gaps import Gaps, imputation
from .block_state import BlockState
from .cholesky import back_substitute, eliminate
from .equations import Equations, add_prior, add_rows, random_design, sum_cells
from .marginal_move import MarginalMove
from .missing import Imputer
from .rotation import rotate_terms
from .solver import TileData, numbered

_MARGINAL_MOVE_RATE = (
    0.02  # a marginal move costs about two iterations, and is seldom needed after the warm-up
)


class GeneralPlan:
    """The rows of [Z X] that the equations are built from.

    ``cells`` are the distinct rows, and ``cell`` maps each data row to one. Gaussian rows that never
    change are rotated first. With correlated residuals, ``cells`` is ``whitening`` times the whitener's
    entries, on a fixed pattern.
    """

    description = "sparse Cholesky factor shared by all coefficients"

    def __init__(self, design: np.ndarray, blocks: list[Block], gaps: Gaps | None, keep_random: bool) -> None:
        self.design = design
        self.blocks = blocks
        self.gaps = gaps
        self.keep_random = keep_random
        residual, *terms = blocks
        random = random_design(terms, residual.rows)
        reach = residual.whitening.pattern @ abs(random) if residual.whitening else random
        self.strata = residual.strata
        self.rotation = None
        indexed = all(block.term is not None and block.term.index is not None for block in terms)
        if indexed and not (residual.likelihood.heavy_tailed or residual.whitening or gaps):
            self.rotation, dense_columns = rotate_terms(residual, terms)
            #: The columns that the rows left over by the rotation still depend on.
            self.pooled_design = np.hstack([random[:, dense_columns].toarray(), design])
            lead, _, pools = self.rotation.split(self.pooled_design, design[:, :0])
            rows = np.vstack([lead, *(pool.design for pool in pools)])
            design = rows[:, len(dense_columns) :]
            rest = sparse.csr_array(rows[len(lead) :, : len(dense_columns)])
            pooled = np.repeat(np.arange(len(pools)), [len(pool.design) for pool in pools])
            self.strata = np.concatenate([self.rotation.lead_strata, pooled])
            rest = rest @ sparse.eye_array(random.shape[1], format="csr")[dense_columns]
            random = sparse.csr_array(sparse.vstack([self.rotation.lead @ random, rest]))
            reach = sparse.csr_array(sparse.vstack([reach, random]))
        self.equations = Equations(terms, reach, design.shape[1])
        self.joined = self.equations.join(random, design)
        if residual.whitening:
            self.cell = np.arange(residual.rows)
            self.cells, self.whitening = _whitening_map(residual.whitening.pattern, self.joined)
        else:
            first, self.cell = distinct_rows(self.joined)
            self.cells = self.joined[first]
        self.marginal_moves = {
            n: MarginalMove(block) for n, block in enumerate(terms, 1) if MarginalMove.suits(residual, block)
        }
        self.slots = self.equations.row_slots(self.cells)
        varying = residual.likelihood.heavy_tailed or residual.estimates_correlation or gaps
        #: Whether the data's part of the equations only ever changes by a factor, the residual precision.
        self.proportional = not varying and len(residual.stratum_names) == 1

    @property
    def tile_width(self) -> int:
        """Wide tiles spend less time in Python, holding the GIL; narrow ones stay in the cache."""
        return int(np.clip(65_536 // len(self.design), 128, 1024))

    def bind(self, tile: TileData, live: np.ndarray | None = None) -> "GeneralTile":
        return GeneralTile(self, tile, live)


def distinct_rows(matrix: sparse.csr_array) -> tuple[np.ndarray, np.ndarray]:
    seen: dict[bytes, int] = {}
    spans = map(slice, matrix.indptr[:-1], matrix.indptr[1:])
    keys = (matrix.indices[span].tobytes() + matrix.data[span].tobytes() for span in spans)
    cell = np.array([seen.setdefault(key, len(seen)) for key in keys])
    return np.unique(cell, return_index=True)[1], cell


def _whitening_map(
    pattern: sparse.csr_array, rows: sparse.csr_array
) -> tuple[sparse.csr_array, sparse.csr_array]:
    """Return the pattern of T @ rows, and the matrix that takes T's entries to that product's."""
    terms = sparse.coo_array(rows[pattern.indices])
    row = np.repeat(np.arange(pattern.shape[0]), np.diff(pattern.indptr))[terms.row]
    keys, target = np.unique(row * rows.shape[1] + terms.col, return_inverse=True)
    product = sparse.csr_array((np.ones(len(keys)), np.divmod(keys, rows.shape[1])), shape=rows.shape)
    return product, sparse.csr_array((terms.data, (target, terms.row)), shape=(len(keys), pattern.nnz))


class GeneralTile:
    """One tile's rows, shared by its chains. ``live`` says which of the transform's coefficients it has."""

    def __init__(self, plan: GeneralPlan, tile: TileData, live: np.ndarray | None) -> None:
        self.plan = plan
        self.tile = tile
        self.data = np.ascontiguousarray(tile.data)
        self.leftover = None
        if plan.rotation:
            _, lead, pools = plan.rotation.split(plan.pooled_design, tile.data)
            self.data = np.ascontiguousarray(np.vstack([lead, *(pool.data for pool in pools)]))
            self.leftover = np.array([pool.leftover for pool in pools])[:, None, None]
        if plan.gaps:
            self.live = slice(None) if live is None else live
            self.impute = Imputer(plan.gaps, plan.blocks[0], self.live)

    def start(self) -> "GeneralSolver":
        return GeneralSolver(self)


class GeneralSolver:
    """One chain's random effects, blocks and imputed values.

    After ``system()``, ``factor`` is the sparse factor, and ``cells`` are the whitened rows of [Z X].
    """

    def __init__(self, tile: GeneralTile) -> None:
        self._tile = tile
        self._plan = tile.plan
        plan = tile.plan
        equations = tile.plan.equations
        lanes = tile.data.shape[1]
        strata = [plan.strata, *(block.strata for block in plan.blocks[1:])]
        self.block_states = [
            BlockState(b, tile.tile, s, 1 / len(strata)) for b, s in zip(plan.blocks, strata, strict=True)
        ]
        self._residual, *self._terms = self.block_states
        self._data = tile.data.copy() if plan.gaps else tile.data
        self.cells = parts_of(plan.cells)
        self._joined = parts_of(plan.joined)
        self._sums = np.empty((2, plan.cells.shape[0], lanes))
        self._fitted = np.empty(self._sums.shape[1:])
        self._residuals = np.empty((len(self._data), 1, lanes))
        self.factor = np.empty((len(equations.pattern.rows), lanes))
        self._system = np.zeros((equations.fixed + 1, equations.fixed, lanes))
        self._solution = np.zeros((equations.count + equations.fixed, lanes))
        self.state = numbered(enumerate(block_state.state for block_state in self.block_states))
        if plan.gaps:
            self.state |= {"data": self._data, "imputed": np.zeros(len(plan.gaps.curve))}
        if self._residual.block.likelihood.heavy_tailed:  # so that an outlier never enters at full weight
            whitened = self._residual.whiten(tile.data - plan.design @ tile.tile.start)
            self._residual.weights[:] = np.minimum(1, 9 * tile.tile.scale**2 / (whitened**2 + 1e-100))
        if plan.proportional:
            self._add_data(np.ones_like(self._residual.precision))
            self._at_unit_precision = self._sums.copy(), self.factor.copy()

    @property
    def cell_precisions(self) -> np.ndarray:
        """The total precision of each distinct row of the equations, at the latest ``system()``."""
        return np.asarray(self._sums[0])

    def system(self) -> np.ndarray:
        plan = self._plan
        precision = self._residual.precision
        pattern = self._plan.equations.pattern
        if plan.proportional:
            _scale(*self._at_unit_precision, precision[0, 0, 0], self._sums, self.factor)
        else:
            self._add_data(precision)
        for term, slots in zip(self._terms, plan.equations.prior_slots, strict=True):
            add_prior(term.whitener, slots, term.strata, term.weights, term.precision, self.factor)
        eliminate(pattern.starts, pattern.rows, self.factor, self._system)
        return self._system

    def _add_data(self, precision: np.ndarray) -> None:
        plan = self._plan
        residual = self._residual
        if residual.block.whitening:
            self.cells = (*self.cells[:2], plan.whitening @ residual.whitener[2])
        self._whitened = residual.whiten(self._data)
        sum_cells(self._whitened, residual.weights, precision, residual.strata, plan.cell, self._sums)
        add_rows(self.cells, plan.slots, plan.equations.pattern.starts, self._sums, self.factor)

    def draw_random_effects(self, effects: np.ndarray, rng: np.random.Generator | None) -> None:
        """Draw them given these effects and the latest ``system()``; without ``rng``, take their mean."""
        pattern = self._plan.equations.pattern
        count = self._plan.equations.count
        self._solution[count:] = effects
        stream = None if rng is None else held(rng)
        back_substitute(pattern.starts, pattern.rows, self.factor, count, self._solution, stream)

    def random_effects(self, number: int) -> np.ndarray:
        """Return the (levels, columns, coefficients) effects of block ``number``."""
        return self._solution.take(self._plan.equations.positions[number - 1], axis=0)

    def update(self, effects: np.ndarray, rng: np.random.Generator, gain: float) -> None:
        self.draw_random_effects(effects, rng)
        multiply(self.cells, self._solution, self._fitted)
        shared = self.cells, self._sums, self._fitted, self._solution
        for number, term in enumerate(self._terms):
            values = self.random_effects(number + 1)
            if term.block.estimates_correlation:
                term.update_correlation(values, rng, gain)
            whitened = term.whiten(values)
            term.update_weights(whitened, rng, gain)
            term.update_covariance(whitened, rng)
            term.stretch(shared, self._plan.equations.positions[number], rng, gain)
        self._update_residual(rng, gain)

    def _update_residual(self, rng: np.random.Generator, gain: float) -> None:
        residual = self._residual
        residuals = self._residuals
        gaps = self._plan.gaps
        flat = residuals.reshape(self._data.shape)
        _subtract(self._whitened, self._fitted, self._plan.cell, flat)
        if gaps:
            self._tile.impute(residual, flat, self._data, self.state["imputed"], rng)
        if residual.block.estimates_correlation:
            multiply(self._joined, self._solution, self._fitted)
            _subtract(self._data, self._fitted, self._plan.cell, flat)
            residual.update_correlation(residuals, rng, gain)
            residuals = residual.whiten(residuals)
        if self._plan.marginal_moves and rng.random() < _MARGINAL_MOVE_RATE + gain:
            self._move_marginally(rng, gain)
        residual.update_weights(residuals, rng, gain)
        residual.update_covariance(residuals, rng, self._tile.leftover)

    def _move_marginally(self, rng: np.random.Generator, gain: float) -> None:
        for number, marginal_move in self._plan.marginal_moves.items():
            values = self.random_effects(number)
            marginal_move.move(self._residual, self.block_states[number], self._residuals, values, rng)
            self._solution[self._plan.equations.positions[number - 1]] = values
            self.block_states[number].update_weights(values, rng, gain)

    def scatter(self, rng: np.random.Generator) -> None:
        for block_state in self.block_states:
            block_state.scatter(rng)
        if gaps := self._plan.gaps:
            runs = rng.standard_normal(len(gaps.runs) - 1) * np.median(self._residual.precision) ** -0.5
            shifts = np.repeat(runs, np.diff(gaps.runs))
            self.state["imputed"] += shifts
            self._data += imputation(gaps, shifts, len(self._data))[:, self._tile.live].toarray()

    def draw(self) -> dict[str, np.ndarray]:
        draw = numbered(enumerate(block_state.draw() for block_state in self.block_states))
        if self._plan.keep_random:
            draw |= {
                f"random.{number}": self.random_effects(number) for number in range(1, len(self.block_states))
            }
        if self._plan.gaps:
            draw["imputed"] = self.state["imputed"]
        return draw

    def probe(self) -> dict[str, np.ndarray]:
        return numbered(enumerate(block_state.probe() for block_state in self.block_states))

    def totals(self) -> dict[str, np.ndarray]:
        return numbered(enumerate(block_state.totals() for block_state in self.block_states))


@kernel
def _scale(
    unit_sums: np.ndarray, unit_values: np.ndarray, factor: np.ndarray, sums: np.ndarray, values: np.ndarray
) -> None:
    for cell in range(sums.shape[1]):
        for side in range(2):
            for k in range(len(factor)):
                sums[side, cell, k] = unit_sums[side, cell, k] * factor[k]
    for entry in range(len(values)):
        for k in range(len(factor)):
            values[entry, k] = unit_values[entry, k] * factor[k]


@kernel
def _subtract(data: np.ndarray, fitted: np.ndarray, cell: np.ndarray, residuals: np.ndarray) -> None:
    for row in range(len(data)):
        source = cell[row]
        for k in range(data.shape[1]):
            residuals[row, k] = data[row, k] - fitted[source, k]
