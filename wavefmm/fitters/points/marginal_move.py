"""A move of a negative binomial model's effects, dispersion and one sd, with that term's levels summed out.

Where most counts are zero, spread between levels and dispersion within them explain the data about equally
well. The posterior is then a long ridge, often with a mode at each end, which moves given the levels cross
once in thousands of iterations.

Each level is summed over a lattice in the quantiles of a logistic distribution. Its present value fixes the
lattice's shift, which is as good as a uniform draw, so the move is exact however coarse the sum.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy.special import erf, erfinv

from ...support.kernels import exp, kernel, log

#: The sds at which a ridge is tabulated, in units of the sd of their prior.
RIDGE_SDS = np.array([0.0, 0.15, 0.4, 0.75, 1.2, 1.8, 2.6])
#: Proposed sds are half normal and wider than the prior. They take these steps in its quantiles, in turn.
_REACH = 1.4 * np.sqrt(2)
_STEPS = (3.0, 0.2)
_NODES = 6
_LOGISTIC_SCALE = 0.75
#: Takes the effects and the log dispersion to their log prior, and the predictor without the term.
Given = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]
#: The counts, their trials, the term's covariate, and each row's level.
TermRows = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
#: Each (levels, nodes, points) node in standard units and its log weight, and a uniform for each level.
Lattice = tuple[np.ndarray, np.ndarray, np.ndarray]


@dataclass(frozen=True, eq=False)
class Ridge:
    """``moments`` are the means and sds of the effects, the log dispersion and the levels, one below another.

    They are (sds, 2, parameters, points), given that term ``number`` has each of `RIDGE_SDS` times ``unit``.
    They only shape proposals, so their errors cost speed and not accuracy.
    """

    number: int
    unit: np.ndarray
    moments: np.ndarray

    def at(self, sd: np.ndarray) -> np.ndarray:
        return _interpolate(self.moments, np.interp(sd / self.unit, RIDGE_SDS, range(len(RIDGE_SDS))))


def marginal_move(
    ridge: Ridge,
    given: Given,
    rows: TermRows,
    state: tuple[np.ndarray, np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> None:
    """Update the ``state`` in place: the sd, the effects with the log dispersion, and the levels."""
    sd, shared, levels = state
    count = len(shared)
    reach = _REACH * ridge.unit
    centre, width = ridge.at(sd)
    jitter = min(1.0, 2 / count)
    wide = 1 + 1 / count  # many parameters can move only a little at once
    standard = (np.vstack([shared, levels]) - centre) / width
    lattice = (*_lattice(standard[count:]), rng.random(levels.shape))

    def visit(sd: np.ndarray, standard: np.ndarray) -> tuple[np.ndarray, ...]:
        """The log posterior is over the density for which the proposals are reversible."""
        centre, width = ridge.at(sd)
        shared = centre[:count] + width[:count] * standard
        prior, rest = given(shared)
        total, drawn = _sum_out(rows, rest, np.exp(shared[-1]), sd, centre[count:], width[count:], lattice)
        total += prior - 0.5 * (sd / ridge.unit) ** 2 + np.log(width[:count]).sum(axis=0)
        return (
            total + (sd / reach) ** 2 + 0.5 * (standard**2).sum(axis=0) / wide**2,
            sd,
            standard,
            shared,
            drawn,
        )

    here = visit(sd, standard[:count])
    for step in _STEPS:
        quantile = erf(here[1] / reach) + step * rng.standard_normal(len(sd))
        jittered = np.sqrt(1 - jitter**2) * here[2] + wide * jitter * rng.standard_normal(shared.shape)
        there = visit(reach * erfinv(np.abs((quantile + 1) % 2 - 1)), jittered)
        ratio = there[0] - here[0] + rng.standard_exponential(len(sd))
        passed = (ratio > 0) & (ratio < np.inf)
        here = tuple(np.where(passed, new, old) for new, old in zip(there, here, strict=True))
    _, sd[...], _, shared[...], levels[...] = here


@kernel
def _interpolate(table: np.ndarray, place: np.ndarray) -> np.ndarray:
    result = np.zeros(table.shape[1:])
    for entry in range(len(table)):
        for moment in range(table.shape[1]):
            for node in range(table.shape[2]):
                for k in range(len(place)):
                    result[moment, node, k] += (
                        max(1 - abs(place[k] - entry), 0.0) * table[entry, moment, node, k]
                    )
    return result


@kernel
def _lattice(standard: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    levels, points = standard.shape
    nodes = np.empty((levels, _NODES, points))
    weights = np.empty((levels, _NODES, points))
    shift = np.empty(points)
    for level in range(levels):
        for k in range(points):
            place = _NODES / (1 + exp(max(-standard[level, k] * (1 / _LOGISTIC_SCALE), -30.0)))
            shift[k] = place - np.floor(place)
        for node in range(_NODES):
            for k in range(points):
                below = log(node + shift[k])
                above = log(_NODES - node - shift[k])
                nodes[level, node, k] = _LOGISTIC_SCALE * (below - above)
                weights[level, node, k] = -below - above
    return nodes, weights


@kernel
def _sum_out(
    rows: TermRows,
    rest: np.ndarray,
    dispersion: np.ndarray,
    sd: np.ndarray,
    centre: np.ndarray,
    width: np.ndarray,
    lattice: Lattice,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the log likelihood with the levels summed out, and a draw of them."""
    y, trials, design, index = rows
    standard, weights, uniform = lattice
    levels, points = centre.shape
    values = np.empty(standard.shape)
    logs = np.empty(standard.shape)
    size = 1 / dispersion
    precision = 1 / (sd * sd)
    for level in range(levels):
        for node in range(_NODES):
            for k in range(points):
                value = centre[level, k] + width[level, k] * standard[level, node, k]
                values[level, node, k] = value
                logs[level, node, k] = weights[level, node, k] - 0.5 * precision[k] * value * value
    for row in range(len(index)):
        level = index[row]
        for node in range(_NODES):
            for k in range(points):
                eta = rest[row, k] + design[row, k] * values[level, node, k]
                crowding = log(1 + dispersion[k] * exp(eta))
                logs[level, node, k] += y[row, k] * eta - (y[row, k] + trials[row, k] * size[k]) * crowding
    total = np.zeros(points)
    drawn = np.empty((levels, points))
    top = np.empty(points)
    running = np.zeros((_NODES + 1, points))
    for level in range(levels):
        for k in range(points):
            top[k] = -np.inf
        for node in range(_NODES):
            for k in range(points):
                top[k] = max(top[k], logs[level, node, k])
        for node in range(_NODES):
            for k in range(points):
                logs[level, node, k] = exp(logs[level, node, k] - top[k])
            for k in range(points):
                running[node + 1, k] = running[node, k] + logs[level, node, k]
        for k in range(points):
            total[k] += top[k] + log(running[_NODES, k] * width[level, k] / sd[k])
        for node in range(_NODES):
            for k in range(points):
                reached = running[node, k] <= uniform[level, k] * running[_NODES, k]
                value = values[level, node, k]
                kept = drawn[level, k]
                drawn[level, k] = value if reached else kept
    return total, drawn
