"""Random variates in forms that vectorise, for the kernels that need one for every coefficient."""

import numpy as np

from .kernels import inlined, kernel, log


@inlined
def latent_variance(distance: float, rate: float, normal: float, uniform: float) -> float:
    """Draw x with density proportional to x^(-1/2) exp(-(distance / x + rate x) / 2).

    It is the latent variance of a double exponential. The method is that of Michael, Schucany and
    Haas (1976), arranged so that nothing cancels and a distance of zero needs no special case.
    """
    square = distance * (1 / rate)
    centre, half = np.sqrt(square), normal * normal * (0.5 / rate)
    larger = centre + half + np.sqrt(half * (half + 2 * centre))
    return float(larger if uniform * (larger + centre) <= larger else square / larger)


@kernel
def fill_normal_and_uniform(normal: np.ndarray, uniform: np.ndarray, rng: np.random.Generator) -> None:
    """The uniforms are above zero, so that they have a logarithm."""
    for k in range(len(normal)):
        normal[k], uniform[k] = rng.standard_normal(), 1.0 - rng.random()


@kernel
def fill_gamma(shape: np.ndarray, result: np.ndarray, scratch: np.ndarray, rng: np.random.Generator) -> None:
    """Draw gamma variates of these shapes, all at least 1.

    The first try of Marsaglia and Tsang (2000) is made for all at once; the few it rejects are redrawn.
    """
    fill_normal_and_uniform(result, scratch, rng)
    for k in range(len(result)):
        d, normal = shape[k] - 1 / 3, result[k]
        root = 1 + normal / np.sqrt(9 * d)
        cube = root * root * root
        accept = log(scratch[k]) < 0.5 * normal * normal + d * (1 - cube + log(abs(cube)))
        result[k] = d * cube if accept else -1.0
    for k in range(len(result)):
        if result[k] <= 0:
            result[k] = rng.standard_gamma(shape[k])
