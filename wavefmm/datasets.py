"""Simulated data, for trying the package out."""

import numpy as np
import pandas as pd

from .errors import require_count

_HOURS = (0, 3, 6, 9, 12)


def simulate_crypts(
    seed: int | None = None, *, rats: int = 30, crypts: int = 25, points: int = 256
) -> pd.DataFrame:
    """Simulate a study with the design of Morris and Carroll (2006). No number in it is real.

    `true_crypt_effects` gives the effects that made it.

    Args:
        seed: Gives the same table each time.
        rats: The number of rats.
        crypts: The number of crypts, and so of curves, in each rat.
        points: The number of points on a curve.

    Returns:
        A table with a row for each crypt. It has the ``rat``, its ``diet``, ``time`` in hours and levels of
        ``adduct`` and ``apoptosis``, and a spiky curve ``y_1``, ``y_2``, ... from the base to the lumen.

    Examples:
        >>> import wavefmm as wf
        >>> list(wf.datasets.simulate_crypts(seed=1, points=2))
        ['rat', 'diet', 'time', 'adduct', 'apoptosis', 'y_1', 'y_2']
    """
    require_count("rats", rats, 2)
    require_count("crypts", crypts, 1)
    rng = np.random.default_rng(None if seed is None else require_count("seed", seed, 0))
    truth = true_crypt_effects(points)
    depth = np.linspace(0, 1, points)
    number = np.arange(rats)
    fish = number % 2
    hours = np.take(_HOURS, number // 2, mode="wrap")
    adduct, apoptosis = rng.standard_normal((2, rats)).round(2)
    means = (
        np.column_stack([np.ones(rats), fish, hours, fish * hours, adduct, apoptosis]) @ truth.to_numpy().T
    )
    means += _smooth_noise(rng, rats, depth, 0.06) * (0.7 + 0.6 * depth)
    rat = np.repeat(number, crypts)
    curves = (
        means[rat] + 1.5 * _smooth_noise(rng, len(rat), depth, 0.03) + rng.normal(0, 0.8, (len(rat), points))
    )
    for _ in range(10):  # nuclei: narrow spikes that fall somewhere else in each crypt
        spike = rng.gamma(4, 1.2, (len(rat), 1)) * _bump(
            depth, rng.uniform(-0.03, 1.03, (len(rat), 1)), 0.008
        )
        curves += spike - 4.8 * 0.008 * np.sqrt(2 * np.pi) / 1.06
    covariates = {
        "rat": [f"r{n + 1:02}" for n in rat],
        "diet": np.where(fish, "fish", "corn")[rat],
        "time": hours[rat],
        "adduct": adduct[rat],
        "apoptosis": apoptosis[rat],
    }
    return pd.concat(
        [pd.DataFrame(covariates), pd.DataFrame(curves, columns="y_" + truth.index.astype(str))], axis=1
    )


def true_crypt_effects(points: int = 256) -> pd.DataFrame:
    """The effects behind `simulate_crypts`, to compare with a fit's.

    Args:
        points: The number of points on a curve.

    Returns:
        A table with a row for each point, and a column for each effect.
    """
    depth = np.linspace(0, 1, require_count("points", points, 2))
    effects = {
        "Intercept": 8 + 10 * depth**2 + 4 * _bump(depth, 0.92, 0.03),
        "diet[T.fish]": 3.0 * _bump(depth, 0.3, 0.04),
        "time": 0.25 * _bump(depth, 0.6, 0.12),
        "diet[T.fish]:time": 0.8 * _bump(depth, 1.0, 0.07),
        "adduct": -1.5 * _bump(depth, 0.8, 0.02),
        "apoptosis": 0 * depth,
    }
    return pd.DataFrame(effects, index=pd.RangeIndex(1, points + 1, name="position"))


def _bump(depth: np.ndarray, at: np.ndarray | float, width: float) -> np.ndarray:
    return np.asarray(np.exp(-0.5 * ((depth - at) / width) ** 2))


def _smooth_noise(rng: np.random.Generator, count: int, depth: np.ndarray, width: float) -> np.ndarray:
    """Return Gaussian curves of unit variance."""
    kernels = _bump(depth, np.arange(-3 * width, 1 + 3 * width, width / 2)[:, None], width)
    return np.asarray(
        rng.standard_normal((count, len(kernels))) @ (kernels / np.linalg.norm(kernels, axis=0))
    )
