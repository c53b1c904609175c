"""The mixed-model equations of some coefficients, solved at given variances."""

from collections.abc import Callable, Mapping, Sequence
from functools import cached_property

import numpy as np
from scipy import sparse

from ....support.small_matrices import inverted
from .cholesky import solve_random
from .equations import level_whitener
from .general import GeneralPlan
from .solver import TileData


class Conditional:
    """The effects of ``data`` (curves, coefficients), which are normal once the variances are given.

    Lists of random effects have a (levels, columns, coefficients) array for each term.
    """

    def __init__(self, plan: GeneralPlan, data: np.ndarray) -> None:
        lanes = data.shape[1]
        effects = plan.design.shape[1]
        tile = TileData(data, np.array([0, lanes]), np.ones(lanes), np.zeros((effects, lanes)))
        self.plan = plan
        self.solver = plan.bind(tile).start()
        self._cells_at: tuple[float, sparse.csr_array, np.ndarray] | None = None

    def given(
        self,
        covariances: Sequence[np.ndarray],
        correlations: Sequence[float],
        weights: Mapping[int, np.ndarray] | None = None,
    ) -> np.ndarray:
        """Set each block's parameters, and return the fixed effects' system, as `EffectStep` takes it."""
        for block_state, covariance, value in zip(
            self.solver.block_states, covariances, correlations, strict=True
        ):
            block_state.precision[...] = _inverse(covariance)
            block_state.correlation[0] = value
        for number, block_weights in (weights or {}).items():
            self.solver.block_states[number].weights[...] = block_weights
        return self.solver.system()

    def random_effects(self, effects: np.ndarray, rng: np.random.Generator | None = None) -> list[np.ndarray]:
        """Draw them given the fixed ``effects``; without ``rng``, take their mean."""
        self.solver.draw_random_effects(effects, rng)
        return [self.solver.random_effects(number) for number in range(1, len(self.solver.block_states))]

    def perturbed(
        self, effects: np.ndarray, noise: Callable[[int, np.ndarray], np.ndarray]
    ) -> list[np.ndarray]:
        """Draw Gaussian random effects by disturbing the equations (Papandreou and Yuille, 2010).

        ``noise(block, strata)`` gives (rows, q, coefficients) standard normals. However they are correlated
        between coefficients, each coefficient gets its exact conditional.
        """
        solver = self.solver
        equations = self.plan.equations
        cells, strata = self._reaching_cells
        shift = cells @ (np.sqrt(solver.cell_precisions[self._reaching]) * noise(0, strata)[:, 0])
        for number, (block_state, position) in enumerate(
            zip(solver.block_states[1:], equations.positions, strict=True), 1
        ):
            if block_state.block.dimension == 1:
                roots = np.sqrt(block_state.precision)
            else:
                roots = np.linalg.cholesky(block_state.precision.transpose(0, 3, 1, 2)).transpose(0, 2, 3, 1)
            values = np.einsum("iabk,ibk->iak", roots[block_state.strata], noise(number, block_state.strata))
            if block_state.block.whitening:
                whitener = level_whitener(block_state.block, block_state.correlation[0])
                values = (whitener.T @ values.reshape(len(values), -1)).reshape(values.shape)
            shift[position] += values
        shift = solve_random(equations.pattern.starts, equations.pattern.rows, solver.factor, shift)
        means = self.random_effects(effects)
        return [mean + shift[position] for mean, position in zip(means, equations.positions, strict=True)]

    @cached_property
    def _reaching(self) -> np.ndarray:
        """The distinct rows of the equations in which a random effect appears."""
        return np.flatnonzero(np.diff(self.plan.cells[:, : self.plan.equations.count].indptr))

    @property
    def _reaching_cells(self) -> tuple[sparse.csr_array, np.ndarray]:
        """Z' for those rows, whitened at the current correlation; and the residual stratum of each."""
        plan = self.plan
        value = self.solver.block_states[0].correlation[0]
        if self._cells_at is None or self._cells_at[0] != value:
            cells = sparse.csr_array(self.solver.cells[::-1], shape=plan.cells.shape)
            strata = plan.strata[np.unique(plan.cell, return_index=True)[1]][self._reaching]
            self._cells_at = value, sparse.csr_array(cells[self._reaching, : plan.equations.count].T), strata
        return self._cells_at[1:]


def _inverse(covariance: np.ndarray) -> np.ndarray:
    if covariance.shape[1] == 1:
        return 1 / covariance
    # Single precision can round a nearly singular matrix to an indefinite one.
    return inverted(np.ascontiguousarray(covariance * (1 + 1e-6 * np.eye(covariance.shape[1]))[..., None]))
