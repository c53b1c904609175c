"""What a prior on the fixed effects must provide."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from ..transforms.base import BoundTransform


@dataclass(frozen=True, eq=False)
class EffectContext:
    """What a prior may know of one tile: a run of coefficients that are sampled together.

    ``level``, ``index`` and ``position`` have a row for each coefficient, since those that never vary are
    left out.

    Attributes:
        estimate: The unshrunken estimate, as (effects, coefficients).
        variance: Its variance. A prior that is scaled by this does not depend on units.
        bounds: Group g is the coefficients ``bounds[g]:bounds[g + 1]``.
        smooth: Marks the groups that hold a curve's broad shape.
        memory: A hint that a prior may ignore. Below zero, the chain mixes faster if each draw is
            overrelaxed, with this correlation, against the effects that it is given.
        groups: Their names, as the transform gives them. One that was split has the same name in each part.
        dimensions: 1 for curves, and more for images.
        level: The number of its group in the whole transform, from 0; for wavelets, coarse to fine.
        index: Its place in that group.
        position: Where on the grid its basis function is largest, as (coefficients, axes). It is None unless
            the prior sets ``needs_position``.
    """

    estimate: np.ndarray
    variance: np.ndarray
    bounds: np.ndarray
    smooth: np.ndarray
    memory: float = 0.0
    groups: tuple[str, ...] = ()
    dimensions: int = 1
    level: np.ndarray | None = None
    index: np.ndarray | None = None
    position: np.ndarray | None = None


class EffectStep(Protocol):
    """Samples the fixed effects of one tile of one chain.

    ``state`` holds all that carries over between updates, and is changed in place.
    """

    state: dict[str, np.ndarray]

    def update(self, system: np.ndarray, effects: np.ndarray, rng: np.random.Generator) -> None:
        """Draw the effects, and then any hyperparameters.

        Args:
            system: At coefficient k the likelihood is exp(b'c - b'Ab / 2), with random effects integrated
                out. A is the lower triangle of ``system[:p, :, k]``, and c is ``system[p, :, k]``.
            effects: The (p, coefficients) array to fill.
            rng: The only source of random numbers.
        """


class Prior(ABC):
    """A prior on the coefficients of the fixed effects.

    Attributes:
        whole_curve: True puts all coefficients in one tile, with no group split, so that the prior can
            link any of them. Work then spreads only by chain.
        needs_position: True fills ``context.position``, at one inverse transform for each coefficient.
    """

    whole_curve: bool = False
    needs_position: bool = False

    @abstractmethod
    def start(self, context: EffectContext) -> EffectStep:
        """Begin one chain of one tile.

        Args:
            context: The tile's estimates, their variances and its groups.

        Returns:
            The step that samples the effects.
        """

    def _leaves_alone(self, smooth: np.ndarray) -> np.ndarray:
        """Mark the coefficients on which this prior is flat, given those of the broad shape."""
        return np.zeros_like(smooth)

    def _check_groups(self, groups: Mapping[str, bool]) -> None:
        """Refuse a transform that does not suit this prior, given which of its groups are smooth."""
        return

    def _scatter(self, step: EffectStep, rng: np.random.Generator) -> None:
        """Move a new step's state at random, so that chains start apart."""
        return


def flat_at(prior: Prior, smooth: np.ndarray) -> np.ndarray:
    return prior._leaves_alone(smooth)


def require_suited(prior: Prior, transform: BoundTransform) -> None:
    smooth = transform.smooth[np.cumsum(list(transform.groups.values())) - 1]
    prior._check_groups(dict(zip(transform.groups, smooth.tolist(), strict=True)))


def scattered_step(prior: Prior, context: EffectContext, rng: np.random.Generator) -> EffectStep:
    step = prior.start(context)
    prior._scatter(step, rng)
    return step
