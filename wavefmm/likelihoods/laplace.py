"""The latent variance of a double-exponential value, shared by the NEG block and the Laplace slab."""

import numpy as np

from ..kernels import inlined


@inlined
def latent_variance(distance: float, rate: float, normal: float, uniform: float) -> float:
    """Draw x with density proportional to x^(-1/2) exp(-(distance / x + rate x) / 2).

    Its inverse is inverse Gaussian. This is the method of Michael, Schucany and Haas (1976),
    arranged so that nothing cancels and a distance of zero needs no special case.
    """
    centre = np.sqrt(distance / rate)
    half = normal * normal / (2 * rate)
    larger = centre + half + np.sqrt(half * (half + 2 * centre))
    return float(larger if uniform * (larger + centre) <= larger else centre * centre / larger)
