"""What rests on the law of a whole curve: imputation, classes, model choice and the predictive check.

Usage: python benchmarks/whole_curves.py [missing classes choice checks costs] [studies]
"""

import sys
import warnings
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import expit

import wavefmm as wf
from common import cpu_seconds, real_data

POINTS = 32
Study = tuple[str, dict[str, Any], dict[str, Any]]


@cache
def tract_profiles() -> np.ndarray:
    """Real curves of different people, standardised, whose covariance the simulated ones have."""
    curves = pd.DataFrame(wf.read(real_data("dti.RData"))).drop_duplicates("ID").filter(regex="^cca").dropna()
    values = curves.to_numpy()[:, np.linspace(0, curves.shape[1] - 1, POINTS).astype(int)]
    centred = values - values.mean(axis=0)
    return np.asarray(centred / np.linalg.norm(centred) * np.sqrt(POINTS))


def noise(rng: np.random.Generator, count: int) -> np.ndarray:
    root = tract_profiles()
    return np.asarray(rng.normal(size=(count, len(root))) @ root)


def ended(y: np.ndarray, leaves: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.where(leaves[:, None] & (np.arange(POINTS) >= rng.integers(16, 24, (len(y), 1))), np.nan, y)


def dropout(rng: np.random.Generator, count: int = 100, **options: Any) -> Study:
    """In one arm, the curves that run low tend to end early."""
    y = noise(rng, count)
    if options:
        y /= np.sqrt(rng.chisquare(4, (count, 1)) / 4)
    arm = np.arange(count) % 2
    leaves = (arm == 1) & (rng.random(count) < expit(-3 * y[:, 8:16].mean(axis=1)))
    return "y ~ arm", {"y": ended(y, leaves, rng), "arm": arm}, options


def mostly_missing(rng: np.random.Generator, seen: int = 20, rough: bool = False) -> Study:
    """All but a few of 80 curves end early, at random."""
    y = rng.normal(size=(80, POINTS)) if rough else noise(rng, 80)
    return "y ~ arm", {"y": ended(y, np.arange(80) >= seen, rng), "arm": np.arange(80) % 2}, {}


def repeated(rng: np.random.Generator, height: float = 0.0) -> dict[str, Any]:
    subject = np.repeat(np.arange(40), 3)
    bump = height * np.exp(-0.5 * ((np.arange(POINTS) - 16) / 6) ** 2)
    y = noise(rng, 40)[subject] + 0.6 * noise(rng, 120) + np.outer(subject % 2, bump)
    return {"y": y, "arm": subject % 2, "subject": subject}


def subjects_drop_out(rng: np.random.Generator) -> Study:
    """All curves of a subject end early, if the subject runs low."""
    data = repeated(rng)
    level = data["y"][:, 8:16].reshape(40, -1).mean(axis=1)
    leaves = (data["arm"] == 1) & (rng.random(40) < expit(-3 * level - 0.5))[data["subject"]]
    return "y ~ arm + (1|subject)", data | {"y": ended(data["y"], leaves, rng)}, {}


def fitted(formula: str, data: Any, seed: int, **options: Any) -> Any:
    return wf.fit(formula, data, chains=2, draws=400, seed=seed, **options)


def missing(studies: int) -> None:
    """The arms do not differ, and the estimate is their difference over the last quarter."""
    kinds: dict[str, Callable[[np.random.Generator], Study]] = {
        "dropout": dropout,
        "dropout, 30 curves": partial(dropout, count=30),
        "dropout of subjects": subjects_drop_out,
        "mostly missing": mostly_missing,
        "mostly missing, white noise": partial(mostly_missing, rough=True),
        "nearly all missing": partial(mostly_missing, seen=8),
        "dropout, Student t": partial(dropout, likelihood="student", warmup=100),
    }
    for name, simulate in kinds.items():
        rows = []
        for seed in range(1000, 1000 + studies):
            formula, data, options = simulate(np.random.default_rng(seed))
            fit = fitted(formula, data, seed, **options)
            late = fit.effect("arm").average(24, 31)
            low, high = late.interval(0.95)
            plain = np.diff([np.nanmean(data["y"][data["arm"] == arm, 24:]) for arm in (0, 1)])[0]
            rows.append([late.mean(), plain, low <= 0 <= high, fit.test("arm").nonzero, late.sd()])
        bias, plain, covered, flagged, sd = np.mean(rows, axis=0)
        print(
            f"{name}: bias {bias:.2f} (of the observed means {plain:.2f}), covered {covered:.2f}, flagged "
            f"{flagged:.2f}, sd over the estimates' {sd / np.std(rows, axis=0)[0]:.2f}",
            flush=True,
        )


def classes(studies: int) -> None:
    for height in (0.0, 0.5, 1.5):
        stated, right, claimed = [], [], []
        for seed in range(studies // 4):
            rng = np.random.default_rng(seed)
            label = np.arange(140) % 2
            y = noise(rng, 140) + np.outer(label, height * np.exp(-0.5 * ((np.arange(POINTS) - 16) / 6) ** 2))
            table = fitted("y ~ label", {"y": y[:40], "label": label[:40]}, seed).classify(
                {"y": y[40:]}, "label"
            )
            stated += list(table.max(axis=1))
            right += list(table.to_numpy().argmax(axis=1) == label[40:])
            claimed.append(table.attrs["accuracy"])
        print(
            f"A difference of {height} sd: mean probability {np.mean(stated):.2f}, cross-validated accuracy "
            f"{np.mean(claimed):.2f}, right {np.mean(right):.2f}, above 0.99 "
            f"{np.mean(np.array(stated) > 0.99):.3f}"
        )


def choice(studies: int) -> None:
    for height in (0.0, 1.0, 2.0):
        first = []
        for seed in range(studies // 4):
            data = repeated(np.random.default_rng(seed), height)
            fits = {terms: fitted(f"y ~ {terms} + (1|subject)", data, seed) for terms in ("arm", "1")}
            first.append(wf.compare(fits).index[0] == "arm")
        print(f"Arms differ by {height} sd: the model with them is first in {np.mean(first):.2f}")


def checks(studies: int) -> None:
    for name in ("right", "heavy tails", "curves of unequal spread"):
        extreme = []
        for seed in range(studies // 4):
            data = repeated(rng := np.random.default_rng(seed))
            if name == "heavy tails":
                data["y"] += 0.1 * rng.standard_t(3, data["y"].shape)
            elif name != "right":
                data["y"] += noise(rng, 120) * (rng.random((120, 1)) < 0.2)
            p_values = fitted("y ~ arm + (1|subject)", data, seed).predictive_check().statistics["p_value"]
            extreme.append((p_values - 0.5).abs() > 0.475)
        table = pd.DataFrame(extreme)
        print(f"{name}: an alarm in {table.any(axis=1).mean():.2f}; {table.mean().round(2).to_dict()}")


def costs(_: int) -> None:
    rng = np.random.default_rng(0)
    first, second = np.divmod(np.arange(100 * 120), 120)
    y = noise(rng, 100)[first] + noise(rng, 120)[second] + noise(rng, len(first))
    data = {"y": y, "a": first, "b": second, "x": rng.normal(size=len(y))}
    for method in ("direct", "mcmc"):
        fit = partial(wf.fit, "y ~ x + (1|a) + (1|b)", data, method=method, seed=1)
        print(
            f"100 x 120 crossed, {method}: loo() over the fit, "
            f"{cpu_seconds(fit().loo) / cpu_seconds(fit):.2f}"
        )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    parts = {part.__name__: part for part in (missing, classes, choice, checks, costs)}
    for chosen in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        parts[chosen](count)
