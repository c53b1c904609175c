"""Integrate a product of one-dimensional densities over a subspace, by sequential Monte Carlo."""

from collections.abc import Callable

import numpy as np
from scipy.special import logsumexp

_PARTICLES = 512
_MOVES = 8
_KEPT_SHARE = 0.8
#: Each density is tabulated at the sinh of these, in its own standard deviations.
_KNOTS = np.linspace(-4, 4, 129)


def log_integral(
    log_densities: Callable[[np.ndarray], np.ndarray],
    start: np.ndarray,
    basis: np.ndarray,
    normal: tuple[np.ndarray, np.ndarray],
    rng: np.random.Generator,
) -> float:
    """Integrate over the multiples of the rows of ``basis`` that may be added to ``start``.

    ``log_densities`` gives that of each coefficient. The particles begin under the ``normal`` (mean, sd)
    approximation, whose integral is known, and are tempered into the densities (Del Moral et al., 2006).
    Plain importance sampling falls short by whole nats once there are dozens of dimensions.
    """
    mean, sd = normal
    scaled = basis / sd
    offset = (start - mean) / sd
    _, sizes, axes = np.linalg.svd(scaled, full_matrices=False)
    sizes, axes = sizes[sizes > 1e-7 * sizes[0]], axes[sizes > 1e-7 * sizes[0]]
    # A coefficient that the gap frees wholly integrates to 1, and is out of the problem.
    tied = (axes**2).sum(axis=0) < 1 - 1e-9
    volume = -np.log(sizes).sum() - np.log(sd).sum()
    _, sizes, axes = np.linalg.svd(axes[:, tied], full_matrices=False)
    axes = axes[sizes > 0.5]
    offset = offset[tied]
    centre = offset - axes @ offset @ axes

    def standard(values: np.ndarray) -> np.ndarray:
        full = np.zeros(len(sd))
        full[tied] = values
        return np.asarray((log_densities(mean + sd * full) + np.log(sd))[tied])

    if not len(axes):
        return float(volume + standard(centre).sum())
    return float(
        volume + _tempered(np.array([standard(centre + step) for step in np.sinh(_KNOTS)]), centre, axes, rng)
    )


def _tempered(table: np.ndarray, centre: np.ndarray, axes: np.ndarray, rng: np.random.Generator) -> float:
    """``table`` has the log densities at steps from ``centre``, which the orthonormal ``axes`` can take."""
    # What is left once a normal is taken out is smooth, and nothing at all if the density is normal.
    table = table + (centre + np.sinh(_KNOTS)[:, None]) ** 2 / 2
    columns = np.arange(len(centre))

    def excess(particles: np.ndarray) -> np.ndarray:
        places = (np.arcsinh(particles @ axes) - _KNOTS[0]) / (_KNOTS[1] - _KNOTS[0])
        lower = np.clip(places.astype(int), 0, len(table) - 2)
        below = table[lower, columns]
        above = table[lower + 1, columns]
        return np.asarray((below + (places - lower) * (above - below)).sum(axis=1))

    def spare(step: float) -> float:
        return float(
            2 * logsumexp(step * values) - logsumexp(2 * step * values) - np.log(_KEPT_SHARE * _PARTICLES)
        )

    particles = rng.standard_normal((_PARTICLES, len(axes)))
    from scipy.optimize import brentq  # slow to import

    values = excess(particles)
    left = 1.0
    size = 0.5
    total = (len(axes) * np.log(2 * np.pi) - centre @ centre) / 2
    while left > 0:
        step = left if spare(left) >= 0 else brentq(spare, 0, left)
        left -= step
        total += logsumexp(step * values) - np.log(_PARTICLES)
        weights = np.cumsum(np.exp(step * values - logsumexp(step * values)))
        picked = np.searchsorted(weights[:-1], (rng.random() + np.arange(_PARTICLES)) / _PARTICLES)
        particles = particles[picked]
        values = values[picked]
        for _ in range(_MOVES if left > 0 else 0):  # these proposals keep the normal, so the excess decides
            proposed = np.sqrt(1 - size**2) * particles + size * rng.standard_normal(particles.shape)
            new = excess(proposed)
            accept = (1 - left) * (new - values) > -rng.standard_exponential(_PARTICLES)
            particles[accept] = proposed[accept]
            values[accept] = new[accept]
            size = min(1.0, size * np.exp(accept.mean() - 0.3))
    return float(total)
