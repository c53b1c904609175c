"""The chain of one tile of points.

An iteration moves the effects and each term's levels given all else; moves each of them again with every
finer term making room, so that neither holds the other back (Yu and Meng, 2011); and then moves each
covariance both given its levels and given them in standard units.
"""

import itertools
from dataclasses import dataclass, field

import numpy as np

from ...likelihoods.families import LocalTerms
from ...likelihoods.noises import NormalNoise
from ...storage.records import Arrays
from ...support.algebra import transposed
from ...support.kernels import held
from .covariance import combine, draw_root, root_design, standardise
from .dispersion import log_prior
from .marginal_move import Ridge, marginal_move
from .moves import Child, Shifted, decide, draw_exactly, draw_variance, propose
from .rows import PointRows

#: The correlations of proposals with the present state, one of which is picked for each move. Short steps
#: bring a level back from where the Laplace approximation is poor.
_MEMORIES = (0.0, 0.0, 0.0, 0.0, 0.5, 0.9)
_CLIMBS = 15
_TARGET_ACCEPTANCE = 0.44
NO_GRAMS = np.empty((0, 0, 0, 0))
_NO_CHILD = np.empty(0, np.int64), NO_GRAMS, np.empty((0, 0, 0)), np.empty((0, 0, 0))


def points_last(values: np.ndarray) -> np.ndarray:
    """The kernels work on all points at once, so they take them along the last axis."""
    return np.array(np.moveaxis(values, 0, -1), dtype=float, order="C")


@dataclass(frozen=True, eq=False)
class MovePlan:
    """A move of block ``number``, where 0 is the effects. Block ``child``, if any, makes room for it.

    ``design`` has no rows if that leaves the predictor just as it was.
    """

    number: int
    design: np.ndarray
    index: np.ndarray
    grams: np.ndarray
    child: int = 0
    parents: np.ndarray = field(default_factory=lambda: _NO_CHILD[0])
    loadings: np.ndarray = field(default_factory=lambda: NO_GRAMS)


class Covariance:
    """That of a term's (levels, q, points) ``values``, or of a smooth's coefficients, taken as levels.

    It is root' root, and its prior has the mean ``scale``. ``design`` carries the root into the predictor.
    """

    def __init__(self, values: np.ndarray, scale: np.ndarray, rows: int) -> None:
        _, q, points = values.shape
        self.values = values
        self.standard = np.zeros(values.shape)
        self.design = np.zeros((rows, q * q, points))
        self.root = points_last(transposed(np.linalg.cholesky(scale)))
        self.precision = np.zeros((q, q, points))
        self.prior = points_last(q * np.linalg.inv(scale))
        self.entries_prior = (
            np.einsum("ij,abk->iajbk", np.eye(q), self.prior).reshape(q * q, q * q, points).copy()
        )

    def settle(self) -> None:
        standardise(self.values, self.root, self.precision, self.standard)


class PointChain:
    """``values`` and ``precisions`` have an entry for the effects, which are one level, and for each term."""

    def __init__(
        self, rows: PointRows, moves: list[MovePlan], scales: list[np.ndarray], ridge: Ridge | None = None
    ) -> None:
        self._ridge = ridge
        self._rows = rows
        self._moves = moves
        points, count, columns = rows.fixed.shape
        self._y, self._trials, self._seen = map(points_last, (rows.y, rows.trials, rows.seen))
        self._has_gaps = not rows.seen.all()
        self._exact = type(rows.family) is NormalNoise
        self.values = [np.zeros((1, columns, points))]
        self.values += [
            np.zeros((index.max() + 1, term_design.shape[2], points)) for index, term_design in rows.terms
        ]
        ends = columns - sum(rows.penalised) + np.cumsum([0, *rows.penalised])
        self._smooths = [slice(*pair) for pair in itertools.pairwise(ends.tolist())]
        self._smooth_designs = [points_last(rows.fixed[..., smooth]) for smooth in self._smooths]
        blocks = [
            *self.values[1:],
            *(self.values[0][0, smooth].reshape(-1, 1, points) for smooth in self._smooths),
        ]
        self.covariances = [
            Covariance(block, scale, count) for block, scale in zip(blocks, scales, strict=True)
        ]
        self.precisions = [
            points_last(rows.precision),
            *(covariance.precision for covariance in self.covariances),
        ]
        self.dispersion = np.ones(points)
        self._all_rows = np.zeros(count, np.int64)
        self._eta, self._value, self._slope = (np.zeros((count, points)) for _ in range(3))
        self.weight = np.zeros((1 if rows.is_noise else count, points))
        self._local = self._value, self._slope, self.weight
        self._sums = {"count": np.zeros(1)}
        for number, term_values in enumerate(self.values):
            self._sums[f"sum.{number}"] = np.zeros(term_values.shape)
            self._sums[f"square.{number}"] = np.zeros((*term_values.shape[:2], *term_values.shape[1:]))
            self._sums[f"cross.{number}"] = np.zeros((*term_values.shape[:2], columns, points))
        self._step = np.full(points, 4 / np.sqrt(count + 1.0))
        self._accepted = np.zeros(2)
        arrays = [
            *self.values,
            *self.precisions,
            *(covariance.root for covariance in self.covariances),
            *self._local,
        ]
        arrays += [self._eta, self.dispersion, self._step, self._accepted]
        self.state = {str(number): array for number, array in enumerate(arrays)} | self._sums

    def refresh(self) -> None:
        """Work out all that follows from the values, the roots and the dispersion."""
        for number in range(len(self.covariances)):
            self._settle(number)
        effects, *random = (np.moveaxis(term_values, -1, 0) for term_values in self.values)
        self._eta[...] = self._rows.predictor(effects[:, 0], random).T
        for local, new in zip(self._local, self._terms(self._eta, self.dispersion), strict=True):
            local[...] = new

    def climb(self, rng: np.random.Generator) -> None:
        """Go to the mode, given the variances. A Laplace proposal can be stuck far from there."""
        with np.errstate(all="ignore"):
            self.refresh()
            for climb, move in itertools.product(range(_CLIMBS), self._moves):
                self.shift(move, rng, _MEMORIES[-(climb % 3)], 0.0)

    def step(self, rng: np.random.Generator, gain: float, holding: int | None = None) -> None:
        """The covariance of term ``holding`` stays as it is."""
        with np.errstate(all="ignore"):  # a proposal that overflows is rejected
            shares = [self.shift(move, rng, self._memory(rng), 1.0) for move in self._moves]
            for number in range(len(self.covariances)):
                if number != holding:
                    self.update_covariance(number, rng)
            if self._exact:
                draw_variance(
                    self._y, self._rows.counts, (self._eta, *self._local), self.dispersion, held(rng)
                )
            elif self._rows.family.dispersed:
                self.update_dispersion(rng, gain)
            if self._ridge:
                self.marginal_move(self._ridge, rng)
        if not gain:
            self._accepted += min(shares), 1

    def shift(self, move: MovePlan, rng: np.random.Generator, memory: float, noise: float) -> float:
        move_arrays = (
            move.design,
            move.index,
            self.values[move.number],
            self.precisions[move.number],
            move.grams,
        )
        child = move.parents, move.loadings, self.values[move.child], self.precisions[move.child]
        return self._metropolis(move_arrays, child, rng, memory, noise)

    def update_covariance(self, number: int, rng: np.random.Generator) -> None:
        term_covariance = self.covariances[number]
        terms = len(self._rows.terms)
        draw_root(term_covariance.values, term_covariance.root, term_covariance.prior, held(rng))
        term_covariance.settle()
        if number < terms:
            root_design(
                self._moves[number + 1].design,
                self._moves[number + 1].index,
                term_covariance.standard,
                term_covariance.design,
            )
        else:
            combine(self._smooth_designs[number - terms], term_covariance.standard, term_covariance.design)
        entries = term_covariance.root.reshape(1, -1, term_covariance.root.shape[2])
        move = term_covariance.design, self._all_rows, entries, term_covariance.entries_prior, NO_GRAMS
        self._metropolis(move, _NO_CHILD, rng, self._memory(rng), 1.0)
        combine(term_covariance.standard, term_covariance.root, term_covariance.values)
        self._settle(number)

    def update_dispersion(self, rng: np.random.Generator, gain: float) -> None:
        """Random-walk Metropolis on its logarithm."""
        rows = self._rows
        logs = np.log(self.dispersion) + np.zeros((2, 1))
        logs[1] += self._step * rng.standard_normal(len(self._step))
        proposed = self._terms(self._eta, dispersion := np.exp(logs[1]))
        rest = log_prior(logs, rows.is_noise) + (
            -0.5 * rows.counts * logs if rows.is_noise else rows.constant(logs)
        )
        ratio = (proposed[0] - self._value).sum(axis=0) + rest[1] - rest[0]
        passed = ratio > -rng.standard_exponential(len(ratio))
        for local, values in zip((self.dispersion, *self._local), (dispersion, *proposed), strict=True):
            np.copyto(local, values, where=passed)
        if gain:
            self._step *= 1 + gain * (passed - _TARGET_ACCEPTANCE)

    def marginal_move(self, ridge: Ridge, rng: np.random.Generator) -> None:
        ridge_covariance = self.covariances[ridge.number]
        move = self._moves[ridge.number + 1]
        effects = self.values[0][0]
        fixed = self._moves[0].design
        design = move.design[:, 0]
        levels = ridge_covariance.values[:, 0]
        others = self._eta - design * levels[move.index] - np.einsum("iak,ak->ik", fixed, effects)

        def given(shared: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
            effects = shared[:-1]
            logs = shared[-1]
            prior = -0.5 * np.einsum("ak,abk,bk->k", effects, self.precisions[0], effects)
            rest = others + np.einsum("iak,ak->ik", fixed, effects)
            return prior + log_prior(logs, False) + self._rows.constant(logs), rest

        shared = np.vstack([effects, np.log(self.dispersion)])
        marginal_move(
            ridge,
            given,
            (self._y, self._trials, design, move.index),
            (ridge_covariance.root[0, 0], shared, levels),
            rng,
        )
        effects[...] = shared[:-1]
        self.dispersion[...] = np.exp(shared[-1])
        self.refresh()

    def draw(self) -> Arrays:
        roots = {
            f"root.{n}": covariance.root.swapaxes(0, 1) for n, covariance in enumerate(self.covariances, 1)
        }
        dispersion = {"dispersion": self.dispersion} if self._rows.family.dispersed else {}
        return {"effects": self.values[0][0], **roots, **dispersion}

    def probe(self) -> Arrays:
        """The levels' draws would be too many to keep, so their moments are."""
        self._sums["count"] += 1
        for number, term_values in enumerate(self.values):
            self._sums[f"sum.{number}"] += term_values
            self._sums[f"square.{number}"] += term_values[:, :, None] * term_values[:, None]
            self._sums[f"cross.{number}"] += term_values[:, :, None] * self.values[0]
        return {}

    def totals(self) -> Arrays:
        """Each mean has the point first. The effects are one level, and so have no axis for it."""
        means = {name: total[0] if name.endswith(".0") else total for name, total in self._sums.items()}
        del means["count"], means["cross.0"]
        means = {name: np.moveaxis(mean, -1, 0) / self._sums["count"] for name, mean in means.items()}
        return means | {"acceptance": self._accepted[:1] / self._accepted[1]}

    def _terms(self, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        value, slope, weight = self._rows.family.terms(self._y, self._trials, eta, dispersion[None])
        if np.shape(weight) != self.weight.shape:
            weight = weight + np.zeros(eta.shape)
        return value * self._seen if self._has_gaps else value, slope, weight

    def _memory(self, rng: np.random.Generator) -> float:
        return 0.0 if self._exact else _MEMORIES[int(rng.random() * len(_MEMORIES))]

    def _settle(self, number: int) -> None:
        """A smooth's coefficients are among the effects, which have their precision too."""
        term_covariance = self.covariances[number]
        smooth = number - len(self._rows.terms)
        term_covariance.settle()
        if smooth >= 0:
            np.einsum("aak->ak", self.precisions[0])[self._smooths[smooth]] = term_covariance.precision[0]

    def _metropolis(
        self, move: Shifted, child: Child, rng: np.random.Generator, memory: float, noise: float
    ) -> float:
        stream = held(rng)
        state = (self._eta, *self._local)
        if noise and (self._exact or not len(move[1])):
            draw_exactly(move, child, state, stream)
            return 1.0
        proposal = propose(move, child, self._local, self._eta, memory, noise, stream)
        proposed = self._terms(proposal[2], self.dispersion)
        return decide(move, child, proposal, proposed, state, memory, noise, stream)
