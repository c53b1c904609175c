"""A point mass at zero mixed with a slab, for each effect and group of coefficients."""

from dataclasses import dataclass

import numpy as np

from ..errors import require_choice
from ..kernels import kernel, log
from ..likelihoods.laplace import latent_variance
from .base import EffectContext, EffectStep, Prior
from .empirical import empirical_bayes
from .selection import draw_effects

SLABS = ("student", "laplace", "normal")
_STUDENT, _LAPLACE, _NORMAL = range(3)

#: The inverse gamma prior of a slab's width, in standard errors.
WIDTH_SHAPE, WIDTH_SCALE = 4.0, 8.0


def inclusion_shape(sizes: np.ndarray) -> np.ndarray:
    """Return a in the Beta(a, 1) prior of each group's inclusion probability.

    Small groups are coarse levels, which are seldom sparse and say little of their own sparsity.
    """
    return np.asarray(np.maximum(0.5, 16 / sizes))


@dataclass(frozen=True)
class SpikeSlab(Prior):
    """Adaptive shrinkage: each coefficient is exactly zero, or comes from a slab.

    The slab's width is a multiple of the coefficient's standard error, so it has no units.

    Args:
        slab: "student" (two degrees of freedom, which leaves large effects nearly alone),
            "laplace" (double exponential) or "normal".
        hyper: "bayes" samples each group's inclusion probability and slab width;
            "empirical" fixes them as Morris and Carroll (2006, section 4.4) do.
    """

    slab: str = "student"
    hyper: str = "bayes"

    def __post_init__(self) -> None:
        require_choice("slab", self.slab, SLABS)
        require_choice("hyper", self.hyper, ["bayes", "empirical"])

    def start(self, context: EffectContext) -> EffectStep:
        return _SpikeSlabStep(self, context)


class _SpikeSlabStep:
    def __init__(self, prior: SpikeSlab, context: EffectContext) -> None:
        self._variance, self._bounds = context.variance, context.bounds
        self._slab, self._sampled = SLABS.index(prior.slab), prior.hyper == "bayes"
        sizes = np.diff(context.bounds)
        self._shape = np.where(context.smooth, np.inf, inclusion_shape(sizes))
        scores = np.split(context.estimate / np.sqrt(context.variance), context.bounds[1:-1], axis=1)
        probability, ratio = (
            np.column_stack(part) for part in zip(*map(empirical_bayes, scores), strict=True)
        )
        if self._sampled:
            probability[:, context.smooth] = 1
        self.state = {
            "slab_width": np.sqrt(ratio if self._slab == _NORMAL else ratio / 2),
            "included": np.ones(context.estimate.shape),
            "slab_precision": 1 / (context.variance * np.repeat(ratio, sizes, axis=1)),
            "exclusion_odds": np.repeat(1 / probability - 1, sizes, axis=1),
        }
        self._arrays = tuple(self.state.values())

    def update(self, system: np.ndarray, effects: np.ndarray, rng: np.random.Generator) -> None:
        _update(
            system,
            effects,
            self._variance,
            self._bounds,
            self._shape,
            self._slab,
            self._sampled,
            self._arrays,
            rng,
        )


@kernel
def _update(
    system: np.ndarray,
    effects: np.ndarray,
    variance: np.ndarray,
    bounds: np.ndarray,
    shape: np.ndarray,
    slab: int,
    sampled: bool,
    state: tuple[np.ndarray, ...],
    rng: np.random.Generator,
) -> None:
    """Draw the effects; each group's hyperparameters given them; and last the slab's latent precisions.

    The width is drawn with those precisions integrated out, so they must follow it. A group whose
    ``shape`` is infinite has no spike.
    """
    widths, included, slab_precision, exclusion_odds = state
    draw_effects(system, slab_precision, exclusion_odds, included, effects, True, rng)
    squares = np.empty(effects.shape[1])
    for j in range(len(effects)):
        for g in range(len(shape)):
            first, end = bounds[g], bounds[g + 1]
            if sampled:
                count = 0
                for k in range(first, end):
                    if included[j, k]:
                        squares[count] = effects[j, k] ** 2 / variance[j, k]
                        count += 1
                widths[j, g] = _draw_width(widths[j, g], squares, count, slab, rng)
                if shape[g] < np.inf:
                    inside = rng.standard_gamma(shape[g] + count) + 1e-100
                    odds = rng.standard_gamma(1.0 + end - first - count) / inside
                    for k in range(first, end):
                        exclusion_odds[j, k] = odds
            for k in range(first, end):
                spread, square = widths[j, g] ** 2 * variance[j, k], effects[j, k] ** 2
                if slab == _STUDENT:
                    chi_square = 2 * rng.standard_exponential()
                    if included[j, k]:
                        chi_square += rng.standard_normal() ** 2
                    slab_precision[j, k] = chi_square / (2 * spread + square)
                elif slab == _NORMAL:
                    slab_precision[j, k] = 1 / spread
                elif included[j, k]:
                    latent = latent_variance(square / spread, 1.0, rng.standard_normal(), rng.random())
                    slab_precision[j, k] = 1 / (spread * latent)
                else:
                    slab_precision[j, k] = 0.5 / (spread * rng.standard_exponential())


@kernel
def _draw_width(width: float, squares: np.ndarray, count: int, slab: int, rng: np.random.Generator) -> float:
    """Draw a slab's width given ``count`` squared effects, in standard errors.

    The Laplace slab is conjugate. The others take a Metropolis step on the log scale.
    """
    total = 0.0
    if slab == _LAPLACE:
        for k in range(count):
            total += np.sqrt(squares[k])
        return float((WIDTH_SCALE + total) / rng.standard_gamma(WIDTH_SHAPE + count))
    move = 2.4 * rng.standard_normal() / np.sqrt(WIDTH_SHAPE + count)
    proposal = width * np.exp(move)
    old, new = 0.5 / width**2, 0.5 / proposal**2
    for k in range(count):
        if slab == _NORMAL:
            total += squares[k] * (old - new)
        else:
            total += 1.5 * log((1 + squares[k] * old) / (1 + squares[k] * new))
    total += WIDTH_SCALE * (1 / width - 1 / proposal) - (WIDTH_SHAPE + count) * move
    return float(proposal if total > -rng.standard_exponential() else width)
