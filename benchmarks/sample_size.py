"""The power that a pilot predicts, beside that of fresh simulated studies, and power1d's if it is installed.

Usage: python benchmarks/sample_size.py [replicates]
"""

import sys
import time
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
from scipy import ndimage

import wavefmm as wf
from common import real_data

POINTS = 93
BUMP = np.exp(-0.5 * ((np.arange(POINTS) - 46) / 4) ** 2)
SIZE = 24
LARGE_PILOT = 1000
SMALL_PILOT = 30


def unit_noise(rows: np.ndarray) -> np.ndarray:
    """Return rows whose random sums have an sd of 1 in the middle of the curve."""
    return rows / np.linalg.norm(rows[:, POINTS // 2])


SMOOTH = unit_noise(ndimage.gaussian_filter1d(np.eye(POINTS), 4, mode="wrap"))


def two_groups(
    size: int, rng: np.random.Generator, effect: np.ndarray, noise: np.ndarray
) -> tuple[str, dict]:
    arm = np.arange(size) % 2
    return "y ~ arm", {"y": np.outer(arm, effect) + rng.normal(size=(size, len(noise))) @ noise, "arm": arm}


def repeated(size: int, rng: np.random.Generator, effect: np.ndarray, noise: np.ndarray) -> tuple[str, dict]:
    """Two groups of subjects with three curves each, whose residuals are white."""
    subjects = two_groups(size, rng, effect, noise)[1]
    person = np.repeat(np.arange(size), 3)
    y = subjects["y"][person] + rng.normal(0, 0.7, (len(person), POINTS))
    return "y ~ arm + (1|id)", {"y": y, "arm": person % 2, "id": person}


def fitted(design, size: int, seed: int, effect: np.ndarray, noise: np.ndarray) -> wf.Fit:
    return wf.fit(*design(size, np.random.default_rng(seed), effect, noise), chains=1, seed=seed, threads=1)


def by_power1d(effect: np.ndarray, noise: np.ndarray) -> float:
    """Return the power of the largest t, on both sides, for two groups."""
    import power1d

    class Noise(power1d.noise._Noise):
        rng = np.random.default_rng(1)

        def _random(self) -> None:
            self.value = self.rng.normal(size=(self.J, len(noise))) @ noise

    null = power1d.geom.Null(POINTS)
    plain, raised = (
        power1d.models.DataSample(null, signal, Noise(SIZE // 2, POINTS), J=SIZE // 2)
        for signal in (null, power1d.geom.Continuum1D(effect))
    )
    other = power1d.models.DataSample(null, null, Noise(SIZE // 2, POINTS), J=SIZE // 2)
    without, with_effect = (
        power1d.models.Experiment([one, other], power1d.stats.t_2sample) for one in (plain, raised)
    )
    results = power1d.models.ExperimentSimulator(without, with_effect).simulate(4000, False, two_tailed=True)
    return float(results.p_reject1)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    replicates = int(sys.argv[1]) if sys.argv[1:] else 500
    tracts = wf.read(real_data("dti.RData")).filter(regex="^cca").dropna().to_numpy()
    dti = unit_noise(tracts - tracts.mean(axis=0))
    cases = {
        "smooth": (two_groups, 1.4, SMOOTH),
        "dti": (two_groups, 1.3, dti),
        "dti, repeated": (repeated, 1.4, dti),
    }
    for name, (design, height, noise) in cases.items():
        effect = height * BUMP
        fresh = (fitted(design, SIZE, 5000 + seed, effect, noise) for seed in range(replicates))
        row = {"fresh studies": np.mean([fit.test("arm").nonzero for fit in fresh])}
        if design is two_groups and find_spec("power1d"):
            row["power1d"] = by_power1d(effect, noise)
        pilot = fitted(design, LARGE_PILOT, 100, effect, noise)
        start = time.process_time()
        row["large pilot"] = pilot.power("arm", SIZE, effect, replicates=replicates)["power"][0]
        row["CPU s for 200 replicates"] = (time.process_time() - start) * 200 / replicates
        pilots = (fitted(design, SMALL_PILOT, 200 + seed, effect, noise) for seed in range(10))
        powers = [pilot.power("arm", SIZE, effect, replicates=replicates // 10) for pilot in pilots]
        small = pd.concat(powers)
        row["small pilots"] = small["power"].mean()
        row["their sd, less Monte Carlo error"] = np.sqrt(small["power"].var() - (small["se"] ** 2).mean())
        print(name, pd.Series(row).round(3).to_dict(), flush=True)
