"""The normal-exponential-gamma block of Zhu, Brown and Morris (2011)."""

from dataclasses import dataclass
from math import lgamma
from typing import ClassVar

import numpy as np

from ..errors import InputError, require_number
from ..support.argument_help import shared_help
from ..support.kernels import Held, held, kernel
from ..support.variates import fill_normal_and_uniform, latent_variance
from .base import LARGEST_WEIGHT, Likelihood, Parameters, WeightStep
from .student import student_log_density

_FAR = 25.0  # a squared distance, for each dimension, that few values pass


@shared_help
@dataclass(frozen=True, kw_only=True)
class NEG(Likelihood):
    """Double-exponential residuals or random effects, as in Zhu, Brown and Morris (2011).

    Args:
        by: {strata}
        correlation: {block_correlation}
        variance: {variance}
        gross: The prior share of values that come from a Cauchy distribution instead. Without them, one wild
            value inflates its coefficient's scale without limit. Zero is the paper's model.
    """

    gross: float = 1e-4

    # Curves that lie near the fit get large weights, which hold it in place.
    _memory: ClassVar[float] = -0.8

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 <= require_number("gross", self.gross) < 1:
            raise InputError(f"gross is a share, at least 0 and below 1, not {self.gross!r}.")

    @property
    def _slab(self) -> str:
        return "laplace"

    def start(self, dimension: int, bounds: np.ndarray) -> WeightStep:
        return _NegStep(dimension, self.gross)

    def log_density(self, distances: np.ndarray, dimension: int, parameters: Parameters) -> np.ndarray:
        usual = _laplace_constant(dimension) - np.sqrt((dimension + 1) * distances)
        if not self.gross:
            return np.asarray(usual)
        wild = np.log(self.gross) + student_log_density(distances, dimension, 1.0)
        return np.asarray(np.logaddexp(np.log1p(-self.gross) + usual, wild))

    def draw_weights(
        self, rng: np.random.Generator, shape: tuple[int, ...], dimension: int, parameters: Parameters
    ) -> np.ndarray:
        weights = (dimension + 1) / rng.chisquare(dimension + 1, shape)
        wild = rng.random(shape) < self.gross
        weights[wild] = rng.chisquare(1, wild.sum())
        return weights


def _laplace_constant(dimension: int) -> float:
    """The log density at zero of a normal whose variance is Gamma(a, rate a), for a = (dimension + 1) / 2."""
    a = (dimension + 1) / 2
    return float(a * np.log(a) - lgamma(a) + 0.5 * np.log(np.pi / a) - dimension / 2 * np.log(2 * np.pi))


class _NegStep:
    def __init__(self, dimension: int, gross: float) -> None:
        self.parameters: dict[str, np.ndarray] = {}
        self.state: dict[str, np.ndarray] = {}
        self._dimension = dimension
        self._gross = gross
        at_zero = np.exp(student_log_density(np.zeros(()), dimension, 1.0) - _laplace_constant(dimension))
        self._odds = float(at_zero * gross / (1 - gross))

    def update(
        self, distances: np.ndarray, weights: np.ndarray, rng: np.random.Generator, gain: float
    ) -> None:
        _draw_laplace(distances, self._dimension, weights, held(rng))
        if self._gross:
            _draw_gross(distances.reshape(-1), self._dimension, self._odds, weights.reshape(-1), held(rng))


@kernel
def _draw_laplace(distances: np.ndarray, dimension: int, weights: np.ndarray, stream: Held) -> None:
    """Draw each weight from its inverse Gaussian conditional."""
    rng = stream[0]
    rows, lanes = distances.shape
    normal = np.empty(lanes)
    uniform = np.empty(lanes)
    for row in range(rows):
        fill_normal_and_uniform(normal, uniform, rng)
        for k in range(lanes):
            variance = latent_variance(distances[row, k], dimension + 1.0, normal[k], uniform[k])
            weights[row, k] = 1 / (variance + 1 / LARGEST_WEIGHT)


@kernel
def _gross_probability(log_ratio: float, odds: float) -> float:
    return float(odds / (odds + np.exp(-log_ratio)))


@kernel
def _log_ratio(distance: float, dimension: int) -> float:
    """How much the Cauchy's log density has gained on the double exponential's since zero."""
    return float(np.sqrt((dimension + 1) * distance) - (dimension + 1) / 2 * np.log1p(distance))


@kernel
def _draw_gross(
    distances: np.ndarray, dimension: int, odds: float, weights: np.ndarray, stream: Held
) -> None:
    """Decide which values are Cauchy, with their weights integrated out, and draw those weights anew.

    A value that is not far out has at most the probability ``bound``. So candidates are picked at
    that rate by geometric jumps, and thinned, which spares most values a random number.
    """
    rng = stream[0]
    far = _FAR * dimension
    bound = _gross_probability(max(_log_ratio(far, dimension), np.sqrt(dimension + 1)), odds)
    rate = -np.log1p(-bound)
    candidate = np.floor(rng.standard_exponential() / rate)
    while candidate < len(distances):
        if distances[int(candidate)] <= far:
            _try_gross(distances, int(candidate), dimension, odds, bound, weights, rng)
        candidate += 1 + np.floor(rng.standard_exponential() / rate)
    for i in _beyond(distances, far):
        _try_gross(distances, i, dimension, odds, 1.0, weights, rng)


@kernel
def _beyond(values: np.ndarray, limit: float) -> np.ndarray:
    count = 0
    for i in range(len(values)):
        count += values[i] > limit
    found = np.empty(count, np.int64)
    i = 0
    for n in range(count):
        while not values[i] > limit:
            i += 1
        found[n] = i
        i += 1
    return found


@kernel
def _try_gross(
    distances: np.ndarray,
    i: int,
    dimension: int,
    odds: float,
    reach: float,
    weights: np.ndarray,
    rng: np.random.Generator,
) -> None:
    if rng.random() * reach < _gross_probability(_log_ratio(distances[i], dimension), odds):
        weights[i] = 2 * rng.standard_gamma((dimension + 1) / 2) / (1 + distances[i])
