"""How well a model in coefficients predicts the curves of a level that is left out.

The effects without the level are one step from those of the fit, shrunk as the prior shrinks them. A level's
curves are then split into its own estimates of its random effects, and what those leave. Each kind of
part has the law of a whole curve, learnt from other levels.
"""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from ....dependence.clusters import Clustering, Scores
from ....dependence.law import best_tails, law_of, shares_for, t_kernel, tamed
from ....errors import InputError
from .fitted import mean_effects
from .states import Run
from .whole_curves import coefficient_groups

_MOST_FOLDS = 10


class _Parts(NamedTuple):
    """Rows of one kind: their ``levels``, the degrees of freedom of each, and their X and data."""

    levels: np.ndarray
    freedoms: np.ndarray
    design: np.ndarray
    data: np.ndarray


def left_out_levels(
    run: Run,
    levels: Clustering,
    scores: Iterable[Scores],
    posterior: np.ndarray | None,
    scored: np.ndarray,
) -> np.ndarray:
    """Return the log density of each level's ``scored`` curves, when it is left out and when it is not.

    ``posterior`` has the effects' covariance at each coefficient, if the prior shrinks them.
    """
    run.require_room(6, "Leaving out whole levels")
    effects = mean_effects(run)[:, run.draws.live]
    steps = _steps(levels, scores, posterior)
    kinds, totals = _split(run, levels, scored)
    totals = np.tile(totals * effects.shape[1], (2, 1))
    folds = np.random.default_rng(0).permutation(levels.count) % _MOST_FOLDS
    heavy_tails = any(block.likelihood.heavy_tailed for block in run.graph.blocks)
    for parts in kinds:
        fitted = parts.data - parts.design @ effects
        left_out = fitted.copy()
        for level in np.unique(parts.levels):
            left_out[parts.levels == level] += parts.design[parts.levels == level] @ steps[level]
        residuals = np.array([left_out, fitted]) / np.sqrt(parts.freedoms)[:, None]
        reference = tamed(fitted) if heavy_tails else fitted
        densities = _densities(parts, residuals, reference, folds[parts.levels], coefficient_groups(run))
        totals += [np.bincount(parts.levels, parts.freedoms * each, levels.count) for each in densities]
    return totals


def _steps(levels: Clustering, scores: Iterable[Scores], posterior: np.ndarray | None) -> np.ndarray:
    """Return how far each level has moved the estimates, as (levels, effects, coefficients)."""
    totals = []
    unshrunken = []
    for batch in scores:
        levels.add(batch)
        totals.append(levels.total_scores(batch))
        unshrunken.append(batch.covariance)
    if (np.linalg.matrix_rank(levels.correction) < levels.correction.shape[1]).any():
        raise InputError(
            f"One level of {levels.name} alone decides a fixed effect, so it cannot be predicted from the "
            "others. Leave out the levels of another factor."
        )
    steps = levels.correction @ levels.correction @ np.concatenate(totals, axis=2)
    if posterior is None:
        return np.asarray(steps)
    # A posterior mean follows the estimate by the ratio of their covariances, whatever the prior.
    return np.asarray(np.einsum("kab,lbk->lak", posterior @ np.linalg.inv(np.concatenate(unshrunken)), steps))


def _split(run: Run, levels: Clustering, scored: np.ndarray) -> tuple[list[_Parts], np.ndarray]:
    """Return the parts of each kind, and each level's log Jacobian for one coefficient."""
    graph = run.graph
    scale = graph.blocks[0].row_variances()[:, None] ** -0.5
    both = np.hstack([graph.design.matrix, run.coefficients()]) * scale
    columns = _random_columns(run, levels) * scale
    kinds: list[list[tuple[int, np.ndarray, np.ndarray]]] = [[] for _ in range(columns.shape[1] + 1)]
    jacobians = np.bincount(levels.codes[scored], np.log(scale[scored, 0]), levels.count)
    for level in np.unique(levels.codes[scored]).tolist():
        rows = scored & (levels.codes == level)
        left = both[rows]
        freedoms = np.ones(len(left))
        directions = columns[rows]
        for kind in kinds[:-1]:  # Gram and Schmidt, so that a level with few curves has fewer parts
            column, directions = directions[:, 0], directions[:, 1:]
            if (size := column @ column) > 1e-8:
                estimate = column @ left / size
                kind.append((level, np.ones(1), estimate[None]))
                left = left - np.outer(column, estimate)
                directions = directions - np.outer(column, column @ directions / size)
                freedoms -= column**2 / size
                jacobians[level] -= np.log(size) / 2
        kinds[-1].append((level, freedoms[freedoms > 1e-8], left[freedoms > 1e-8]))
    found = []
    for kind in filter(None, kinds):
        numbers, freedoms_of, values = zip(*kind, strict=True)
        if len(of_row := np.repeat(numbers, list(map(len, values)))):
            design, data = np.hsplit(np.concatenate(values), [graph.design.matrix.shape[1]])
            found.append(_Parts(of_row, np.concatenate(freedoms_of), design, data))
    return found, jacobians


def _random_columns(run: Run, levels: Clustering) -> np.ndarray:
    """Return the (curves, q) covariates whose effects differ by level. A finer term gives the intercept."""
    columns = []
    for block in run.graph.blocks[1:]:
        assert block.term is not None
        if block.term.index is not None and (factor := Clustering("", block.term.index)).is_within(levels):
            each = range(block.dimension if factor.count == levels.count else 1)
            columns += [block.design[:, column :: block.dimension].sum(axis=1) for column in each]
    return np.reshape(columns, (len(columns), len(levels.codes))).T


def _densities(
    parts: _Parts, residuals: np.ndarray, reference: np.ndarray, folds: np.ndarray, groups: np.ndarray
) -> np.ndarray:
    """Return the log densities of (2, rows, coefficients) residuals, each under the law of other folds."""

    def refitted(rows: np.ndarray) -> tuple[np.ndarray, int]:
        """The reference was fitted with the held-out rows, which would show in it."""
        basis, sizes, _ = np.linalg.svd(parts.design[rows], full_matrices=False)
        basis = basis[:, sizes > 1e-8 * np.sqrt(len(basis))][:, : max(len(basis) - 2, 0)]
        return reference[rows] - basis @ (basis.T @ reference[rows]), basis.shape[1]

    everything, lost = refitted(np.ones(len(folds), dtype=bool))
    shares = shares_for(everything, parts.freedoms, groups, lost)
    distances = np.empty(residuals.shape[:2])
    volumes = np.empty(len(folds))
    for fold in np.unique(folds):
        others = (folds != fold) | (folds == fold).all()
        rows, lost = refitted(others)
        law = law_of(rows, parts.freedoms[others].sum() - lost, shares)
        distances[:, folds == fold] = law.distances(residuals[:, folds == fold])
        volumes[folds == fold] = law.log_volume
    size = residuals.shape[2]
    freedom, scale = best_tails(distances[0], size)
    return np.asarray(t_kernel(distances / scale, size, freedom) - size / 2 * np.log(scale) - volumes)
