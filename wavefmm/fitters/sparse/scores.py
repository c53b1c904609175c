"""How each subject moves the estimates of a sparse fit, at the posterior means of its covariances."""

import numpy as np

from ...dependence.clusters import Scores
from ...support.algebra import diagonals, power, reciprocal
from .spline_draws import SplineDraws


def subject_scores(posterior: SplineDraws, to_user: np.ndarray) -> tuple[Scores, np.ndarray]:
    """Return the scores at the points of the grid, and rows for the errors that the prior adds."""
    data = posterior.data
    design = data.design.fixed.matrix @ to_user
    subjects, count = design.shape
    draws = np.concatenate([posterior.mean(weights) for weights in np.linalg.inv(to_user)])
    effects = draws.mean(axis=1).reshape(count, -1)
    covariance = posterior.covariance.mean(axis=-1)
    gradients = np.empty((subjects, len(draws)))
    information = np.zeros((len(draws), len(draws)))
    for subject, covariates in enumerate(design):
        points = posterior.points(subject)
        basis = posterior.splines(points.times)
        marginal = basis @ covariance @ basis.T + np.diag(posterior.variance.mean() / points.precisions)
        weighted = np.linalg.solve(marginal, basis).T
        gradients[subject] = np.kron(covariates, weighted @ (points.values - basis @ (covariates @ effects)))
        information += np.kron(np.outer(covariates, covariates), weighted @ basis)
    # The posterior covariance stands for the inverse of the information and the prior's precision together.
    centred = draws - draws.mean(axis=1, keepdims=True)
    root = power(centred @ centred.T / draws.shape[1], 0.5)
    shares, directions = np.linalg.eigh(root @ information @ root)
    directions = root @ directions
    from_data = np.clip(shares, 0, 1)
    bread = directions / np.maximum(shares, 1) @ directions.T

    def on_grid(rows: np.ndarray) -> np.ndarray:
        return np.asarray(rows.reshape(len(rows), count, -1) @ posterior.basis.T)

    expected = on_grid((directions * np.sqrt(np.maximum(shares, 0)) / np.maximum(shares, 1)).T)
    lanes = len(posterior.basis)
    leverages = np.linalg.pinv(design).T[:, :, None] * design[:, None] * lanes
    scores = on_grid((gradients - gradients.mean(axis=0)) @ bread)
    model = np.einsum("rat,rbt->tab", expected, expected)
    importance = reciprocal(diagonals(model).mean(axis=1))
    found = Scores(scores, leverages, model, importance, np.zeros(lanes, dtype=bool))
    return found, on_grid((directions * np.sqrt(1 - from_data)).T)
