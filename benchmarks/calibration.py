"""Error and coverage of the default fit, beside the paper's prior and no shrinkage, on simulated curves.

The noise is made on the grid, and nothing is periodic. Usage: python benchmarks/calibration.py [replicates]
"""

import sys

import numpy as np
import pandas as pd
from scipy.ndimage import gaussian_filter1d

import wavefmm as wf

POINTS, SUBJECTS, VISITS = 200, 24, 3
T = np.linspace(0, 1, POINTS)
EFFECTS = {
    "none": 0 * T,
    "broad": np.sin(5 * T),
    "at one end": 1.5 * np.exp(8 * (T - 1)),
    "a step": 1.2 * (T > 0.6),
    "narrow peaks": sum(2 * np.exp(-(((T - at) / 0.012) ** 2)) for at in (0.2, 0.45, 0.9)),
}
PRIORS = {"default": wf.SpikeSlab(), "paper's": wf.SpikeSlab("normal", "empirical"), "flat": wf.Flat()}


def noise(rng: np.random.Generator, rows: int, width: float) -> np.ndarray:
    smooth = gaussian_filter1d(rng.normal(size=(rows, 3 * POINTS)), width)[:, POINTS:-POINTS]
    return smooth / smooth.std()


def replicate(truth: np.ndarray, seed: int) -> np.ndarray:
    """Return each prior's squared error, pointwise coverage and joint coverage."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(SUBJECTS), VISITS)
    curves = 3 * T + np.outer(subject % 2, truth) + 0.4 * noise(rng, SUBJECTS, 8)[subject]
    curves += 0.4 * noise(rng, len(subject), 2) + rng.normal(0, 0.6, curves.shape)
    data, rows = {"y": curves, "arm": subject % 2, "subject": subject}, []
    for prior in PRIORS.values():
        effect = wf.fit("y ~ arm + (1|subject)", data, prior=prior, chains=2, draws=500, seed=seed).effect(
            "arm"
        )
        inside = [(low <= truth) & (truth <= high) for low, high in (effect.interval(), effect.band())]
        rows.append([np.mean((effect.mean() - truth) ** 2), inside[0].mean(), inside[1].all()])
    return np.array(rows)


if __name__ == "__main__":
    table = {}
    for name, truth in EFFECTS.items():
        means = np.mean(
            [replicate(truth, seed) for seed in range(int(sys.argv[1]) if sys.argv[1:] else 50)], axis=0
        )
        means[:, 0] /= means[-1, 0]
        table[name] = means.T.ravel()
    columns = pd.MultiIndex.from_product([["error / flat's", "pointwise", "joint"], list(PRIORS)])
    print(pd.DataFrame(table, index=columns).T.round(2).to_string())
