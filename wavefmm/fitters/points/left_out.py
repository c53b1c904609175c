"""How well a model at points predicts the curves of a level that is left out.

Each value is predicted on its own, with the effects one Newton step from those of the fit, and with new
levels of all random terms. The sum is a composite likelihood, as the model has no law of a whole curve.
"""

import numpy as np
from scipy.special import logsumexp

from ...dependence.clusters import Clustering
from ...storage.records import TileDraws
from ...support.algebra import diagonals, transposed
from .influence import chain_mean, mean_covariance_of
from .model import PointModel
from .rows import PointRows, level_products
from .scores import working_tiles

_NEWTON_STEPS = 8
_NODES, _NODE_WEIGHTS = np.polynomial.hermite_e.hermegauss(9)


def left_out_densities(model: PointModel, tiles: list[TileDraws], levels: Clustering) -> np.ndarray:
    """Return each level's log density when it is left out, and when it is not."""
    totals = np.zeros((2, len(model.y)))
    for tile, (rows, working, _) in zip(tiles, working_tiles(model, tiles), strict=True):
        weighted = working.design * working.weight
        whole = transposed(weighted) @ rows.fixed + working.prior
        whole += 1e-9 * diagonals(whole).max(axis=1)[:, None, None] * np.eye(whole.shape[1])
        without = whole[:, None] - level_products(levels.codes, weighted, rows.fixed)
        steps = np.linalg.solve(without, level_products(levels.codes, working.design, working.weighted))[
            ..., 0
        ]
        fitted = rows.offset + (rows.fixed @ working.effects[..., None])[..., 0]
        left_out = fitted - np.einsum("tip,tip->ti", rows.fixed, steps[:, levels.codes])
        variance = np.full(fitted.shape, 1e-12)
        for number, (_, columns) in enumerate(rows.terms, 1):
            variance += np.einsum("tia,tab,tib->ti", columns, mean_covariance_of(tile, number), columns)
        dispersion = np.ones((len(fitted), 1))
        if rows.family.dispersed:
            dispersion[:, 0] = chain_mean(tile, "dispersion").mean(axis=0)
        jacobian = np.log(model.arrays.weights) / 2 - np.log(tile.constants["unit"])[:, None]
        start = fitted + sum(working.random)
        for total, mean in zip(totals, (left_out, fitted), strict=True):
            density = _averaged(rows, mean, variance, dispersion, start) + jacobian * rows.is_noise
            total += np.where(rows.seen > 0, density, 0).sum(axis=0)
    return levels.totals(totals.T).T


def _averaged(
    rows: PointRows, mean: np.ndarray, variance: np.ndarray, dispersion: np.ndarray, start: np.ndarray
) -> np.ndarray:
    """Return the log density of each value for a normal predictor, by adaptive Gauss-Hermite quadrature."""
    family = rows.family
    mode = start if rows.terms else mean
    for _ in range(_NEWTON_STEPS):
        _, slope, weight = family.terms(rows.y, rows.trials, mode, dispersion)
        precision = weight + 1 / variance
        step = (slope - (mode - mean) / variance) / precision
        mode = mode + (step if rows.is_noise else np.clip(step, -1, 1))
    logs = []
    for node, node_weight in zip(_NODES, _NODE_WEIGHTS, strict=True):
        eta = mode + node / np.sqrt(precision)
        prior = node**2 / 2 - (eta - mean) ** 2 / (2 * variance) + np.log(node_weight)
        logs.append(family.terms(rows.y, rows.trials, eta, dispersion)[0] + prior)
    constant = family.constant(rows.y, rows.trials, dispersion) - np.log(2 * np.pi * variance * precision) / 2
    return np.asarray(logsumexp(logs, axis=0) + constant)
