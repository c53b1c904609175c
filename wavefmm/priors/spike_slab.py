"""A point mass at zero mixed with a slab, for each effect and group of coefficients."""

from dataclasses import dataclass

import numpy as np

from ..errors import require_choice
from ..kernels import kernel
from .base import EffectStep, Prior
from .empirical import empirical_bayes
from .selection import draw_effects

#: Beta prior of an inclusion probability; inverse gamma prior of a slab's width, in standard errors.
HYPER = np.array([0.5, 1.0, 2.0, 4.0, 16.0, 2.0])


@dataclass(frozen=True)
class SpikeSlab(Prior):
    """Adaptive shrinkage: each coefficient is exactly zero, or comes from a slab.

    The slab's width is a multiple of the coefficient's standard error, so it has no units.

    Args:
        slab: "laplace" (double exponential, which shrinks large effects less) or "normal".
        hyper: "bayes" samples each group's inclusion probability and slab width;
            "empirical" fixes them as Morris and Carroll (2006, section 4.4) do.
    """

    slab: str = "laplace"
    hyper: str = "bayes"

    def __post_init__(self) -> None:
        require_choice("slab", self.slab, ["laplace", "normal"])
        require_choice("hyper", self.hyper, ["bayes", "empirical"])

    def start(self, estimate: np.ndarray, variance: np.ndarray, bounds: np.ndarray) -> EffectStep:
        return _SpikeSlabStep(self, estimate, variance, bounds)


class _SpikeSlabStep:
    def __init__(self, prior: SpikeSlab, estimate: np.ndarray, variance: np.ndarray, bounds: np.ndarray) -> None:
        self._error = np.sqrt(variance)
        fitted = [empirical_bayes(scores) for scores in np.split(estimate / self._error, bounds[1:-1], axis=1)]
        probability, ratio = (np.column_stack(part) for part in zip(*fitted, strict=True))
        sizes = np.diff(bounds)
        self._bounds, self._laplace, self._sampled = bounds, prior.slab == "laplace", prior.hyper == "bayes"
        self.state = {
            "inclusion_probability": probability,
            "slab_ratio": ratio,
            "included": np.ones(estimate.shape),
            "slab_precision": 1 / (variance * np.repeat(ratio, sizes, axis=1)),
            "exclusion_odds": np.repeat(1 / probability - 1, sizes, axis=1),
        }
        self._arrays = tuple(self.state.values())

    def update(self, system: np.ndarray, effects: np.ndarray, rng: np.random.Generator) -> None:
        _update(system, effects, self._error, self._bounds, self._laplace, self._sampled, *self._arrays, rng, HYPER)


@kernel
def _update(system, effects, error, bounds, laplace, sampled, probability, ratio, included, slab_precision, exclusion_odds, rng, H):
    draw_effects(system, slab_precision, exclusion_odds, included, effects, True, rng)
    for j in range(len(effects)):
        for g in range(len(bounds) - 1):
            first, end = bounds[g], bounds[g + 1]
            if sampled:
                count, total = 0.0, 0.0
                for k in range(first, end):
                    score = abs(effects[j, k]) / error[j, k]
                    count += included[j, k]
                    total += score if laplace else score * score
                inside = rng.standard_gamma(max(H[0], H[4] / (end - first)) + count) + 1e-100
                outside = rng.standard_gamma(H[1] + (end - first) - count) if g else 0.0
                probability[j, g] = inside / (inside + outside)
                exclusion_odds[j, first:end] = outside / inside
                old = ratio[j, g]
                new = old * np.exp(rng.standard_normal() * 4 / np.sqrt(1 + count))
                r = -(H[2] + count) / 2 * np.log(new / old) - H[3] * (new**-0.5 - old**-0.5)
                for k in range(first, end):
                    if included[j, k]:
                        z = (effects[j, k] / error[j, k]) ** 2 / H[5]
                        r -= (H[5] + 1) / 2 * np.log((1 + z / new) / (1 + z / old))
                if r > -rng.standard_exponential():
                    ratio[j, g] = new
            for k in range(first, end):
                slab_precision[j, k] = rng.standard_gamma((H[5] + included[j, k]) / 2) * 2 / (H[5] * ratio[j, g] * error[j, k] ** 2 + effects[j, k] ** 2)
