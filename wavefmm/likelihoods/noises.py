"""The Gaussian and robust likelihoods as families, for models that are fitted at each point.

Their ``dispersion`` is the square of a scale, and their curvature is the same for every curve.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import gammaln, ndtri, stdtrit

from .base import Likelihood
from .families import Family, LocalTerms
from .gaussian import Gaussian
from .neg import NEG
from .student import StudentT

#: Degrees of freedom are not sampled at single points, where few curves say little of them.
_USUAL_DF = 4.0


@dataclass(frozen=True)
class NormalNoise(Family):
    dispersed = True

    def allows(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return np.isfinite(y)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return eta

    def link(self, mean: np.ndarray) -> np.ndarray:
        return mean

    def terms(self, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        residual = y - eta
        precision = 1 / dispersion
        slope = residual * precision
        return -0.5 * residual * slope, slope, precision

    def constant(self, y: np.ndarray, trials: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return -0.5 * np.log(2 * np.pi * dispersion)

    def quantile(
        self, share: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        return eta + np.sqrt(dispersion) * self.standard(share)

    def standard(self, share: np.ndarray) -> np.ndarray:
        return ndtri(share)

    @property
    def variance_factor(self) -> float:
        return 1.0

    @property
    def words(self) -> str:
        return "Gaussian"


@dataclass(frozen=True)
class StudentNoise(NormalNoise):
    df: float = _USUAL_DF

    def terms(self, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        residual = y - eta
        size = self.df * dispersion
        share = size / (size + residual * residual)
        weight = (self.df + 1) / (self.df + 3) / dispersion
        return (self.df + 1) / 2 * np.log(share), (self.df + 1) / size * residual * share, weight

    def constant(self, y: np.ndarray, trials: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return gammaln((self.df + 1) / 2) - gammaln(self.df / 2) - 0.5 * np.log(np.pi * self.df * dispersion)

    def standard(self, share: np.ndarray) -> np.ndarray:
        return stdtrit(self.df, share)

    @property
    def variance_factor(self) -> float:
        """Where there is no variance, the square of the scale is reported."""
        return self.df / (self.df - 2) if self.df > 2 else 1.0

    @property
    def words(self) -> str:
        return f"Student t with {self.df:g} degrees of freedom"


@dataclass(frozen=True)
class LaplaceNoise(NormalNoise):
    """A share ``gross`` is Cauchy, so that one wild value cannot inflate the scale. It is never drawn."""

    gross: float = 0.0

    def terms(self, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        rate = dispersion**-0.5
        z = (y - eta) * rate
        if not self.gross:
            return -np.abs(z), np.sign(z) * rate, 1 / dispersion
        usual = (1 - self.gross) * np.exp(-np.abs(z))
        wide = 2 * self.gross / np.pi / (1 + z * z)
        slope = (usual * np.sign(z) + wide * 2 * z / (1 + z * z)) / (usual + wide)
        return np.log(usual + wide), slope * rate, 1 / dispersion

    def constant(self, y: np.ndarray, trials: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return -0.5 * np.log(4 * dispersion)

    def standard(self, share: np.ndarray) -> np.ndarray:
        return np.sign(0.5 - share) * np.log(2 * np.minimum(share, 1 - share))

    @property
    def variance_factor(self) -> float:
        return 2.0

    @property
    def words(self) -> str:
        return "double exponential"


def noise_of(likelihood: Likelihood) -> NormalNoise | None:
    """Return None for a likelihood of the user's own."""
    if type(likelihood) is StudentT:
        return StudentNoise(float(likelihood.df or _USUAL_DF))
    if type(likelihood) is NEG:
        return LaplaceNoise(float(likelihood.gross))
    return NormalNoise() if type(likelihood) is Gaussian else None
