"""Each coefficient of each curve, predicted from the other curves in closed form.

With Q the inverse covariance of all curves, curve i given the others has precision Q[i, i]. Leaving it out
of the effects too divides its residual by one less its leverage, and out of the variance makes it a t.
"""

import numpy as np
from scipy.special import gammaln

from ....likelihoods.weights import Weights
from ....support.algebra import diagonals
from ....transforms.linear import batches
from ..posterior.fitted import mean_effects
from ..posterior.states import Run
from .equations import MixedDesign, WorkingEquations
from .job import obstacle
from .tile import fit_variances
from .variances import Strata

_MOST_UNKNOWNS = 3000


def has_closed_form(run: Run) -> bool:
    blocks = run.graph.blocks
    correlated = blocks[0].whitening is not None and not isinstance(blocks[0].likelihood.correlation, Weights)
    unknowns = sum(block.rows * block.dimension for block in blocks[1:])
    return not (obstacle(run.graph) or run.graph.sampled_gaps or correlated or unknowns > _MOST_UNKNOWNS)


def closed_form_densities(run: Run, posterior_covariances: np.ndarray) -> np.ndarray:
    """Return each curve's log density when it is left out and when it is not, in the sampler's units."""
    graph = run.graph
    design = MixedDesign(graph.design.matrix, graph.blocks)
    start = Strata(WorkingEquations(design, design.equal_variances))
    effects = mean_effects(run)[:, run.draws.live]
    totals = np.tile(effects.shape[1] * np.log(design.whitener.diagonal()), (2, 1))
    for part in batches(effects.shape[1], 2 * design.fixed.size):
        residuals = design.whitener @ (run.coefficients(part) - graph.design.matrix @ effects[:, part])
        fit = fit_variances(start, residuals)
        # The ratios of the variances were fitted to the curve too. Each costs a parameter, as far as it is
        # clear.
        for term in fit.components[: len(design.terms)]:
            totals[0] -= (diagonals(term.covariance) / diagonals(term.covariance + term.noise)).sum() / len(
                residuals
            )
        for number, table in enumerate(fit.tables):
            lanes = fit.classes == number
            totals += _of_class(
                table.equations,
                fit.scores[:, lanes],
                fit.effects[:, lanes],
                posterior_covariances[part][lanes],
            )
    return totals


def _of_class(
    equations: WorkingEquations, scores: np.ndarray, shrinkage: np.ndarray, posterior: np.ndarray
) -> np.ndarray:
    """``scores`` are P y, and ``shrinkage`` is how far the prior has moved each estimate back."""
    design = equations.design
    covariance = design.to_effects @ equations.orthonormal_covariance @ design.to_effects.T
    weighted = equations.influence @ design.to_effects.T @ np.linalg.inv(covariance)
    precision = (equations.diagonal() + ((weighted @ covariance) * weighted).sum(axis=1))[:, None]
    standard = (scores + weighted @ shrinkage) / np.sqrt(precision)
    leverage = (weighted @ posterior * weighted).sum(axis=2).T / precision
    # The working variances are right only in their ratios.
    leverage = np.clip(leverage / (standard**2 + leverage).mean(axis=0), 0, 0.99)
    totals = np.zeros((2, len(scores)))
    for residual in design.residuals:
        rows = residual.members[:, 0]
        squares = standard[rows] ** 2
        left_out = squares / (1 - leverage[rows])
        freedom = np.maximum((1 - leverage[rows]).sum(axis=0) - 1, 1)
        total = squares.sum(axis=0)
        others = np.maximum(total - left_out, 1e-3 * total) + 1e-200
        constant = gammaln((freedom + 1) / 2) - gammaln(freedom / 2) + np.log(precision[rows] / np.pi) / 2
        for found, size, spread, kept in (
            (totals[0], left_out, others, 1 - leverage[rows]),
            (totals[1], squares / (1 + leverage[rows]), total + 1e-200, 1 / (1 + leverage[rows])),
        ):
            density = constant + np.log(kept / spread) / 2 - (freedom + 1) / 2 * np.log1p(size / spread)
            found[rows] = density.sum(axis=1)
    return totals
