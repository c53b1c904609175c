"""What a likelihood block must provide.

Every block is a scale mixture of normals. A row's values at one coefficient are
N(0, covariance / weight), where the covariance belongs to the row's stratum and the
weight to the row alone. The graph samples the covariance; a block says how the weights
are distributed, and samples them.
"""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import ClassVar, Protocol, Self

import numpy as np

from ..errors import InputError, require_choice
from .correlation import Correlation

Parameters = Mapping[str, np.ndarray]

#: A weight far above this would swamp the other rows in double precision.
LARGEST_WEIGHT = 1e8


class WeightStep(Protocol):
    """Samples the weights of one block, in one tile of one chain.

    ``parameters`` are recorded with each draw, and have one value for each group of
    coefficients. ``state`` holds them and all else that carries over between updates.
    Both are changed in place.
    """

    parameters: dict[str, np.ndarray]
    state: dict[str, np.ndarray]

    def update(
        self, distances: np.ndarray, weights: np.ndarray, rng: np.random.Generator, gain: float
    ) -> None:
        """Draw the weights, and then any parameters.

        Args:
            distances: Each row's squared Mahalanobis distance, as (rows, coefficients).
            weights: The array of the same shape to fill.
            rng: The only source of random numbers.
            gain: How fast a proposal may adapt. It is zero after the warm-up.
        """


@dataclass(frozen=True, kw_only=True)
class Likelihood(ABC):
    """The distribution of the residuals, or of one random term.

    Args:
        by: A column whose levels each get their own variance function.
        correlation: How the curves, or the levels of the term, are correlated.
        variance: "coefficient" for a variance for each coefficient, or "level" for one a group.
    """

    by: str | None = None
    correlation: Correlation | None = None
    variance: str = "coefficient"

    def __post_init__(self) -> None:
        require_choice("variance", self.variance, ["coefficient", "level"])
        if not isinstance(self.by, str | None):
            raise InputError("by= takes the name of one column. To cross two, make a column that joins them.")
        if not isinstance(self.correlation, Correlation | None):
            raise InputError(
                "correlation= takes AR1(...), Exponential(...), CompoundSymmetry(...) or Known(matrix), "
                f"not {type(self.correlation).__name__}."
            )

    @property
    def heavy_tailed(self) -> bool:
        """False only if every weight is 1."""
        return True

    #: The `EffectContext.memory` that suits a model with these residuals.
    _memory: ClassVar[float] = 0.0

    @property
    def _slab(self) -> str:
        """The slab of the default prior, in a model with these residuals."""
        return "student"

    @property
    def columns(self) -> tuple[str, ...]:
        """The columns of the data that this block reads."""
        return ((self.by,) if self.by else ()) + (self.correlation.columns if self.correlation else ())

    def family(self) -> Self:
        """The block as a random term inherits it.

        Returns:
            A copy without its strata and correlation.
        """
        return replace(self, by=None, correlation=None)

    @abstractmethod
    def start(self, dimension: int, bounds: np.ndarray) -> WeightStep:
        """Begin one chain of one tile.

        Args:
            dimension: The number of values in a row: 1, or more with random slopes.
            bounds: Group g is the coefficients ``bounds[g]:bounds[g + 1]``.

        Returns:
            The step that samples the weights.
        """

    @abstractmethod
    def log_density(self, distances: np.ndarray, dimension: int, parameters: Parameters) -> np.ndarray:
        """The log density of rows under a unit covariance, with their weights integrated out.

        Args:
            distances: The squared length of each row.
            dimension: The number of values in a row: 1, or more with random slopes.
            parameters: The step's ``parameters`` at one draw, which broadcast against the other arrays.

        Returns:
            An array in the shape of ``distances``.
        """

    @abstractmethod
    def draw_weights(
        self, rng: np.random.Generator, shape: tuple[int, ...], dimension: int, parameters: Parameters
    ) -> np.ndarray:
        """Draw weights from their prior.

        Args:
            rng: The only source of random numbers.
            shape: That of the result.
            dimension: The number of values in a row: 1, or more with random slopes.
            parameters: The step's ``parameters`` at one draw, which broadcast against the other arrays.

        Returns:
            The positive weights, by which each row's covariance is divided.
        """

    def _scatter(self, step: WeightStep, rng: np.random.Generator) -> None:
        """Move a new step's parameters at random, so that chains start apart."""
        return

    def variance_factor(self, parameters: Parameters) -> np.ndarray | float:
        """What the covariance is multiplied by to give the variance that is reported.

        Args:
            parameters: The step's ``parameters`` at one draw, which broadcast against the other arrays.

        Returns:
            The mean of one over the weight.
        """
        return 1.0
