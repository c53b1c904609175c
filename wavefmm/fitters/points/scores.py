"""How each curve moves the estimates of a model at points, and those estimates without a smooth's penalty."""

from collections.abc import Iterator
from functools import partial

import numpy as np

from ...dependence.clusters import Clustering, Scores
from ...dependence.factors import fewer_rows_of, unit
from ...storage.records import TileDraws
from ...support.algebra import diagonals, power, reciprocal, transposed
from .influence import WorkingModel, working_model
from .model import PointModel
from .rows import PointRows
from .tile import PointProblem

#: A smooth's test takes the correlation of its errors from the levels of a term, if there are this many.
_FEWEST_CLUSTERS = 10
_MOST_ROWS = 128


def working_tiles(
    model: PointModel, tiles: list[TileDraws]
) -> Iterator[tuple[PointRows, WorkingModel, np.ndarray]]:
    """Yield each tile's rows, its working model, and the map from the sampler's effects to the model's."""
    starts = np.cumsum([0, *(len(tile.constants["unit"]) for tile in tiles)]).tolist()
    problem = PointProblem(model.arrays, starts)
    for number, tile in enumerate(tiles):
        rows = problem.rows(number)[0]
        yield rows, working_model(rows, tile), tile.constants["lift"]


def point_scores(model: PointModel, tiles: list[TileDraws]) -> Iterator[Scores]:
    for rows, working, lift in working_tiles(model, tiles):
        weighted = working.design * working.weight
        information = transposed(weighted) @ rows.fixed
        bread = np.linalg.inv(information + working.prior)
        covariance = lift @ bread @ information @ transposed(lift @ bread)
        influence = working.design @ transposed(lift @ bread)
        design = rows.fixed @ np.linalg.pinv(lift)
        leverages = (influence * working.weight).transpose(1, 2, 0) @ design.transpose(1, 0, 2)
        # Each point counts alike, or those with few events would decide.
        importance = reciprocal(diagonals(covariance)[:, : len(model.fixed.names)].mean(axis=1))
        scores = (influence * working.weighted).transpose(1, 2, 0)
        owed_to = partial(_owed_to, influence, working)
        yield Scores(scores, leverages, covariance, importance, np.zeros(len(lift), dtype=bool), owed_to)


def _owed_to(influence: np.ndarray, working: WorkingModel, term: int) -> np.ndarray:
    return np.asarray(influence * working.weight * working.random[term][..., None]).transpose(1, 2, 0)


def unpenalised_columns(
    model: PointModel, tiles: list[TileDraws], number: int
) -> tuple[np.ndarray, np.ndarray, float]:
    """Return a regression on a smooth's leading columns: the estimates, their errors and degrees of freedom.

    The other terms stay as they were fitted. Estimates are (columns, points), and errors are (rows, columns,
    points). They have the model's covariance at each point, and the scores' correlation between points. The
    scores' own variances would be too noisy at the ends of a covariate's range.
    """
    columns = model.smooth_columns[number]
    tested = columns[: model.smooths[number].tested]
    kept = np.concatenate([tested, np.setdiff1d(np.arange(model.width), columns)])
    penalised = np.flatnonzero(tested >= model.arrays.free)
    codes = [index for index, _ in model.arrays.terms if index.max() + 1 >= _FEWEST_CLUSTERS]
    clusters = Clustering("", min(codes, key=np.max, default=np.arange(len(model.y))))
    estimates = []
    scores = []
    roots = []
    for rows, working, lift in working_tiles(model, tiles):
        fixed = rows.fixed[..., kept]
        design = working.design[..., kept]
        prior = working.prior[:, kept[:, None], kept]
        information = transposed(design * working.weight) @ fixed
        prior[:, penalised, penalised] = 1e-9 * diagonals(information).max(axis=1, keepdims=True)
        bread = np.linalg.inv(information + prior)
        response = working.weighted + working.weight * (rows.fixed @ working.effects[..., None])
        estimate = bread @ (transposed(design) @ response)
        residuals = response - working.weight * (fixed @ estimate)
        by_cluster = clusters.totals(((design @ bread)[..., : len(tested)] * residuals).transpose(1, 2, 0))
        standard = by_cluster * reciprocal(np.sqrt(diagonals(bread)[:, : len(tested)].T))
        scores.append(fewer_rows_of(standard.reshape(-1, len(bread)), _MOST_ROWS))
        to_model = lift[:, tested[:, None], kept]
        estimates.append((to_model @ estimate)[..., 0])
        roots.append(power(to_model @ bread @ transposed(to_model), 0.5))
    origin = np.concatenate([tile.constants["origin"][:, tested] for tile in tiles])
    freedom = float(clusters.count - len(tested) - 1)
    # The variances are posterior means, which are larger than the squared scale of their Student t.
    scale = np.sqrt(max(freedom - 2, 1) / max(freedom, 1))
    errors = np.einsum("rt,tja->rajt", unit(np.concatenate(scores, axis=1)), scale * np.concatenate(roots))
    return (origin + np.concatenate(estimates)).T, errors.reshape(-1, *errors.shape[2:]), freedom
