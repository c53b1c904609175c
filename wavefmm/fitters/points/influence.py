"""How each level and curve moves the effects at each point, which links the points' errors.

The score of the effects is split as an analysis of variance splits it: each term, from the coarsest, takes
what lies between its levels, and the curves take the rest. No family or design needs more than that.
"""

from typing import Any, NamedTuple

import numpy as np

from ...dependence.factors import fewer_rows_of
from ...storage.records import TileDraws
from ...support.algebra import power, reciprocal
from .rows import PointRows, level_products, within_levels

#: More curves or levels than this are added up, with random signs, into this many.
_MOST_UNITS = 512
_MOST_STEPS = 200


class WorkingModel(NamedTuple):
    """A linear model that approximates each point's, at the posterior means and in the sampler's units.

    ``design`` is X less what the random terms absorb, ``weight`` is each curve's information, and
    ``weighted`` is that times its residual about the fixed ``effects``. ``prior`` is the precision of those.
    ``random`` has what each term adds to the linear predictor, as (points, curves).
    """

    effects: np.ndarray
    design: np.ndarray
    weight: np.ndarray
    weighted: np.ndarray
    prior: np.ndarray
    random: list[np.ndarray]


def working_model(rows: PointRows, tile: TileDraws) -> WorkingModel:
    effects = chain_mean(tile, "sum.0")
    random = [chain_mean(tile, f"sum.{n + 1}") for n in range(len(rows.terms))]
    dispersion = (
        chain_mean(tile, "dispersion").mean(axis=0) if rows.family.dispersed else np.ones(len(effects))
    )
    eta = rows.predictor(effects, random)
    _, slope, weight = rows.family.terms(rows.y, rows.trials, eta, dispersion[:, None])
    weight = (weight * rows.seen)[..., None]
    covariances = [mean_covariance_of(tile, n + 1) for n in range(len(rows.terms) + len(rows.penalised))]
    design = _less_what_levels_absorb(
        rows, weight, [np.linalg.inv(covariance) for covariance in covariances[: len(random)]]
    )
    fixed_only = rows.predictor(effects, [0 * term_effects for term_effects in random])
    weighted = (slope * rows.seen + weight[..., 0] * (eta - fixed_only))[..., None]
    prior = rows.precision.copy()
    penalised = np.arange(prior.shape[1] - sum(rows.penalised), prior.shape[1])
    if len(penalised):
        variances = np.column_stack([covariance[:, 0, 0] for covariance in covariances[len(random) :]])
        prior[:, penalised, penalised] = 1 / np.repeat(variances, rows.penalised, axis=1)
    by_term = [
        rows.predictor(effects, [values * (other == number) for other, values in enumerate(random)])
        - fixed_only
        for number in range(len(random))
    ]
    return WorkingModel(effects, design, weight, weighted, prior, by_term)


def influences(rows: PointRows, tile: TileDraws) -> list[np.ndarray]:
    """Return the (points, units, columns) scores of the prior, of the curves, and of each term."""
    _, design, weight, weighted, prior, _ = working_model(rows, tile)
    scores = {}
    for number in sorted(range(len(rows.terms)), key=lambda n: rows.terms[n][0].max()):
        index, term_design = rows.terms[number]
        grams = level_products(index, term_design * weight, term_design)
        between = level_products(index, term_design, weighted)
        loadings = within_levels(grams, level_products(index, term_design * weight, design))
        scores[number] = (loadings * between).sum(axis=2)
        design = design - _to_curves(index, term_design, loadings)
        weighted = weighted - weight * _to_curves(index, term_design, within_levels(grams, between))
    units = [design * weighted, *(scores[number] for number in range(len(rows.terms)))]
    return [power(prior, 0.5), *(few_units(unit - unit.mean(axis=1, keepdims=True)) for unit in units)]


def chain_mean(tile: TileDraws, name: str) -> np.ndarray:
    return np.mean([np.asarray(chain[name]) for chain in tile.chains], axis=0, dtype=float)


def mean_covariance_of(tile: TileDraws, number: int) -> np.ndarray:
    """Return the (points, q, q) posterior mean."""
    roots = (np.asarray(chain[f"root.{number}"], dtype=float) for chain in tile.chains)
    return np.mean([np.einsum("sact,sbct->tab", root, root) / len(root) for root in roots], axis=0)


def few_units(scores: np.ndarray) -> np.ndarray:
    """Return (points, units, columns) scores with no more units than are affordable."""
    return fewer_rows_of(scores.swapaxes(0, 1), _MOST_UNITS).swapaxes(0, 1)


def _to_curves(index: np.ndarray, design: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.einsum("tiq,tiqd->tid", design, values[:, index])


def _less_what_levels_absorb(rows: PointRows, weight: np.ndarray, precisions: list[np.ndarray]) -> np.ndarray:
    """Return X less its prediction by the random terms, whose equations conjugate gradients solve."""
    terms = rows.terms

    def through_rows(values: list[np.ndarray]) -> Any:
        return sum(
            _to_curves(*term, direction_part) for term, direction_part in zip(terms, values, strict=True)
        )

    def dot(left: list[np.ndarray], right: list[np.ndarray]) -> Any:
        return sum((a * b).sum(axis=(1, 2), keepdims=True) for a, b in zip(left, right, strict=True))

    pairs = list(zip(terms, precisions, strict=True))
    inverses = [
        np.linalg.inv(level_products(i, term_design * weight, term_design) + p[:, None])
        for (i, term_design), p in pairs
    ]
    rest = [level_products(index, term_design * weight, rows.fixed) for index, term_design in terms]
    direction = [inverse @ remainder for inverse, remainder in zip(inverses, rest, strict=True)]
    result = rows.fixed
    size = dot(rest, direction)
    first = size
    for _ in range(_MOST_STEPS if terms else 0):
        moved = through_rows(direction)
        image = [
            level_products(i, z * weight, moved) + p[:, None] @ d
            for ((i, z), p), d in zip(pairs, direction, strict=True)
        ]
        length = size * reciprocal(dot(direction, image))
        result = result - length[:, 0] * moved
        rest = [remainder - length * change for remainder, change in zip(rest, image, strict=True)]
        scaled = [inverse @ remainder for inverse, remainder in zip(inverses, rest, strict=True)]
        old = size
        size = dot(rest, scaled)
        if (size <= 1e-16 * first).all():
            break
        direction = [
            preconditioned + size * reciprocal(old) * d
            for preconditioned, d in zip(scaled, direction, strict=True)
        ]
    return result
