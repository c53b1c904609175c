"""How often the intervals of peak() hold the true height and position, and their differences between groups.

Two groups of 20 simulated curves of 101 points. Usage: python benchmarks/peaks.py [replicates] [first seed]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import ndimage

import wavefmm as wf
from common import real_data

TIME = np.linspace(0, 1, 101)
GROUP = np.repeat(["a", "b"], 20)
PEAKS = {"a": (1.0, 0.474), "b": (1.3, 0.527)}  # height and position
WIDTHS = {"broad": 0.15, "narrow": 0.03}


def noise_sources() -> dict[str, np.ndarray]:
    """Return rows whose random sums are noise with an sd of about 1."""
    tracts = wf.read(real_data("dti.RData")).filter(regex="^cca").dropna().to_numpy()
    tracts = np.array([np.interp(TIME, np.linspace(0, 1, len(row)), row) for row in tracts])
    sources = {
        "white": np.eye(len(TIME)),
        "smooth": ndimage.gaussian_filter1d(np.eye(len(TIME)), 4, mode="wrap"),
        "dti": tracts - tracts.mean(axis=0),
    }
    return {name: rows / np.sqrt((rows**2).sum(axis=0).mean()) for name, rows in sources.items()}


def covers(value: wf.PosteriorValue, truth: float) -> bool:
    lower, upper = value.interval()
    return lower <= truth <= upper


def replicate(noise: np.ndarray, width: float, seed: int) -> dict[str, float]:
    rng = np.random.default_rng(seed)
    shapes = {name: high * np.exp(-0.5 * ((TIME - at) / width) ** 2) for name, (high, at) in PEAKS.items()}
    y = np.array([shapes[name] for name in GROUP]) + 0.7 * rng.normal(size=(len(GROUP), len(noise))) @ noise
    options = {"grid": TIME, "chains": 1, "draws": 500, "seed": seed, "threads": 1}
    fit = wf.fit("y ~ group", {"y": y, "group": GROUP}, **options)
    height, position = PEAKS["a"]
    gain, delay = np.subtract(PEAKS["b"], PEAKS["a"])
    means = fit.means("group")
    first, second = (means[group].peak(0.2, 0.8) for group in PEAKS)
    largest = np.max(means["a"])
    return {
        "height": covers(first.height, height),
        "position": covers(first.position, position),
        "gain": covers(second.height - first.height, gain),
        "delay": covers(second.position - first.position, delay),
        "estimate": first.height.mean(),
        "finds delay": (second.position - first.position).interval()[0] > 0,
        "np.max height": covers(largest, height),
        "np.max estimate": largest.mean(),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    first_seed = int(sys.argv[2]) if sys.argv[2:] else 1000
    seeds = range(first_seed, first_seed + count)
    table = {
        (shape, name): pd.DataFrame([replicate(noise, width, seed) for seed in seeds]).mean()
        for shape, width in WIDTHS.items()
        for name, noise in noise_sources().items()
    }
    print(pd.DataFrame(table).round(2).to_string())
