"""What the two ways of integrating out random effects have in common."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ....likelihoods.blocks import Block

#: Each standard deviation has a half-t prior with these degrees of freedom, scaled by the data.
PRIOR_DF = 2.0
#: The prior also vanishes below this share of its squared scale, so that ties leave it proper.
VARIANCE_FLOOR = 1e-10


@dataclass(frozen=True, eq=False)
class TileData:
    """The coefficients of one tile, in the sampler's units.

    ``data`` is (curves, coefficients), and group g is ``bounds[g]:bounds[g + 1]``. ``scale`` is
    each coefficient's spread about ``start``, a rough (p, coefficients) estimate of the effects.
    ``term_scales`` maps a random term's label to the (columns, coefficients) scale of its prior, if that
    is not ``scale``.
    """

    data: np.ndarray
    bounds: np.ndarray
    scale: np.ndarray
    start: np.ndarray
    term_scales: Mapping[str, np.ndarray] = field(default_factory=dict)

    def sharing(self, block: Block) -> tuple[np.ndarray, np.ndarray]:
        """Return the bounds of the runs that share a covariance, and its (columns, runs) squared scales."""
        runs = self.bounds if block.likelihood.variance == "level" else np.arange(len(self.scale) + 1)
        scale = self.term_scales.get(block.label, np.tile(self.scale, (block.dimension, 1)))
        return runs, np.ascontiguousarray(np.add.reduceat(scale**2, runs[:-1], axis=1) / np.diff(runs))


class Solver(Protocol):
    """Everything in one chain but the fixed effects. ``state`` is changed in place."""

    state: dict[str, np.ndarray]

    def system(self) -> np.ndarray:
        """Return the fixed effects' normal equations, laid out as `EffectStep` takes them."""

    def update(self, effects: np.ndarray, rng: np.random.Generator, gain: float) -> None:
        """Draw all else given the effects, which were drawn from the latest ``system()``."""

    def scatter(self, rng: np.random.Generator) -> None:
        """Move the variances at random, so that chains start apart."""

    def draw(self) -> dict[str, np.ndarray]:
        """Return what is recorded with every draw."""

    def probe(self) -> dict[str, np.ndarray]:
        """Return what is recorded with only some draws, and add to the running totals."""

    def totals(self) -> dict[str, np.ndarray]:
        """Return the averages over the draws so far."""


def starting_step(information: np.ndarray | float) -> np.ndarray:
    """Return the best random-walk step for a normal target with this Fisher information."""
    return np.asarray(2.4 / np.sqrt(information))


def numbered(blocks: Iterable[tuple[int, Mapping[str, np.ndarray]]]) -> dict[str, np.ndarray]:
    """Merge the records of several blocks, with each block's number after the names of its own."""
    return {f"{name}.{number}": value for number, block in blocks for name, value in block.items()}
