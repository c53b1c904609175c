"""Empirical Bayes for the spike and slab: section 4.4 of Morris and Carroll (2006)."""

import numpy as np
from scipy.special import expit, logit

_LEAST_SLAB_RATIO = 1.0


def empirical_bayes(scores: np.ndarray, steps: int = 500) -> tuple[np.ndarray, np.ndarray]:
    """Return each row's inclusion probability and slab ratio, by EM on (effects, coefficients) z scores.

    The slab ratio is the slab's variance over the estimate's. The paper lets both fall to zero,
    which gives bands of no width. Here the slab is at least as wide as the noise, and at least
    half a coefficient is expected on either side.
    """
    squares = scores**2
    least = 0.5 / max(scores.shape[1], 2)
    probability = np.full((len(scores), 1), 0.5)
    ratio = np.maximum(squares.mean(axis=1, keepdims=True), _LEAST_SLAB_RATIO)
    for _ in range(steps):
        included = expit(logit(probability) + 0.5 * (squares * ratio / (1 + ratio) - np.log1p(ratio)))
        previous = probability, ratio
        probability = np.clip(included.mean(axis=1, keepdims=True), least, 1 - least)
        spread = (included * squares).sum(axis=1, keepdims=True) / included.sum(axis=1, keepdims=True)
        ratio = np.maximum(spread - 1, _LEAST_SLAB_RATIO)
        if np.abs(np.divide(previous, (probability, ratio)) - 1).max() < 1e-5:
            break
    return probability[:, 0], ratio[:, 0]
