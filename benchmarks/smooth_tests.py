"""The power of the tests of s() and ff(), beside a permutation test on a small basis. All is simulated.

Usage: python benchmarks/smooth_tests.py [replicates]
"""

import sys
import warnings

import numpy as np

import wavefmm as wf

CURVES, POINTS = 80, 24
GRID = np.linspace(0, 1, POINTS)
BUMP = np.exp(-0.5 * ((GRID - 0.5) / 0.15) ** 2)


def study(term, height, rng):
    """Return the data, and a small basis for the term."""
    noise = rng.normal(size=(CURVES, POINTS)).cumsum(axis=1) / np.sqrt(np.arange(1, POINTS + 1))
    noise = 0.8 * noise + 0.6 * rng.normal(size=(CURVES, POINTS))
    if term == "s(x)":
        x = rng.random(CURVES)
        signal = np.sin(2 * np.pi * x)
        basis = np.cos(np.pi * np.outer(x, [1, 2, 3, 4]))
    else:
        x = rng.normal(size=(CURVES, POINTS))
        signal = x @ np.exp(-0.5 * ((GRID - 0.3) / 0.12) ** 2)
        signal /= 1.6 * signal.std()
        basis = x @ np.cos(np.pi * np.outer(GRID, [0, 1, 2, 3]))
    return {"y": noise + height * np.outer(signal, BUMP), "x": x}, basis


def permutation_test(y, basis, rng):
    """Whether the largest F along the curve is beyond that of 95% of permutations."""
    columns = np.linalg.qr(basis - basis.mean(axis=0)).Q
    scaled = (y - y.mean(axis=0)) / y.std(axis=0)
    orders = [np.arange(CURVES), *(rng.permutation(CURVES) for _ in range(399))]
    largest = np.array([((columns[order].T @ scaled) ** 2).sum(axis=0).max() for order in orders])
    return np.mean(largest >= largest[0]) <= 0.05


def main(replicates):
    warnings.simplefilter("ignore")
    for term in ("s(x)", "ff(x)"):
        for height in (0, 0.7):
            found = []
            for seed in range(replicates):
                rng = np.random.default_rng(seed)
                data, basis = study(term, height, rng)
                fit = wf.fit(f"y ~ {term}", data, chains=1, warmup=100, draws=400, seed=seed, threads=1)
                found.append([fit.test(term).nonzero, permutation_test(data["y"], basis, rng)])
            ours, rival = np.mean(found, axis=0)
            print(f"{term:6} height {height}: found {ours:.2f}, by permutation {rival:.2f}", flush=True)


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
