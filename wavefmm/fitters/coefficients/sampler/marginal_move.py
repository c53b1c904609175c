"""A move between the two explanations of an outlying subject: its random effect, or all of its residuals.

Given the weights, either explanation holds itself in place, so Gibbs steps never cross between them.
"""

import numpy as np
from scipy import sparse

from ....likelihoods.blocks import Block
from .block_state import BlockState


class MarginalMove:
    """An independence step for each level's intercept, with the weights of both blocks integrated out.

    Both blocks' weights must be drawn afresh after it.
    """

    def __init__(self, block: Block) -> None:
        assert block.term is not None and block.term.index is not None
        self._level = block.term.index
        self._column = block.term.columns.index("Intercept")
        rows = len(self._level)
        self._members = sparse.csr_array((np.ones(rows), (self._level, np.arange(rows))))

    @staticmethod
    def suits(residual: Block, block: Block) -> bool:
        """Whether the residuals can hold an outlier, and the levels' intercepts can move one at a time."""
        term = block.term
        if not residual.likelihood.heavy_tailed or residual.whitening or block.whitening:
            return False
        if term is None or term.index is None or "Intercept" not in term.columns:
            return False
        return bool((term.values[:, term.columns.index("Intercept")] == 1).all())

    def move(
        self,
        residual: BlockState,
        term: BlockState,
        residuals: np.ndarray,
        values: np.ndarray,
        rng: np.random.Generator,
    ) -> None:
        """Update ``values`` (levels, columns, coefficients) and ``residuals`` (curves, 1, coefficients).

        Half of the proposals are near zero, and half fit one of the level's curves, picked at random.
        """
        old = values[:, self._column]
        starts = self._members.indptr
        picked = self._members.indices[rng.integers(starts[:-1], starts[1:])]
        centre = old + residuals[picked, 0]
        near = term.precision[term.strata, self._column, self._column] ** -0.5
        far = residual.precision[residual.strata[picked], 0, 0] ** -0.5
        noise = rng.standard_normal(old.shape)
        new = np.where(rng.random(old.shape) < 0.5, near * noise, centre + far * noise)

        def log_proposal(value: np.ndarray) -> np.ndarray:
            parts = (
                -0.5 * (value / near) ** 2 - np.log(near),
                -0.5 * ((value - centre) / far) ** 2 - np.log(far),
            )
            return np.asarray(np.logaddexp(*parts))

        proposed = values.copy()
        proposed[:, self._column] = new
        shifted = residuals - (new - old)[self._level, None]
        ratio = self._members @ (residual.log_density(shifted) - residual.log_density(residuals))
        ratio += term.log_density(proposed) - term.log_density(values) + log_proposal(old) - log_proposal(new)
        change = np.where(ratio > -rng.standard_exponential(old.shape), new - old, 0)
        values[:, self._column] += change
        residuals[:, 0] -= change[self._level]
