"""The error rates and power of other hypotheses, and how often a new person leaves the normative band.

The noise is that of real tracts, or white. Usage: python benchmarks/questions.py [replicates]
"""

import sys
import warnings

import numpy as np
import pandas as pd

import wavefmm as wf
from common import real_data

ARM = np.tile(["control", "low", "high"], 15)
MARGIN = 1.5


def claims(noise: np.ndarray, seed: int) -> dict[str, bool]:
    """Both arms are truly equal to the control, unless a name says otherwise. The noise has an sd of 1."""
    y = np.random.default_rng(seed).normal(size=(len(ARM), len(noise))) @ noise
    options = {"chains": 1, "seed": seed, "threads": 1}
    fit = wf.fit("log(y) ~ arm", {"y": np.exp(y), "arm": ARM}, **options)
    gaps = fit.pairs("arm", reference="control")
    low = gaps["low - control"]
    bump = np.exp(-0.5 * ((np.arange(y.shape[1]) - 46) / 4) ** 2)
    at_margin = wf.fit(
        "y ~ arm", {"y": y + MARGIN * np.outer(ARM == "low", bump > 0.5), "arm": ARM}, **options
    )

    def inside_at_margin(curve: wf.PosteriorCurve) -> bool:
        return any(
            (bump > 0.5)[int(row.start) : int(row.end) + 1].any()
            for row in curve.regions(within=MARGIN).itertuples()
        )

    return {
        "false: against control": len(gaps.regions()) > 0,
        "false: ratios against 1": len(fit.pairs("arm", reference="control", scale="response").regions()) > 0,
        "false: one side": len(low.regions(alternative="greater")) > 0,
        "false: one side, against control": len(gaps.regions(alternative="greater")) > 0,
        "false: equivalence, at the margin everywhere": len((low + MARGIN).regions(within=MARGIN)) > 0,
        "false: equivalence, a stretch at the margin": inside_at_margin(
            at_margin.pairs("arm")["control - low"]
        ),
        "false: the same, from a shrunken effect": inside_at_margin(at_margin.effect("arm[T.low]")),
        "power: two sides": len((low + bump).regions()) > 0,
        "power: one side": len((low + bump).regions(alternative="greater")) > 0,
        "power: share shown equivalent": low.regions(within=MARGIN)["points"].sum() / len(bump),
    }


def leaving_the_band(tracts: np.ndarray, size: int, seed: int) -> dict[str, float]:
    """Return the share of real people left out of a fit who leave its band, and of those with a lesion."""
    people = np.random.default_rng(seed).permutation(tracts)
    lower, upper = wf.fit("y ~ 1", {"y": people[:size]}, chains=1, seed=seed).predict({"new": [1]}).band()
    lesion = 3 * tracts.std(axis=0) * (np.abs(np.arange(tracts.shape[1]) - 46) < 5)
    curves = {"as measured": people[size:], "3 sd lower at 9 points": people[size:] - lesion}
    return {name: ((y < lower) | (y > upper)).any(axis=1).mean() for name, y in curves.items()}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    seeds = range(1000, 1000 + (int(sys.argv[1]) if sys.argv[1:] else 200))
    scans = wf.read(real_data("dti.RData")).drop_duplicates("ID")
    tracts = scans.filter(regex="^cca").dropna().to_numpy()
    noises = {
        "dti": (tracts - tracts.mean(axis=0)) / tracts.std(axis=0) / np.sqrt(len(tracts)),
        "white": np.eye(93),
    }
    rates = {
        name: pd.DataFrame([claims(noise, seed) for seed in seeds]).mean() for name, noise in noises.items()
    }
    print(pd.DataFrame(rates).round(3).to_string())
    norms = {
        n: pd.DataFrame([leaving_the_band(tracts, n, seed) for seed in seeds[:40]]).mean()
        for n in (20, 50, 100)
    }
    print(pd.DataFrame(norms).round(3).to_string())
