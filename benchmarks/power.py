"""How often test() finds a simulated effect in real noise, beside a permutation test of the largest t.

Usage: python benchmarks/power.py [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import wavefmm as wf
from dependence import SHORT, noises

ARM = np.arange(40) % 2
WIDTHS = {
    "none": None,
    "narrow": 0.01,
    "middling": 0.05,
    "broad": 0.25,
}  # a bump's sd, as a share of the curve


def largest_t(first: np.ndarray, second: np.ndarray, axis: int) -> np.ndarray:
    return np.abs(stats.ttest_ind(first, second, axis=axis).statistic).max(axis=-1)


def replicate(noise: np.ndarray, width: float | None, seed: int) -> list[bool]:
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, noise.shape[1])
    y = rng.normal(size=(len(ARM), len(noise))) @ noise
    if width:
        height = 0.9 * np.linalg.norm(noise[:, len(t) // 2])
        y += np.outer(ARM, height * np.exp(-0.5 * ((t - t[len(t) // 2]) / width) ** 2))
    shuffled = y[np.array([np.arange(len(y))] + [rng.permutation(len(y)) for _ in range(199)])]
    largest = largest_t(shuffled[:, ARM == 0], shuffled[:, ARM == 1], axis=1)
    fit = wf.fit("y ~ arm", {"y": y, "arm": ARM}, seed=seed, **SHORT)
    return [fit.test("arm").nonzero, np.mean(largest >= largest[0]) <= 0.05]


if __name__ == "__main__":
    warnings.simplefilter("ignore", wf.ConvergenceWarning)
    seeds, named = range(int(sys.argv[1]) if sys.argv[1:] else 100), noises()
    table = {
        (name, shape): np.mean([replicate(named[name], width, seed) for seed in seeds], axis=0)
        for name in ("dti", "lick", "white")
        for shape, width in WIDTHS.items()
    }
    print(pd.DataFrame(table, index=["test()", "largest t"]).T.round(2).to_string())
