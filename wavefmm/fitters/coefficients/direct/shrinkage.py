"""The posterior under a spike and slab, by expectation propagation (Minka, 2001).

Each effect's prior is replaced by the normal *site* that gives the same mean and variance, given the sites of
the others. Every slab is a scale mixture of normals, so those moments are sums over a grid of variances. With
uncorrelated effects they are exact, given each group's probability of inclusion and slab width, which are
integrated over grids in turn.
"""

from dataclasses import dataclass

import numpy as np
from scipy.special import expit, softmax

from ....priors.spike_slab import WIDTH_SCALE, WIDTH_SHAPE, Hyperparameters
from ....support.algebra import correlations, diagonals

#: The variances of the normals that make up a slab, in squared standard errors.
_SLAB_VARIANCES = np.append(2.5 ** np.arange(-3.0, 16), [1e8, 1e12, 1e24])
_WIDTHS = 0.25 * 1.33 ** np.arange(32)
_PROBABILITIES = expit(np.arange(-8, 6.1, 0.56))
_ROUNDS = 8
_DAMPING = 0.4
_LEAST_VARIANCE = 1e-6


@dataclass(frozen=True, eq=False)
class Shrunken:
    """The posterior of the effects, with the coefficient as the first axis.

    A draw is the ``mean``, plus ``gain`` times an error of the unshrunken estimate, plus ``jumps`` times
    standardised draws that are independent between effects and coefficients. Each of those is zero or, with
    the probability of ``inclusion``, a normal that is ``slab_score`` sds from zero.
    """

    mean: np.ndarray
    gain: np.ndarray
    jumps: np.ndarray
    inclusion: np.ndarray
    slab_score: np.ndarray


def unshrunken(estimate: np.ndarray) -> Shrunken:
    gain = np.tile(np.eye(estimate.shape[1]), (len(estimate), 1, 1))
    return Shrunken(estimate, gain, 0 * gain, np.ones_like(estimate), np.zeros_like(estimate))


def shrunken(
    estimate: np.ndarray, covariance: np.ndarray, hyper: Hyperparameters, slab: str, bounds: np.ndarray
) -> Shrunken:
    """Shrink (coefficients, p) estimates, whose groups lie between the ``bounds``."""
    sds = np.sqrt(diagonals(covariance))
    precision = np.linalg.inv(correlations(covariance))
    linear = np.einsum("kab,kb->ka", precision, estimate / sds)
    prior = _GroupPrior(hyper, slab, bounds)
    identity = np.eye(sds.shape[1])
    # A cavity is what the data and the other sites say of one effect.
    cavity_mean = estimate / sds
    cavity_variance = np.ones_like(sds)
    for turn in range(_ROUNDS):
        mean, variance, inclusion, slab_score = prior.posterior(cavity_mean, cavity_variance)
        # No site can widen a normal. What is left over is the doubt about inclusion.
        kept = np.clip(variance, _LEAST_VARIANCE * cavity_variance, cavity_variance)
        site_precision = 1 / kept - 1 / cavity_variance
        site_linear = mean / kept - cavity_mean / cavity_variance
        joint = np.linalg.inv(precision + site_precision[..., None] * identity)
        joint_mean = np.einsum("kab,kb->ka", joint, linear + site_linear)
        marginal = diagonals(joint)
        new_variance = 1 / (1 / marginal - site_precision)
        new_mean = new_variance * (joint_mean / marginal - site_linear)
        damping = _DAMPING if turn else 0.5
        cavity_mean = damping * cavity_mean + (1 - damping) * new_mean
        cavity_variance = damping * cavity_variance + (1 - damping) * new_variance
    left_over = np.maximum(variance - kept, 0) / kept**2
    jumps = joint * (np.sqrt(site_precision + left_over) * np.where(mean < 0, -1, 1))[:, None]
    gain = sds[..., None] * (joint @ precision) / sds[:, None]
    return Shrunken(joint_mean * sds, gain, sds[..., None] * jumps, inclusion, np.abs(slab_score))


def slab_weights(slab: str, widths: np.ndarray) -> np.ndarray:
    """Return the share of a slab that each of the `_SLAB_VARIANCES` stands for, along a new last axis."""
    edges = np.sqrt(_SLAB_VARIANCES[1:] * _SLAB_VARIANCES[:-1]) / widths[..., None] ** 2
    if slab == "student":
        below = np.exp(-1 / edges)
    elif slab == "laplace":
        below = -np.expm1(-edges / 2)
    else:  # one normal, shared between its two neighbours
        below = np.clip(0.5 + np.log(edges) / np.diff(np.log(_SLAB_VARIANCES)), 0, 1)
    return np.maximum(np.diff(below, prepend=0, append=1), 1e-20).astype(np.float32)


class _GroupPrior:
    """The prior of each group and effect, which learns from its coefficients."""

    def __init__(self, hyper: Hyperparameters, slab: str, bounds: np.ndarray) -> None:
        self._hyper = hyper
        self._starts = bounds[:-1]
        self._group = np.repeat(np.arange(len(bounds) - 1), np.diff(bounds))
        self._by_width = slab_weights(slab, _WIDTHS)
        self._weights = slab_weights(slab, hyper.widths.T)
        self._probability = hyper.probability.T.copy()

    def posterior(self, mean: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        """Return the mean, variance, probability of inclusion and slab score, given normal likelihoods."""
        squares = (mean**2 / variance).astype(np.float32)
        shrinkage = 1 / (1 + (_SLAB_VARIANCES / variance[..., None]).astype(np.float32))
        logs = (np.log(shrinkage) - squares[..., None] * shrinkage) / 2
        top = np.maximum(logs.max(axis=-1), -squares / 2)
        # Likelihoods below the floor count for nothing, and would slow all arithmetic by underflow.
        of_slab = np.exp(np.maximum(logs - top[..., None], -40))
        of_spike = np.exp(np.maximum(-squares / 2 - top, -60))
        self._learn(of_slab, of_spike)
        of_slab *= self._weights[self._group]
        total = of_slab.sum(axis=-1, dtype=float)
        lost = np.einsum("kjg,kjg->kj", of_slab, shrinkage) / total
        lost_spread = np.maximum(
            np.einsum("kjg,kjg,kjg->kj", of_slab, shrinkage, shrinkage) / total - lost**2, 0
        )
        probability = self._probability[self._group]
        inclusion = probability * total / (probability * total + (1 - probability) * of_spike)
        flat = self._hyper.flat[self._group, None]
        slab_mean = np.where(flat, mean, mean * (1 - lost))
        slab_variance = np.where(
            flat, variance, variance * np.maximum(1 - lost, 1e-6) + mean**2 * lost_spread
        )
        spread = inclusion * (slab_variance + (1 - inclusion) * slab_mean**2)
        return inclusion * slab_mean, spread, inclusion, slab_mean / np.sqrt(slab_variance)

    def _learn(self, of_slab: np.ndarray, of_spike: np.ndarray) -> None:
        """Average over the width given the probability of inclusion, and then the other way round."""
        hyper = self._hyper
        if hyper.learns_width.any():
            probability = self._probability[self._group, :, None].astype(np.float32)
            by_width = (of_slab.reshape(-1, len(_SLAB_VARIANCES)) @ self._by_width.T).reshape(
                *of_spike.shape, -1
            )
            evidence = self._log_evidence(probability, by_width, of_spike)
            posterior = softmax(evidence - WIDTH_SHAPE * np.log(_WIDTHS) - WIDTH_SCALE / _WIDTHS, axis=-1)
            self._weights[hyper.learns_width] = posterior[hyper.learns_width] @ self._by_width
        if (learns := np.isfinite(hyper.inclusion_shape)).any():
            total = np.einsum("kjg,kjg->kj", of_slab, self._weights[self._group])[..., None]
            evidence = self._log_evidence(_PROBABILITIES.astype(np.float32), total, of_spike)[learns]
            prior = hyper.inclusion_shape[learns, None, None] * np.log(_PROBABILITIES) + np.log1p(
                -_PROBABILITIES
            )
            self._probability[learns] = softmax(evidence + prior, axis=-1) @ _PROBABILITIES

    def _log_evidence(self, probability: np.ndarray, of_slab: np.ndarray, of_spike: np.ndarray) -> np.ndarray:
        each = np.log(probability * of_slab + (1 - probability) * of_spike[..., None] + 1e-30)
        return np.asarray(np.add.reduceat(each, self._starts), dtype=float)
