"""The sampler of Thompson and Rosen, as one tile for the engine.

In the orthonormal basis of `Subspaces`, with P the projection on the selected breakpoints' splines,
subject i's coefficients are P (effects' x_i + scales * u_i), where u_i ~ N(0, Q) and Q is inverse
Wishart. The paper fixes the scales. Here each has a normal prior, so that a direction in which the
subjects do not differ can have a variance near zero, which an inverse Wishart alone forbids.

The paper's one vague variance for all of an effect's coefficients makes each breakpoint so costly that
few are kept, and chains stick with the first few that they find. Here only the polynomial part is vague,
and the rest has a scale, its roughness, which each effect learns.
"""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.linalg.lapack import dtrtri, dtrtrs
from scipy.special import betaln

from ...run.protocols import Tile
from ...storage.records import Arrays
from ...support.kernels import held
from .lanes import draw_subjects, integrate_effects
from .splines import Subspaces
from .subjects import Subjects

RESIDUAL_DF = 4.0
#: Noise-free data would drive the variance to zero, and the subjects' covariances to singularity.
_LEAST_VARIANCE = 1e-10
_BLOCKS = 2
_ROUGHNESS_STEPS = 3


class SparseTile(Tile):
    """The whole model is one tile, and so is its own problem."""

    tile_count = 1

    def __init__(self, subjects: Subjects, subspaces: Subspaces, options: Mapping[str, Any]) -> None:
        self.subjects = subjects
        self.subspaces = subspaces
        self.constants: Arrays = {}
        prior = options["prior"]
        self.candidates = len(options["breakpoints"])
        self.block = min(options["block"], self.candidates) if options["select"] else 0
        self.subsets = np.array(list(itertools.product([False, True], repeat=self.block)))
        count = np.arange(self.candidates + 1)
        #: (A.4), by the number of breakpoints selected.
        self.log_prior = betaln(prior["kept"] + count, prior["dropped"] + self.candidates - count).tolist()
        self.effect_variance = prior["effect_sd"] ** 2
        self.residual_scale = prior["residual_sd"]
        self.roughness_scale = prior["roughness_sd"]
        self.df = subjects.size - 1 + prior["covariance_df"]
        decay = np.arange(1.0, subjects.size + 1) ** -prior["subject_decay"]
        # Q has the mean I / (covariance_df - 2).
        self.scale_sd = prior["subject_sd"] * decay * math.sqrt(prior["covariance_df"] - 2)

    def prepare(self, number: int) -> "SparseTile":
        return self

    def start(self, rng: np.random.Generator) -> "SparseChain":
        return SparseChain(self, rng)


class SparseChain:
    """``root`` times its transpose is Q."""

    def __init__(self, tile: SparseTile, rng: np.random.Generator) -> None:
        self._tile = tile
        size = tile.subjects.size
        self._below = np.tri(size, k=-1)
        self.state: Arrays = {
            "selected": rng.random(tile.candidates) < (0.5 if tile.block else 1.0),
            "effects": np.zeros((size, tile.subjects.effects)),
            "roughness": tile.roughness_scale * rng.uniform(0.3, 1.0, tile.subjects.effects),
            "scales": tile.scale_sd * rng.uniform(0.3, 1.0, size),
            "root": np.eye(size),
            "variance": rng.uniform(0.1, 1.0, 1),
        }

    def step(self, rng: np.random.Generator, gain: float) -> None:
        tile = self._tile
        state = self.state
        factor = self._draw_roughness(self._select(rng), rng)
        span = tile.subspaces.of(state["selected"]).span
        self._draw_effects(span, factor, rng)
        self._shear(span, rng)
        scatter, products = self._draw_subjects(span, -1, rng)
        self._draw_scales(products, rng)
        self._draw_variance(products, rng)
        self._draw_covariance(span, scatter, rng)
        self._trade_scales(rng)

    def draw(self) -> Arrays:
        """The effects, and a square root of the subjects' covariance, are on the B-splines."""
        state = self.state
        subspaces = self._tile.subspaces
        span = subspaces.of(state["selected"]).span
        return {
            "effects": (subspaces.to_splines @ state["effects"]).T,
            "root": subspaces.to_splines @ span @ (span.T * state["scales"]) @ state["root"],
            "variance": state["variance"],
            "selected": state["selected"],
        }

    def probe(self) -> Arrays:
        return {}

    def totals(self) -> Arrays:
        return {}

    def _select(self, rng: np.random.Generator) -> np.ndarray:
        """Steps 1 and 2(a): draw blocks of indicators, with the effects and subjects integrated out.

        Every other block is a run of neighbours, so that a breakpoint can move along in one step.
        Returns the sums for `integrate_effects`.
        """
        tile = self._tile
        state = self.state
        selected = state["selected"]
        root = state["scales"][:, None] * state["root"]
        variance = float(state["variance"][0])
        weighed = {}

        def weigh() -> tuple[float, np.ndarray]:
            key = selected.tobytes()
            if key not in weighed:
                value, sums = tile.subjects.integrate(tile.subspaces.of(selected).span, root, variance)
                value += self._integrate_effects(sums, state["roughness"])[0]
                weighed[key] = value + tile.log_prior[key.count(1)], sums
            return weighed[key]

        for number in range(_BLOCKS if tile.block else 0):
            if number % 2:
                block = rng.permutation(tile.candidates)[: tile.block]
            else:
                block = (rng.integers(tile.candidates) + np.arange(tile.block)) % tile.candidates
            scores = rng.gumbel(size=len(tile.subsets))
            for place, subset in enumerate(tile.subsets):
                selected[block] = subset
                scores[place] += weigh()[0]
            selected[block] = tile.subsets[scores.argmax()]
        return weigh()[1]

    def _integrate_effects(self, sums: np.ndarray, roughness: np.ndarray) -> tuple[float, np.ndarray]:
        relative = self._tile.subspaces.of(self.state["selected"]).roughness
        variances = np.where(relative, roughness[:, None] ** 2 * relative, self._tile.effect_variance)
        return integrate_effects(sums, variances)

    def _draw_roughness(self, sums: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """Metropolis steps on the log scale, under a half Cauchy prior, with the effects integrated out.

        Returns the factor of the effects' conditional, for step 2(b).
        """
        roughness = self.state["roughness"]
        scale = self._tile.roughness_scale
        value, factor = self._integrate_effects(sums, roughness)
        for effect in rng.permutation(len(roughness))[:_ROUGHNESS_STEPS]:
            proposal = roughness.copy()
            proposal[effect] *= math.exp(rng.standard_normal())
            new_value, new_factor = self._integrate_effects(sums, proposal)
            old = roughness[effect] / scale
            new = proposal[effect] / scale
            if -rng.standard_exponential() < new_value - value + math.log((old + 1 / old) / (new + 1 / new)):
                roughness[...] = proposal
                value = new_value
                factor = new_factor
        return factor

    def _draw_effects(self, span: np.ndarray, factor: np.ndarray, rng: np.random.Generator) -> None:
        """Step 2(b), with the subjects integrated out."""
        self.state["effects"][...] = (
            span @ _draw_normal(factor, rng).reshape(self._tile.subjects.effects, -1).T
        )

    def _draw_subjects(self, span: np.ndarray, pivot: int, rng: np.random.Generator) -> list[np.ndarray]:
        """Step 2(c). Only the sums that the next update needs are kept."""
        state = self.state
        curves = state["effects"], span @ span.T, state["scales"], state["root"], state["variance"][0]
        rows, targets, counts, weights = self._tile.subjects.arrays
        return list(map(_symmetric, draw_subjects(rows, targets, counts, weights, *curves, pivot, held(rng))))

    def _shear(self, span: np.ndarray, rng: np.random.Generator) -> None:
        """Add a multiple of one coordinate of every u to each of the others, and change Q to match.

        Step 4 can barely turn the main components when the other directions have little variance. These
        moves form a group of unit Jacobian, and the multiples are normal, so this is a Gibbs step (Liu and
        Sabatti, 2000).
        """
        root = self.state["root"]
        size = len(span)
        pivot = int((size + 1) ** rng.random()) - 1  # most often one of the first
        scales = np.append(self.state["scales"], 1.0)
        weighted = self._draw_subjects(span, pivot, rng)[1] * np.outer(
            scales, scales / self.state["variance"]
        )
        inverse = np.linalg.inv(root)
        inverse = np.column_stack([inverse, inverse[:, pivot]])
        weighted += inverse.T @ inverse
        weighted[-1, -1] *= 2  # it plays no part, but must leave the matrix positive definite
        others = np.flatnonzero(np.arange(size + 1) != pivot)
        multiples = _draw_normal(np.linalg.cholesky(weighted[others][:, others])[:, :-1], rng)
        root[others[:-1]] += multiples[:, None] * root[pivot]

    def _draw_scales(self, products: np.ndarray, rng: np.random.Generator) -> None:
        """Given each u, the scales are the coefficients of a normal regression."""
        weighted = products / self.state["variance"][0]
        weighted += np.diag(np.append(self._tile.scale_sd**-2, 1 + weighted[-1, -1]))
        self.state["scales"][...] = _draw_normal(np.linalg.cholesky(weighted)[:, :-1], rng)

    def _draw_variance(self, products: np.ndarray, rng: np.random.Generator) -> None:
        """Step 3. The inverse gamma prior has a gamma rate, which makes the sd half Student t."""
        tile = self._tile
        variance = self.state["variance"]
        weights = np.append(self.state["scales"], -1.0)
        squares = weights @ products @ weights + tile.subjects.noise_squares
        rate = rng.standard_gamma((RESIDUAL_DF + 1) / 2) / (
            RESIDUAL_DF / variance[0] + tile.residual_scale**-2
        )
        shape = (RESIDUAL_DF + tile.subjects.observations) / 2
        variance[0] = max((RESIDUAL_DF * rate + squares / 2) / rng.standard_gamma(shape), _LEAST_VARIANCE)

    def _draw_covariance(self, span: np.ndarray, scatter: np.ndarray, rng: np.random.Generator) -> None:
        """Step 4, with (A.9) corrected: the kept block from its posterior, the rest from the prior given it.

        With the dropped directions first, the last rows of Bartlett's factor of the precision are those
        of the kept block's own, whose degrees of freedom are lower by the number dropped.
        """
        size, kept = span.shape
        rotation = np.linalg.qr(self.state["scales"][:, None] * span, mode="complete")[0][:, ::-1]
        dropped = size - kept
        seen = rotation[:, dropped:]
        bartlett = rng.standard_normal((size, size)) * self._below
        bartlett.flat[:: size + 1] = np.sqrt(rng.chisquare(self._degrees(dropped)))
        scale = np.linalg.cholesky((np.eye(kept) + seen.T @ scatter @ seen)[::-1, ::-1])[::-1, ::-1]
        bartlett[dropped:, dropped:] = dtrtri(scale.T, lower=1)[0] @ bartlett[dropped:, dropped:]
        self.state["root"][...] = rotation @ dtrtri(bartlett, lower=1)[0].T

    def _trade_scales(self, rng: np.random.Generator) -> None:
        """Draw the scales given the subjects' covariance, so that Q takes up the change.

        The data see only that covariance, and given the subjects neither of its factors can move far.
        """
        tile = self._tile
        scales = self.state["scales"]
        root = self.state["root"]
        rates = (np.linalg.inv(root) ** 2).sum(axis=0) + (scales / tile.scale_sd) ** 2
        factors = np.sqrt(rng.chisquare(tile.df + 1, len(scales)) / rates)
        scales *= factors
        root /= factors[:, None]

    def _degrees(self, dropped: int) -> np.ndarray:
        degrees = self._tile.df - np.arange(self._tile.subjects.size)
        degrees[dropped:] += self._tile.subjects.count
        return np.asarray(degrees)


def _draw_normal(factor: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """``factor`` is the Cholesky factor of a precision, above a row with the whitened mean."""
    return np.asarray(dtrtrs(factor[:-1].T, factor[-1] + rng.standard_normal(factor.shape[1]))[0])


def _symmetric(lower: np.ndarray) -> np.ndarray:
    return np.asarray(lower + lower.T - np.diag(lower.diagonal()))
