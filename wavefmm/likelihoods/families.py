"""Distributions of a curve's value at one point, given its linear predictor there."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from scipy.special import expit, gammaln, logit

#: The part of a log density that depends on the linear predictor, its slope, and its expected curvature.
LocalTerms = tuple[np.ndarray, np.ndarray, np.ndarray]
#: Past this, SciPy's search for a quantile fails. Only a draw far out in a prior's tail gets there.
_LARGEST_LOG_COUNT = 22.0


@dataclass(frozen=True)
class Family(ABC):
    """The distribution of a response that is not Gaussian, with its link.

    All arguments are arrays that broadcast. ``y`` is the total of ``trials`` observations, and ``eta`` is on
    the link scale. The log density is the first of `terms` plus `constant`.

    Attributes:
        support: The values that it takes, in words for an error.
        dispersed: Whether it has a positive ``dispersion``, which is sampled at each point. Otherwise that is
            1.
        takes_trials: Whether ``trials=`` has a meaning.
        pools: Whether `terms` are linear in ``y`` and ``trials``. Curves with one design then cost as one.
    """

    support: ClassVar[str] = "real numbers"
    dispersed: ClassVar[bool] = False
    takes_trials: ClassVar[bool] = False
    pools: ClassVar[bool] = False

    @abstractmethod
    def allows(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        """Tell which values can occur.

        Args:
            y: The responses.
            trials: The number of trials behind each response.

        Returns:
            True for each that can.
        """

    @abstractmethod
    def mean(self, eta: np.ndarray) -> np.ndarray:
        """The mean of one trial.

        Args:
            eta: The linear predictors.

        Returns:
            The means, on the scale of the response.
        """

    @abstractmethod
    def link(self, mean: np.ndarray) -> np.ndarray:
        """The inverse of `mean`.

        Args:
            mean: The means of one trial.

        Returns:
            The linear predictors.
        """

    @abstractmethod
    def terms(self, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        """What the sampler needs of the log density near ``eta``.

        Args:
            y: The responses.
            trials: The number of trials behind each response.
            eta: The linear predictors.
            dispersion: The dispersions, which are 1 unless the family is ``dispersed``.

        Returns:
            The part of the log density that depends on ``eta``, its slope, and the variance of that slope.
        """

    @abstractmethod
    def constant(self, y: np.ndarray, trials: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        """The rest of the log density, after the first of `terms`.

        Args:
            y: The responses.
            trials: The number of trials behind each response.
            dispersion: The dispersions, which are 1 unless the family is ``dispersed``.

        Returns:
            The part that does not depend on ``eta``.
        """

    @abstractmethod
    def quantile(
        self, share: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        """The inverse of the distribution function, by which new values are drawn.

        Args:
            share: Probabilities.
            trials: The number of trials behind each response.
            eta: The linear predictors.
            dispersion: The dispersions, which are 1 unless the family is ``dispersed``.

        Returns:
            The least ``y`` with this share of the distribution at or below it.
        """


@dataclass(frozen=True)
class Binomial(Family):
    """Curves of zeros and ones, or of successes in ``trials=``. Effects are log odds."""

    support = "whole numbers from 0 to the number of trials, which trials= gives and is otherwise 1"
    takes_trials = pools = True

    def allows(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return (y >= 0) & (y <= trials) & (y % 1 == 0)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return expit(eta)

    def link(self, mean: np.ndarray) -> np.ndarray:
        return logit(mean)

    def terms(self, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        odds = np.exp(eta)
        failure = 1 / (1 + odds)
        expected = trials * odds * failure
        return y * eta + trials * np.log(failure), y - expected, expected * failure

    def constant(self, y: np.ndarray, trials: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return gammaln(trials + 1) - gammaln(y + 1) - gammaln(trials - y + 1)

    def quantile(
        self, share: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        if np.all(trials == 1):
            return 1.0 * (share > expit(-eta))
        from scipy.stats import binom

        return binom.ppf(share, trials, expit(eta))


@dataclass(frozen=True)
class Poisson(Family):
    """Curves of counts whose variance is their mean. Effects are log rates."""

    support = "whole numbers from 0"
    pools = True

    def allows(self, y: np.ndarray, trials: np.ndarray) -> np.ndarray:
        return (y >= 0) & (y % 1 == 0)

    def mean(self, eta: np.ndarray) -> np.ndarray:
        return np.exp(eta)

    def link(self, mean: np.ndarray) -> np.ndarray:
        return np.log(mean)

    def terms(self, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        expected = trials * np.exp(eta)
        return y * eta - expected, y - expected, expected

    def constant(self, y: np.ndarray, trials: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        return y * np.log(trials) - gammaln(y + 1)

    def quantile(
        self, share: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        from scipy.stats import poisson

        return poisson.ppf(share, trials * np.exp(np.minimum(eta, _LARGEST_LOG_COUNT)))


@dataclass(frozen=True)
class NegativeBinomial(Poisson):
    """Curves of counts whose variance is mean + dispersion × mean². Effects are log rates."""

    dispersed = True

    def terms(self, y: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray) -> LocalTerms:
        mean = np.exp(eta)
        share = 1 / (1 + dispersion * mean)
        weight = trials * mean * share
        return y * eta + (y + trials / dispersion) * np.log(share), y * share - weight, weight

    def constant(self, y: np.ndarray, trials: np.ndarray, dispersion: np.ndarray) -> np.ndarray:
        size = trials / dispersion
        return gammaln(y + size) - gammaln(size) - gammaln(y + 1) + y * np.log(dispersion)

    def quantile(
        self, share: np.ndarray, trials: np.ndarray, eta: np.ndarray, dispersion: np.ndarray
    ) -> np.ndarray:
        from scipy.stats import nbinom

        mean = np.exp(np.minimum(eta, _LARGEST_LOG_COUNT))
        return nbinom.ppf(share, trials / dispersion, 1 / (1 + dispersion * mean))
