"""How often pairs() and anova() find a difference, in simulated studies that borrow the noise of real curves.

python benchmarks/comparisons.py [null] [power] [reference]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import wavefmm as wf
from common import real_data
from dependence import SHORT, noises

SIZES = [14, 10, 8, 8]
WIDTHS = {"narrow": 0.01, "broad": 0.25}  # a bump's sd, as a share of the curve


def study(noise: np.ndarray, seed: int, mixed: bool = False, width: float | None = None) -> dict:
    """Four unequal groups. If ``mixed``, 12 subjects in three groups, seen twice in two conditions."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, noise.shape[1])
    subject = np.repeat(np.arange(12), 4) if mixed else np.arange(sum(SIZES))
    group = np.repeat(list("abc"), [20, 16, 12]) if mixed else np.repeat(list("abcd"), SIZES)
    weights = rng.normal(size=(subject.max() + 1, len(noise)))[subject]
    y = (weights + mixed * 0.7 * rng.normal(size=weights.shape)) @ noise
    if width:
        height = 1.5 * np.linalg.norm(noise[:, len(t) // 2])
        y += np.outer(group == "b", height * np.exp(-0.5 * ((t - t[len(t) // 2]) / width) ** 2))
    return {"y": y, "group": group, "subject": subject, "late": np.arange(len(y)) % 2 == 1}


def permuted_tukey(data: dict, seed: int) -> bool:
    """A permutation test of the largest t, over every pair and point."""
    rng, y, members = np.random.default_rng(seed), data["y"], pd.get_dummies(data["group"]).to_numpy(float)
    shuffled = y[np.array([np.arange(len(y))] + [rng.permutation(len(y)) for _ in range(199)])]
    sizes = members.sum(axis=0)
    means = (members / sizes).T @ shuffled
    spread = np.sqrt(((shuffled - members @ means) ** 2).sum(axis=1))
    first, second = np.triu_indices(len(sizes), 1)
    errors = np.sqrt(1 / sizes[first] + 1 / sizes[second])[:, None] * spread[:, None]
    largest = (np.abs(means[:, first] - means[:, second]) / errors).max(axis=(1, 2))
    return bool(np.mean(largest >= largest[0]) <= 0.05)


def findings(data: dict, seed: int, mixed: bool = False) -> dict[str, bool]:
    fit = wf.fit("y ~ group * late + (1|subject)" if mixed else "y ~ group", data, seed=seed, **SHORT)
    pairs = fit.pairs("group", by="late" if mixed else None)
    found = {"pairs": len(pairs.regions()) > 0, "anova": fit.anova().loc["group", "p_value"] < 0.05}
    return found if mixed else found | {"permutation": permuted_tukey(data, seed)}


def some_noises() -> dict[str, np.ndarray]:
    found = noises()
    return {"dti": found["dti"], "lick": found["lick"], "white": np.eye(64)}


def null(studies: int = 200) -> None:
    """The share of studies with no difference in which one is found."""
    named = some_noises()
    for name, mixed, first in (
        ("dti", False, 0),
        ("white", False, 0),
        ("lick", True, 0),
        ("lick", True, studies),
    ):
        seeds = range(first, first + studies)
        rows = [findings(study(named[name], seed, mixed), seed, mixed) for seed in seeds]
        print(name, "mixed" * mixed, pd.DataFrame(rows).mean().round(3).to_dict(), flush=True)


def power(studies: int = 50) -> None:
    """The same share, when one group has a bump of 1.5 standard deviations."""
    named = some_noises()
    for name in ("dti", "white"):
        for shape, width in WIDTHS.items():
            rows = [findings(study(named[name], seed, width=width), seed) for seed in range(studies)]
            print(name, shape, pd.DataFrame(rows).mean().round(2).to_dict(), flush=True)


def reference() -> None:
    """The most that any pair of times moves, in posterior sds, with another seed or another reference."""
    colon = pd.read_csv(real_data("colon.csv"))
    formula = "y ~ diet + relevel(time, {}) + (1|rat)"
    fits = [
        wf.fit(formula.format(level), colon, seed=seed, threads=1)
        for level, seed in ((0, 1), (0, 2), (12, 1))
    ]
    times = sorted(colon["time"].unique())
    ways = {
        "pairs()": lambda fit: list(fit.pairs("time").values()),
        "mean_curve()": lambda fit: [
            fit.mean_curve(time=a) - fit.mean_curve(time=b) for a in times for b in times if a < b
        ],
    }
    for name, way in ways.items():
        first, *others = (np.array([(curve.mean(), curve.sd()) for curve in way(fit)]) for fit in fits)
        seed, level = (np.abs((rival[:, 0] - first[:, 0]) / first[:, 1]).max() for rival in others)
        print(f"{name}: seed {seed:.2f}, reference {level:.2f}, mean sd {first[:, 1].mean():.4g}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", wf.ConvergenceWarning)
    for part in (null, power, reference):
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
