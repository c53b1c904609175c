"""Are the models at points calibrated? python benchmarks/pointwise_studies.py [STUDIES] [MODEL ...]

Each simulated study has 20 subjects with 6 curves of 40 points. Subjects have levels and shapes of their own,
and the noise is correlated along the curve. That of "real noise" is drawn from the residuals of real curves.
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import expit, ndtr

import wavefmm as wf
from common import real_data
from wavefmm.answers.effects import effect_curve
from wavefmm.answers.fit import fitter_of

SUBJECTS, EACH, GRID = 20, 6, np.linspace(0, 1, 40)
ID = np.repeat(np.arange(SUBJECTS), EACH)
BUMP = np.exp(-(((GRID - 0.4) / 0.15) ** 2))
RUN = {"chains": 2, "warmup": 100, "draws": 300, "threads": 1, "progress": False, "grid": GRID}
MODELS = [
    "concurrent",
    "real noise",
    "binomial",
    "poisson",
    "negative_binomial",
    "ff",
    "historical",
    "smooth",
]


def correlated(rng: np.random.Generator, count: int, reach: float) -> np.ndarray:
    root = np.linalg.cholesky(np.exp(-np.abs(GRID[:, None] - GRID) / reach))
    return rng.standard_normal((count, len(GRID))) @ root.T


def subjects(rng: np.random.Generator, sd: float) -> np.ndarray:
    waves = np.cos(np.pi * np.arange(4)[:, None] * GRID) * np.array([[0.8], [0.6], [0.5], [0.4]])
    return sd * (rng.standard_normal((SUBJECTS, 4)) @ waves)[ID]


@cache
def real_curves() -> tuple[np.ndarray, np.ndarray]:
    """The photometry of the lick data about each mouse's mean, and the licks of the same trials."""
    table = pd.read_csv(real_data("lick.csv.gz"))
    signal, licks = (table.filter(regex=f"^{name}_").iloc[:, :40] for name in ("photometry", "lick"))
    residuals = (signal - signal.groupby(table["id"]).transform("mean")).to_numpy()
    return residuals / residuals.std(), licks.to_numpy(dtype=float)


def study(model: str, rng: np.random.Generator) -> tuple[wf.Fit, str, str, object]:
    """Return a fit, the names of an effect and of a null one, and that effect as a function of its grid."""
    data = {"id": ID, "arm": ID % 2, "x": rng.standard_normal(len(ID))}
    noise, level, seed = correlated(rng, len(ID), 0.1), subjects(rng, 0.7), int(rng.integers(1 << 30))
    if model in ("concurrent", "real noise"):
        data["x"] = correlated(rng, len(ID), 0.3) + subjects(rng, 0.5)
        if model == "real noise":
            noise, data["x"] = (
                entry[rng.choice(len(entry), len(ID), replace=False)] for entry in real_curves()
            )
        height = 0.5 if model == "concurrent" else 1.2
        data["y"] = np.sin(3 * GRID) + level + data["x"] * (height * BUMP + subjects(rng, 0.3)) + noise
        return wf.fit("y ~ x + arm + (x|id)", data, seed=seed, **RUN), "x", "arm", lambda t: height * BUMP
    if model in ("ff", "historical", "smooth"):
        return smooth_study(model, rng, data | {"y": np.sin(3 * GRID) + level + noise}, seed)
    height, shares = {"binomial": 0.8, "poisson": 0.2, "negative_binomial": 0.4}[model], ndtr(noise)
    eta = 0.5 * np.sin(3 * GRID) + level + np.outer(data["x"], height * BUMP)
    if model == "binomial":
        data["y"] = 1.0 * (shares < expit(eta - 0.5))
    elif model == "poisson":
        data["y"] = stats.poisson.ppf(shares, np.exp(eta + 0.5))
    else:
        data["y"] = stats.nbinom.ppf(shares, 2, 2 / (2 + np.exp(eta + 0.5)))
    fit = wf.fit("y ~ x + arm + (1|id)", data, likelihood=model, seed=seed, **RUN)
    return fit, "x", "arm", lambda t: height * BUMP


def smooth_study(
    model: str, rng: np.random.Generator, data: dict, seed: int
) -> tuple[wf.Fit, str, str, object]:
    if model == "smooth":
        data["x"], data["z"] = rng.uniform(-1, 1, (2, len(ID)))
        centre = np.sin(3 * data["x"]).mean()
        data["y"] += 0.6 * np.outer(np.sin(3 * data["x"]) - centre, BUMP)
        fit = wf.fit("y ~ s(x) + s(z) + (1|id)", data, seed=seed, **RUN)
        return fit, "s(x)", "s(z)", lambda grid: 0.6 * np.outer(np.sin(3 * grid[0]) - centre, BUMP)

    def surface(grid: tuple[np.ndarray, np.ndarray]) -> np.ndarray:
        return 3 * np.outer(np.cos(4 * grid[0]), BUMP)

    data["x"], data["z"] = correlated(rng, len(ID), 0.2), correlated(rng, len(ID), 0.2)
    products = data["x"][:, :, None] * surface((GRID, GRID))
    ends = np.arange(len(GRID)) + 1 if model == "historical" else [len(GRID)] * len(GRID)
    data["y"] += np.column_stack([np.trapezoid(products[:, :n, t], GRID[:n]) for t, n in enumerate(ends)])
    limits = ', limits="s<=t"' * (model == "historical")
    return (
        wf.fit(f"y ~ ff(x{limits}) + ff(z{limits}) + (1|id)", data, seed=seed, **RUN),
        "ff(x)",
        "ff(z)",
        surface,
    )


def scores(fit: wf.Fit, name: str, null: str, truth_at: object) -> dict[str, float]:
    curve = fit.effect(name)
    truth, known = truth_at(curve.grid), ~np.isnan(curve.mean())
    (low, high), (band_low, band_high) = curve.interval(), curve.band()
    apart = effect_curve(fitter_of(fit), fit.effect_names.index(name), "sampled").mean()
    return {
        "interval": ((low <= truth) & (truth <= high))[known].mean(),
        "band": ((band_low <= truth) & (truth <= band_high))[known].all(),
        "null flagged": fit.test(null).nonzero,
        "power": fit.test(name).nonzero,
        "error": np.nanmean((curve.mean() - truth) ** 2),
        "error at points": np.nanmean((apart - truth) ** 2),
    }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = int(sys.argv[1]) if sys.argv[1:] else 200
    for model in sys.argv[2:] or MODELS:
        found = pd.DataFrame([scores(*study(model, np.random.default_rng(n))) for n in range(count)]).mean()
        found["error"] /= found.pop("error at points")
        met = (
            found["interval"] >= 0.92
            and found["band"] >= 0.88
            and found["null flagged"] <= 0.08
            and found["error"] < 1
        )
        print(
            f"{model:18}",
            *(f"{name} {result:.3f}" for name, result in found.items()),
            "" if met else "MISSED",
            flush=True,
        )
