"""The simulation of Zhu, Brown and Morris (2011, Table 1): the Gaussian fit's error over a robust fit's.

128 simulated curves of 512 points, from 32 animals. Usage: python benchmarks/robustness.py [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import wavefmm as wf

POINTS, ANIMALS, REPEATS = 512, 32, 4
TRANSFORM = wf.Wavelet("db8", levels=5, boundary="periodic")
MEASURES = ["IMSE", "IPVar", "ITVar"]
#: Degrees of freedom, then the paper's ratios for the fixed and for the random effects.
TAILS = {
    "normal": (None, [0.87, 1.11, 0.98], [0.87, 1.13, 0.98]),
    "double exponential": (None, [1.27, 1.50, 1.36], [1.28, 1.52, 1.37]),
    "t3": (3, [1.49, 1.63, 1.52], [1.49, 1.65, 1.54]),
    "t2": (2, [2.81, 2.54, 2.61], [2.95, 2.60, 2.70]),
    "t1": (1, [22.09, 14.31, 14.18], [20.64, 14.04, 13.05]),
}


def simulate(tail: str, seed: int) -> tuple[dict[str, np.ndarray], np.ndarray, np.ndarray]:
    """Return spectra-like curves, their five fixed effects and their random effects."""
    rng, position = np.random.default_rng(seed), np.linspace(0, 1, POINTS)
    bound = TRANSFORM.bind(np.zeros((2, POINTS)))
    peaks = np.exp(
        -0.5 * ((position - rng.uniform(0.05, 0.95, (25, 1))) / rng.uniform(0.003, 0.012, (25, 1))) ** 2
    )
    heights = np.vstack([rng.gamma(3, 1, 25) * rng.lognormal(0, 0.3, (4, 25)), rng.normal(0, 0.3, 25)])
    effects = heights @ peaks
    scale = 0.05 + 0.25 * np.sqrt((bound.forward(peaks) ** 2).sum(axis=0))  # noisier where there are peaks

    def noise(rows: int) -> np.ndarray:
        if TAILS[tail][0]:
            unit = rng.standard_t(TAILS[tail][0], (rows, POINTS))
        else:
            unit = (
                rng.normal(size=(rows, POINTS))
                if tail == "normal"
                else rng.laplace(0, 0.5**0.5, (rows, POINTS))
            )
        return bound.inverse(scale * unit)

    animal, random = np.repeat(np.arange(ANIMALS), REPEATS), 0.7 * noise(ANIMALS)
    cell, laser = animal % 4, np.resize([1.0, -1.0], len(animal))
    curves = effects[cell] + np.outer(laser, effects[4]) + random[animal] + noise(len(animal))
    return {"y": curves, "cell": cell, "laser": laser, "animal": animal}, effects, random


def errors(curves: list[wf.PosteriorCurve], truth: np.ndarray) -> np.ndarray:
    """Return (curves, 3): each one's IMSE, IPVar and ITVar."""
    squared = np.array([np.mean((curve.mean() - row) ** 2) for curve, row in zip(curves, truth, strict=True)])
    spread = np.array([np.mean(curve.sd() ** 2) for curve in curves])
    return np.column_stack([squared, spread, squared + spread])


def replicate(tail: str, seed: int) -> np.ndarray:
    """Return (fixed or random, NEG or t, measure) ratios, averaged over the curves."""
    data, effects, random = simulate(tail, seed)
    fixed, errors_by_model = [], []
    for likelihood in ("gaussian", "neg", "student"):
        model = wf.Model(
            "y ~ 0 + C(cell) + laser + (1|animal)", data, transform=TRANSFORM, likelihood=likelihood
        )
        fit = model.fit(chains=2, warmup=200, draws=300, seed=seed)
        fixed.append(errors([fit.effect(name) for name in fit.effect_names], effects))
        errors_by_model.append(errors(list(fit.random_effects("animal").values()), random))
    return np.array(
        [[np.mean(part[0] / other, axis=0) for other in part[1:]] for part in (fixed, errors_by_model)]
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", wf.ConvergenceWarning)  # the Gaussian fit of Cauchy data
    rows = {}
    for tail, (_, *paper) in TAILS.items():
        ratios = np.mean(
            [replicate(tail, seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 5)], axis=0
        )
        for part, published, ours in zip(("fixed", "random"), paper, ratios, strict=True):
            rows[part, tail] = np.column_stack([published, *ours]).ravel()
    columns = pd.MultiIndex.from_product([MEASURES, ["paper", "NEG", "t"]])
    print(pd.DataFrame(rows, index=columns).T.sort_index(level=0, sort_remaining=False).round(2).to_string())
