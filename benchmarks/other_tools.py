"""The README's table: wavefmm, lme4 at each point and spm1d, on the same simulated studies.

Each study has 16 subjects with 10 trials in each of two conditions, and subjects differ in their response.
It needs spm1d, and R with lme4 and jsonlite.
"""

import argparse
import time
import warnings

import numpy as np
import pandas as pd
import spm1d
from scipy import stats
from scipy.ndimage import gaussian_filter1d

import wavefmm as wf
from peers import run_r

SUBJECTS, TRIALS, POINTS = 16, 10, 101
ALPHA = 0.05
DESIGN = pd.DataFrame(
    {
        "subject": np.repeat(np.arange(SUBJECTS), 2 * TRIALS),
        "x": np.tile(np.repeat([0, 1], TRIALS), SUBJECTS),
    }
)
FULL = "y ~ x + (1|subject) + (1|subject:x)"
INTERCEPT_ONLY = "y ~ x + (1|subject)"
#: The degrees of freedom of the t statistic of x, which in this balanced design are known.
FREEDOM = {FULL: SUBJECTS - 1, INTERCEPT_ONLY: len(DESIGN) - SUBJECTS - 1}


def bump(height: float, width: float) -> np.ndarray:
    return height * np.exp(-0.5 * ((np.arange(POINTS) - POINTS // 2) / width) ** 2)


#: Each row of the table has the formula that is fitted, and the true effect.
ROWS = {
    "False findings": (FULL, bump(0, 1)),
    "The same, with `(1\\|subject)` alone": (INTERCEPT_ONLY, bump(0, 1)),
    "Power for a narrow effect": (FULL, bump(0.8, 3)),
    "Power for a broad effect": (FULL, bump(0.5, 20)),
}


def smooth_noise(rng: np.random.Generator, count: int) -> np.ndarray:
    """Return curves of unit variance."""
    kernel = gaussian_filter1d(np.eye(POINTS + 40), 4)[:, 20:-20]
    return rng.normal(size=(count, len(kernel))) @ (kernel / np.linalg.norm(kernel, axis=0))


def null_study(seed: int) -> np.ndarray:
    rng = np.random.default_rng(seed)
    cell = 2 * DESIGN["subject"] + DESIGN["x"]
    between = smooth_noise(rng, SUBJECTS)[DESIGN["subject"]] + 0.5 * smooth_noise(rng, 2 * SUBJECTS)[cell]
    return between + smooth_noise(rng, len(DESIGN))


def by_wavefmm(noise: np.ndarray) -> tuple[list[bool], float]:
    """Return whether each row's effect is found, and the mean CPU seconds of an analysis."""
    found = []
    start = time.process_time()
    for formula, effect in ROWS.values():
        data = {**DESIGN, "y": noise + np.outer(DESIGN["x"], effect)}
        found.append(wf.fit(formula, data, seed=1, threads=1, progress=False).test("x").nonzero)
    return found, (time.process_time() - start) / len(ROWS)


def by_lme4(noise: np.ndarray) -> tuple[list[bool], float]:
    """Use Bonferroni's correction. An effect only shifts the estimates, so it needs no fit of its own."""
    fits = {}
    for formula in FREEDOM:
        code = f"""suppressMessages(library(lme4)); d$y <- Y[, 1]
        seconds <- cpu({{ first <- lmer({formula}, d, control = lmerControl(calc.derivs = FALSE))
                          x <- apply(Y, 2, function(y) coef(summary(refit(first, y)))["x", 1:2]) }})
        list(estimate = x[1, ], se = x[2, ], seconds = seconds)"""
        fits[formula] = run_r(code, DESIGN, noise)
    found = []
    for formula, effect in ROWS.values():
        t = (fits[formula]["estimate"] + effect) / fits[formula]["se"]
        found.append(np.abs(t).max() > stats.t.isf(ALPHA / 2 / POINTS, FREEDOM[formula]))
    return found, np.mean([fits[formula]["seconds"] for formula, _ in ROWS.values()])


def by_spm1d(noise: np.ndarray) -> tuple[list[bool], float]:
    """A paired t test of the subjects' means, by random field theory. It has no formula to get wrong."""
    means = noise.reshape(SUBJECTS, 2, TRIALS, POINTS).mean(axis=2)
    found = []
    start = time.process_time()
    for _, effect in ROWS.values():
        test = spm1d.stats.ttest_paired(means[:, 1] + effect, means[:, 0])
        found.append(test.inference(ALPHA, two_tailed=True).h0reject)
    return found, (time.process_time() - start) / len(ROWS)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("studies", nargs="?", type=int, default=200)
    studies = parser.parse_args().studies
    warnings.simplefilter("ignore", wf.ModelWarning)
    tools = {"wavefmm": by_wavefmm, "lme4 at each point": by_lme4, "spm1d": by_spm1d}
    rates, seconds = [], []
    for tool in tools.values():
        found, times = zip(*(tool(null_study(seed)) for seed in range(studies)), strict=True)
        rates.append(np.mean(found, axis=0))
        seconds.append(np.median(times))
    print("| |", " | ".join(tools), "|\n|---|---|---|---|")
    for name, row in zip(ROWS, np.transpose(rates), strict=True):
        print(f"| {name} |", " | ".join(f"{rate:.1%}" for rate in row), "|")
    print("| CPU seconds for a study |", " | ".join(f"{value:.2g}" for value in seconds), "|")
