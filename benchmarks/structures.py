"""Several random terms, on simulated data: CPU time beside lme4, and growth with the number of subjects."""

import tracemalloc
from functools import partial

import numpy as np
import pandas as pd

import wavefmm as wf
from common import cpu_seconds
from peers import lme4_seconds

POINTS, VISITS = 128, 8
FORMULAS = {
    "nested": "y ~ arm + x + (1|site/subject)",
    "crossed": "y ~ arm + x + (1|subject) + (1|rater)",
    "correlated slope": "y ~ arm + x + (x|subject)",
}


def simulate(subjects: int) -> dict[str, np.ndarray]:
    rng, subject = np.random.default_rng(0), np.repeat(np.arange(subjects), VISITS)
    x, rater = rng.normal(size=len(subject)), rng.integers(0, 10, len(subject))
    intercept, slope, site, scorer = rng.normal(0, 0.5, (4, subjects, POINTS))
    curves = (
        intercept[subject]
        + x[:, None] * (slope + intercept / 2)[subject]
        + site[subject // 5]
        + scorer[rater]
    )
    curves += np.outer(subject % 2, np.hanning(POINTS)) + rng.normal(size=curves.shape)
    return {"y": curves, "arm": subject % 2, "x": x, "subject": subject, "site": subject // 5, "rater": rater}


def peak_megabytes(formula: str, data: dict[str, np.ndarray]) -> float:
    tracemalloc.start()
    wf.fit(formula, data, chains=1, warmup=50, draws=100, seed=1, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


if __name__ == "__main__":
    small, large = simulate(50), simulate(500)
    table = pd.DataFrame({name: column for name, column in small.items() if name != "y"})
    for name, formula in FORMULAS.items():
        memory = [peak_megabytes(formula, data) for data in (small, small, large)][1:]
        few, many = (
            cpu_seconds(partial(wf.fit, formula, data, method="mcmc", seed=1, threads=1))
            for data in (small, large)
        )
        lme4 = lme4_seconds(formula, table, small["y"])
        print(
            f"{name:17} 50 subjects: {few:.1f} CPU s, {few / lme4:.2f} of lme4's {lme4:.1f} s. "
            f"500 subjects: {many / few:.1f} times the time, {memory[1] / memory[0]:.1f} times the memory",
            flush=True,
        )
