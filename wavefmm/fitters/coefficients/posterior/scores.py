"""How each curve moves the estimates of a model in coefficients, at the posterior means of its variances."""

from collections.abc import Iterator

import numpy as np

from ....dependence.clusters import Scores, least_squares_scores
from ....likelihoods.blocks import Block
from ....support.algebra import diagonals, reciprocal
from ..design.gaps import imputation
from ..error_sources import MeanParameters, mean_parameters, record_mean, solved
from ..sampler.conditional import Conditional
from ..sampler.equations import level_whitener
from ..sampler.general import GeneralPlan
from .states import Run

_VALUES_AT_ONCE = 1_000_000
_FEWEST_LANES = 16


def curve_scores(run: Run) -> Iterator[Scores]:
    graph = run.graph
    design = graph.design.matrix
    step = max(_FEWEST_LANES, _VALUES_AT_ONCE // design.size)
    heavy = any(block.likelihood.heavy_tailed for block in graph.blocks)
    plan = GeneralPlan(design, graph.blocks, None, True) if heavy else run.conditional_plan
    smooth = graph.response.transform.smooth
    for tile, columns in run.draws.sampled:
        data = graph.response.coefficients_at(columns)
        if gaps := graph.sampled_gaps:
            data += imputation(gaps, record_mean(tile, "imputed"), len(data))[:, columns].toarray()
        parameters = mean_parameters(tile, graph.blocks)
        posterior = tile.constants["variance"][:, tile.constants["live"]].T
        for first in range(0, len(columns), step):
            lanes = slice(first, first + step)
            values = np.ascontiguousarray(data[:, lanes])
            yield _scores(run, plan, values, parameters.at(lanes), posterior[lanes], smooth[columns[lanes]])


def _scores(
    run: Run,
    plan: GeneralPlan,
    data: np.ndarray,
    parameters: MeanParameters,
    posterior_variances: np.ndarray,
    broad: np.ndarray,
) -> Scores:
    design = run.graph.design.matrix
    residual, *terms = run.graph.blocks
    equations = Conditional(plan, data)
    system = equations.given(parameters.covariances, parameters.correlations, parameters.weights)
    covariance, estimate = solved(system)

    def by_term(effects: np.ndarray) -> list[np.ndarray]:
        random = equations.random_effects(effects) if terms else []
        return [
            term.design @ values.reshape(-1, data.shape[1])
            for term, values in zip(terms, random, strict=True)
        ]

    whitener = level_whitener(residual, parameters.correlations[0])
    precision = parameters.weights.get(0, 1.0) / parameters.covariances[0][residual.strata, 0, 0]
    at_estimate = by_term(estimate)
    weighted = np.empty((data.shape[1], *design.shape))
    for effect, step in enumerate(np.eye(design.shape[1])):
        # The random effects take up part of any change in a fixed effect.
        left = design[:, effect, None] - (sum(by_term(estimate - step[:, None])) - sum(at_estimate))
        weighted[..., effect] = (whitener.T @ (precision * (whitener @ left))).T
    influence = (weighted @ covariance).transpose(1, 2, 0)
    if parameters.weights:
        # Weights that are taken as known overstate the information, and they understate the scores, as they
        # fall where residuals are large. Both are put on the scale of the posterior.
        inflation = (posterior_variances / diagonals(covariance)).mean(axis=1)
        residuals = whitener @ (data - design @ estimate - sum(at_estimate))
        # About half of a level's estimate comes out of its own curves.
        free_share = max(1 - (design.shape[1] + run.random_design.shape[1] / 2) / len(data), 0.5)
        of_residuals = (
            np.mean(((precision * residuals) ** 2).sum(axis=0) / precision.sum(axis=0)) / free_share
        )
        of_terms = of_residuals
        if terms:
            random = equations.random_effects(estimate)
            of_terms = _size_of_level_scores(run.graph.blocks, parameters, residuals, random, of_residuals)
        share = np.minimum(
            (influence**2 / precision[:, None]).sum(axis=(0, 2)) / diagonals(covariance).sum(0), 1
        )
        correction = share / of_residuals + (1 - share) / of_terms
        scale = np.sqrt(np.outer(correction, inflation))
        covariance = covariance * inflation[:, None, None]
    else:
        scale = np.ones((1, 1))
    return least_squares_scores(
        influence, design, data - design @ estimate, at_estimate.__getitem__, covariance, broad, scale
    )


def _size_of_level_scores(
    blocks: list[Block],
    parameters: MeanParameters,
    residuals: np.ndarray,
    random: list[np.ndarray],
    of_residuals: float,
) -> float:
    """Return the mean square of the levels' scores, over what it would be if their weights were known.

    The levels' own scores cannot say, as they are what is checked. So the figure for the residuals is carried
    over, and corrected for how the weights of the two differ.
    """
    sizes = []
    for number, effects in enumerate(random, 1):
        size = 1.0
        if (weights := parameters.weights.get(number)) is not None:
            size = _downweighting_factor(weights, (effects**2).sum(axis=1))
            if type(blocks[number].likelihood) is type(blocks[0].likelihood):
                of_curves = parameters.weights[0]
                size *= of_residuals / _downweighting_factor(of_curves, residuals**2)
                size *= weights.mean() / of_curves.mean()
        sizes.append(size)
    return float(np.clip(max(sizes), 0.25, 1))


def _downweighting_factor(weights: np.ndarray, squares: np.ndarray) -> float:
    """Return 1 for equal (rows, coefficients) weights, and less if they fall as the squares grow."""
    weighted = weights * squares
    return float(
        np.mean((weights * weighted).mean(axis=0) * reciprocal(weights.mean(axis=0) * weighted.mean(axis=0)))
    )
