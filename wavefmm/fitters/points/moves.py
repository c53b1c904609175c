"""The kernels of one Metropolis move whose proposal is a Laplace approximation, at many points at once.

A move shifts each level's ``values`` (levels, d, points) by a vector of its own, and so the linear predictor
of its rows by ``design`` (rows, d, points) times that. Levels share no row, so each is accepted alone. A
`Child` is a finer term whose values shift the other way, to leave the predictor nearly as it was.
"""

import numpy as np

from ...likelihoods.families import LocalTerms
from ...support.kernels import Held, kernel, log
from ...support.small_matrices import factorise, solve_lower
from ...support.variates import fill_normal, fill_uniform
from .dispersion import LEAST_VARIANCE

#: design; each row's level; values; their prior precision (d, d, points); and the (levels, d, d, points) Gram
#: matrices of the design, which may be given if all rows have one weight, and are otherwise empty.
Shifted = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray, np.ndarray]
#: Each of its levels' parent; the (levels, q, d, points) loadings of a shift; its values; their precision.
Child = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
#: The predictor and its `LocalTerms`. A Gaussian chain does not keep the first of those up to date.
RowState = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]

_LONGEST_CLIMB = 2.0


@kernel
def _measure(move: Shifted, child: Child, shifts: np.ndarray, terms: LocalTerms) -> LocalTerms:
    """Return each level's log posterior after ``shifts``, its gradient, and its curvature's triangle."""
    design, index, values, precision, grams = move
    value, slope, weight = terms
    levels, d, points = values.shape
    total = np.zeros((levels, points))
    gradient = np.zeros(values.shape)
    curvature = np.empty((levels, d, d, points))
    for level in range(levels):
        for a in range(d):
            for b in range(d):
                for k in range(points):
                    gradient[level, a, k] -= precision[a, b, k] * (values[level, b, k] + shifts[level, b, k])
            for k in range(points):
                total[level, k] += 0.5 * gradient[level, a, k] * (values[level, a, k] + shifts[level, a, k])
            for b in range(a + 1):
                for k in range(points):
                    curvature[level, a, b, k] = precision[a, b, k]
                for k in range(points if len(grams) else 0):
                    curvature[level, a, b, k] += weight[0, k] * grams[level, a, b, k]
    for row in range(len(index)):
        level = index[row]
        weight_row = min(row, len(weight) - 1)
        for k in range(points):
            total[level, k] += value[row, k]
        for a in range(d):
            for k in range(points):
                gradient[level, a, k] += slope[row, k] * design[row, a, k]
            for b in range(0 if len(grams) else a + 1):
                for k in range(points):
                    curvature[level, a, b, k] += weight[weight_row, k] * design[row, a, k] * design[row, b, k]
    if len(child[0]):
        _add_child(child, shifts, total, gradient, curvature)
    return total, gradient, curvature


@kernel
def _add_child(
    child: Child, shifts: np.ndarray, total: np.ndarray, gradient: np.ndarray, curvature: np.ndarray
) -> None:
    parents, loadings, values, precision = child
    _, q, d, points = loadings.shape
    moved = np.empty((q, points))
    scaled = np.empty(points)
    for member in range(len(parents)):
        level = parents[member]
        for i in range(q):
            for k in range(points):
                moved[i, k] = values[member, i, k]
            for a in range(d):
                for k in range(points):
                    moved[i, k] -= loadings[member, i, a, k] * shifts[level, a, k]
        for i in range(q):
            for j in range(q):
                for k in range(points):
                    total[level, k] -= 0.5 * precision[i, j, k] * moved[i, k] * moved[j, k]
                for a in range(d):
                    for k in range(points):
                        scaled[k] = precision[i, j, k] * loadings[member, i, a, k]
                        gradient[level, a, k] += scaled[k] * moved[j, k]
                    for b in range(a + 1):
                        for k in range(points):
                            curvature[level, a, b, k] += scaled[k] * loadings[member, j, b, k]


@kernel
def propose(
    move: Shifted, child: Child, terms: LocalTerms, eta: np.ndarray, memory: float, noise: float, stream: Held
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the shifts, each level's log posterior plus its log proposal density, and the new predictor.

    The proposal has the correlation ``memory`` with the present state, if the posterior is normal. With no
    ``noise`` it is a damped Newton step, which climbs to the mode.
    """
    rng = stream[0]
    design, index, values, _, _ = move
    levels, d, points = values.shape
    shifts = np.zeros(values.shape)
    moved = eta.copy()
    scores, gradient, root = _measure(move, child, shifts, terms)
    spread = noise * np.sqrt(1 - memory * memory)
    volume = np.empty(points)
    normal = np.empty(points)
    for level in range(levels):
        factorise(root[level], volume)
        solve_lower(root[level], gradient[level])
        for k in range(points):
            scores[level, k] -= noise * log(volume[k])
        for a in range(d - 1, -1, -1):
            fill_normal(normal, rng)
            for k in range(points):
                scores[level, k] -= 0.5 * noise * normal[k] * normal[k]
                shifts[level, a, k] = (1 - memory) * gradient[level, a, k] + spread * normal[k]
            for b in range(a + 1, d):
                for k in range(points):
                    shifts[level, a, k] -= root[level, b, a, k] * shifts[level, b, k]
            for k in range(points):
                shifts[level, a, k] *= root[level, a, a, k]
        for a in range(0 if noise else d):
            for k in range(points):
                shifts[level, a, k] = min(max(shifts[level, a, k], -_LONGEST_CLIMB), _LONGEST_CLIMB)
    for row in range(len(index)):
        level = index[row]
        for a in range(d):
            for k in range(points):
                moved[row, k] += design[row, a, k] * shifts[level, a, k]
    return shifts, scores, moved


@kernel
def _passing(
    move: Shifted,
    child: Child,
    shifts: np.ndarray,
    scores: np.ndarray,
    proposed: LocalTerms,
    memory: float,
    noise: float,
    stream: Held,
) -> np.ndarray:
    """Mark the (levels, points) whose proposal passes. A climb passes if it goes up."""
    rng = stream[0]
    levels, d, points = shifts.shape
    total, gradient, root = _measure(move, child, shifts, proposed)
    passed = np.empty((levels, points), np.bool_)
    back = np.empty(points)
    rest = np.empty(points)
    for level in range(levels):
        factorise(root[level], back)
        solve_lower(root[level], gradient[level])
        for k in range(points):
            back[k] = -log(back[k])
        for a in range(d):
            for k in range(points):
                rest[k] = (1 - memory) * gradient[level, a, k] + shifts[level, a, k] / root[level, a, a, k]
            for b in range(a + 1, d):
                for k in range(points):
                    rest[k] += root[level, b, a, k] * shifts[level, b, k]
            for k in range(points):
                back[k] -= rest[k] * rest[k] * (0.5 / (1 - memory * memory))
        fill_uniform(rest, rng)
        for k in range(points):
            ratio = total[level, k] - scores[level, k] + noise * (back[k] - log(rest[k]))
            passed[level, k] = 0 < ratio < np.inf
    return passed


@kernel
def _commit(
    move: Shifted,
    child: Child,
    shifts: np.ndarray,
    passed: np.ndarray,
    proposed: RowState,
    state: RowState,
) -> float:
    """Carry what passed into the values, and into the ``state`` of the rows. Return its share."""
    _, index, values, _, _ = move
    parents, loadings, below, _ = child
    levels, d, points = values.shape
    count = 0
    for level in range(levels):
        for k in range(points):
            count += passed[level, k]
        for a in range(d):
            for k in range(points):
                shifts[level, a, k] = shifts[level, a, k] if passed[level, k] else 0.0
                values[level, a, k] += shifts[level, a, k]
    for part in range(len(state)):
        old = state[part]
        new = proposed[part]
        for row in range(len(index) if len(old) == len(index) else 0):
            level = index[row]
            for k in range(points):
                first = new[row, k]
                second = old[row, k]
                old[row, k] = first if passed[level, k] else second
    for member in range(len(parents)):
        level = parents[member]
        for i in range(below.shape[1]):
            for a in range(d):
                for k in range(points):
                    below[member, i, k] -= loadings[member, i, a, k] * shifts[level, a, k]
    return count / (points * levels)


@kernel
def decide(
    move: Shifted,
    child: Child,
    proposal: LocalTerms,
    proposed: LocalTerms,
    state: RowState,
    memory: float,
    noise: float,
    stream: Held,
) -> float:
    """Test what `propose` returned, given the ``proposed`` terms, and keep what passes. Return its share."""
    shifts, scores, eta = proposal
    passed = _passing(move, child, shifts, scores, proposed, memory, noise, stream)
    return _commit(move, child, shifts, passed, (eta, proposed[0], proposed[1], proposed[2]), state)


@kernel
def draw_exactly(move: Shifted, child: Child, state: RowState, stream: Held) -> None:
    """Where the posterior is normal, the proposal is the conditional itself, and the slope is linear."""
    eta, value, slope, weight = state
    shifts, scores, moved = propose(move, child, (value, slope, weight), eta, 0.0, 1.0, stream)
    for row in range(len(move[1])):
        for k in range(eta.shape[1]):
            slope[row, k] -= weight[0, k] * (moved[row, k] - eta[row, k])
    _commit(move, child, shifts, np.ones(scores.shape, np.bool_), (moved, value, slope, weight), state)


@kernel
def draw_variance(
    y: np.ndarray, counts: np.ndarray, state: RowState, variance: np.ndarray, stream: Held
) -> None:
    """Draw a Gaussian residual variance. An inverse gamma with a gamma rate makes its sd half Cauchy."""
    rng = stream[0]
    eta, _, slope, weight = state
    squares = np.zeros(len(variance))
    for row in range(len(y)):
        for k in range(len(variance)):
            squares[k] += (y[row, k] - eta[row, k]) ** 2
    for k in range(len(variance)):
        rate = rng.standard_exponential() / (1 + 1 / variance[k])
        variance[k] = max((rate + squares[k] / 2) / rng.standard_gamma((counts[k] + 1) / 2), LEAST_VARIANCE)
        weight[0, k] = 1 / variance[k]
    for row in range(len(y)):
        for k in range(len(variance)):
            slope[row, k] = (y[row, k] - eta[row, k]) * weight[0, k]
