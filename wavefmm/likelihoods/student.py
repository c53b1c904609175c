"""The Student t block, whose tails are learned from the data."""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln

from ..errors import InputError, require_number
from ..support.argument_help import shared_help
from ..support.kernels import Held, held, kernel, log
from ..support.variates import fill_gamma
from .base import Likelihood, Parameters, WeightStep

#: The degrees of freedom are 1 + Gamma(shape, rate): from Cauchy to nearly normal.
DF_SHAPE = 2.0
DF_RATE = 0.1
_STARTING_DF = 5.0
_LEAST_REPORTED_DF = 3.0
_TARGET_ACCEPTANCE = 0.44


def student_log_density(distances: np.ndarray, dimension: int, df: np.ndarray | float) -> np.ndarray:
    """The multivariate t at these squared distances, with a unit scale matrix."""
    constant = gammaln((df + dimension) / 2) - gammaln(df / 2) - dimension / 2 * np.log(np.pi * df)
    return np.asarray(constant - (df + dimension) / 2 * np.log1p(distances / df))


@shared_help
@dataclass(frozen=True)
class StudentT(Likelihood):
    """Student t residuals or random effects, which weigh outliers down.

    Args:
        df: The degrees of freedom. By default they are sampled, for each group of coefficients.
        by: {strata}
        correlation: {block_correlation}
        variance: {variance}
    """

    df: float | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.df is not None and require_number("df", self.df) < 1:
            raise InputError(
                f"df must be at least 1 (the Cauchy), not {self.df!r}. Leave it out to estimate it."
            )

    def start(self, dimension: int, bounds: np.ndarray) -> WeightStep:
        return _StudentStep(dimension, bounds, self.df)

    def _scatter(self, step: WeightStep, rng: np.random.Generator) -> None:
        if (df := step.parameters.get("df")) is not None:
            df[...] = 1 + (df - 1) * np.exp(0.5 * rng.standard_normal(df.shape))

    def log_density(self, distances: np.ndarray, dimension: int, parameters: Parameters) -> np.ndarray:
        return student_log_density(distances, dimension, self._df(parameters))

    def draw_weights(
        self, rng: np.random.Generator, shape: tuple[int, ...], dimension: int, parameters: Parameters
    ) -> np.ndarray:
        df = self._df(parameters)
        return np.asarray(rng.chisquare(df, shape) / df)

    def variance_factor(self, parameters: Parameters) -> np.ndarray | float:
        """The variance of a t of unit scale. Fewer than three degrees of freedom count as three.

        Args:
            parameters: The step's ``parameters`` at one draw, which broadcast against the other arrays.

        Returns:
            df / (df - 2), which would be infinite at two.
        """
        df = np.maximum(self._df(parameters), _LEAST_REPORTED_DF)
        return np.asarray(df / (df - 2))

    def _df(self, parameters: Parameters) -> np.ndarray | float:
        return parameters["df"] if self.df is None else float(self.df)


class _StudentStep:
    def __init__(self, dimension: int, bounds: np.ndarray, df: float | None) -> None:
        self._dimension = dimension
        self._bounds = bounds
        self._df = np.full(len(bounds) - 1, _STARTING_DF if df is None else float(df))
        self.parameters = {"df": self._df} if df is None else {}
        self.state = self.parameters | {"df_step": np.full(len(self._df), 0.3)}

    def update(
        self, distances: np.ndarray, weights: np.ndarray, rng: np.random.Generator, gain: float
    ) -> None:
        if self.parameters:
            _draw_df(
                distances, self._dimension, self._bounds, self._df, self.state["df_step"], gain, held(rng)
            )
        _draw_weights(distances, self._dimension, self._bounds, self._df, weights, held(rng))


@kernel
def _draw_df(
    distances: np.ndarray,
    dimension: int,
    bounds: np.ndarray,
    df: np.ndarray,
    steps: np.ndarray,
    gain: float,
    stream: Held,
) -> None:
    """A Metropolis step on each group's log(df - 1), with the weights integrated out."""
    rng = stream[0]
    rows, lanes = distances.shape
    both = np.empty((2, len(df)))
    inverse = np.empty((2, lanes))
    logs = np.zeros((2, lanes))
    for g in range(len(df)):
        both[0, g] = df[g]
        both[1, g] = 1 + (df[g] - 1) * np.exp(steps[g] * rng.standard_normal())
        for k in range(bounds[g], bounds[g + 1]):
            inverse[0, k] = 1 / both[0, g]
            inverse[1, k] = 1 / both[1, g]
    for side in range(2):
        factor = inverse[side]
        total = logs[side]
        for row in range(0, rows - 1, 2):  # two rows share a logarithm
            for k in range(lanes):
                total[k] += log((1 + distances[row, k] * factor[k]) * (1 + distances[row + 1, k] * factor[k]))
        for k in range(lanes if rows % 2 else 0):
            total[k] += log(1 + distances[rows - 1, k] * factor[k])
    for g in range(len(df)):
        ratio = 0.0
        for side in range(2):
            value = both[side, g]
            half = (value + dimension) / 2
            constant = math.lgamma(half) - math.lgamma(value / 2) - dimension / 2 * np.log(value)
            density = DF_SHAPE * np.log(value - 1) - DF_RATE * value
            for k in range(bounds[g], bounds[g + 1]):
                density += rows * constant - half * logs[side, k]
            ratio += density if side else -density
        accept = ratio > -rng.standard_exponential()
        df[g] = both[1, g] if accept else df[g]
        steps[g] *= 1 + gain * (accept - _TARGET_ACCEPTANCE)


@kernel
def _draw_weights(
    distances: np.ndarray,
    dimension: int,
    bounds: np.ndarray,
    df: np.ndarray,
    weights: np.ndarray,
    stream: Held,
) -> None:
    """Draw each weight from Gamma((df + dimension) / 2, rate (df + distance) / 2)."""
    rng = stream[0]
    rows, lanes = distances.shape
    freedom = np.empty(lanes)
    gamma = np.empty(lanes)
    scratch = np.empty(lanes)
    for g in range(len(df)):
        for k in range(bounds[g], bounds[g + 1]):
            freedom[k] = df[g]
    shape = (freedom + dimension) / 2
    for row in range(rows):
        fill_gamma(shape, gamma, scratch, rng)
        for k in range(lanes):
            weights[row, k] = 2 * gamma[k] / (freedom[k] + distances[row, k])
