"""The error of elastic warps, beside fdasrsf's if it is installed; and how often each aligned test flags.

The curves are simulated. Usage: python benchmarks/alignment.py warps | tests [replicates] [first seed]
"""

import sys
import time
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd

import wavefmm as wf

TIME = np.linspace(0, 1, 101)


def two_bumps(at: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return np.exp(-0.5 * ((at[:, None] - [0.3, 0.7]) / 0.09) ** 2) @ (heights * [1, 0.8])


def wave(at: np.ndarray, heights: np.ndarray) -> np.ndarray:
    return heights[0] * np.sin(3 * np.pi * at)


def study(
    shape, seed: int, noise: float, delay: np.ndarray, gain: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Return curves with a peak of about 1, and their true warps, which average to no warp."""
    rng = np.random.default_rng(seed)
    first = rng.normal(delay, 0.06).clip(-0.17, 0.17)
    second = rng.normal(0, 0.025, len(delay)).clip(-0.06, 0.06)
    bends = np.outer(first, np.sin(np.pi * TIME)) + np.outer(second, np.sin(2 * np.pi * TIME))
    warps = TIME + bends - bends.mean(axis=0)
    heights = rng.normal(1 + gain[:, None], 0.15, (len(gain), 2))
    curves = np.array([shape(np.interp(TIME, w, TIME), h) for w, h in zip(warps, heights, strict=True)])
    return curves + rng.normal(0, noise, curves.shape), warps


def by_fdasrsf(curves: np.ndarray) -> np.ndarray:
    import fdasrsf

    found = fdasrsf.fdawarp(curves.T.copy(), TIME)
    found.srsf_align(parallel=False, cores=1, verbose=False)
    return found.gam.T


def warp_errors() -> pd.DataFrame:
    methods = {"wavefmm": lambda curves: wf.register(curves, TIME).warps}
    if find_spec("fdasrsf"):
        methods["fdasrsf"] = by_fdasrsf
    none = np.zeros(200)
    wf.register(study(wave, 0, 0, none[:3], none[:3])[0])  # which compiles the search
    rows = {}
    for shape, noise in [(two_bumps, 0), (wave, 0), (two_bumps, 0.05)]:
        curves, warps = study(shape, 101, noise, none, none)
        row = rows[shape.__name__, noise] = {"unaligned": np.sqrt(np.mean((warps - TIME) ** 2))}
        for name, method in methods.items():
            start = time.process_time()
            row[name] = np.sqrt(np.mean((method(curves) - warps) ** 2))
            row[f"{name} CPU s"] = time.process_time() - start
    return pd.DataFrame(rows).T.round(4)


def flags(delay: float, gain: float, seed: int) -> dict[str, bool]:
    group = np.arange(30) % 2
    curves = study(two_bumps, seed, 0.05, delay * (group - 0.5), gain * group)[0]
    options = {"grid": TIME, "chains": 1, "draws": 500, "seed": seed, "threads": 1}
    fit = wf.fit("y ~ group", {"y": curves, "group": group}, align=True, **options)
    plain = wf.fit("y ~ group", {"y": curves, "group": group}, **options)
    fits = {"height": fit, "timing": fit.timing, "unaligned": plain}
    return {name: one.test("group").nonzero for name, one in fits.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1:2] == ["warps"]:
        print(warp_errors().to_string())
    else:
        count = int(sys.argv[2]) if sys.argv[2:] else 200
        first_seed = int(sys.argv[3]) if sys.argv[3:] else 1000
        seeds = range(first_seed, first_seed + count)
        truths = {"no difference": (0, 0), "a delay": (0.08, 0), "a gain": (0, 0.2)}
        table = {
            name: pd.DataFrame([flags(*truth, s) for s in seeds]).mean() for name, truth in truths.items()
        }
        print(pd.DataFrame(table).T.round(3).to_string())
