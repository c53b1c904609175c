"""Channels: python benchmarks/channels.py [null] [apart] [covariance] [eeg]

null        false findings and coverage, in 200 simulated studies of correlated channels
apart       a simulated channel's effect beside its own separate fit
covariance  coverage of the intervals for entries of a covariance surface, and for a standardised effect
eeg         Begleiter's EEG data: the cost beside 64 separate fits, R-hat, and least squares on subject means
"""

import sys
import time
import warnings

import numpy as np
import pandas as pd

import wavefmm as wf
from common import real_data

FORMULA, NAMES = "y ~ group + (1|subject)", ["a", "b", "c", "d"]
SHORT = {"chains": 2, "draws": 400, "threads": 1, "progress": False}
POINTS, SCALES = 48, np.array([1, 100, 0.01, 1])
_LAGS = np.abs(np.subtract.outer(np.arange(POINTS), np.arange(POINTS)))
ALONG = {"subject": 0.5 * 0.95**_LAGS, "residual": 0.7**_LAGS}
ACROSS = {"subject": 0.8 + 0.2 * np.eye(4), "residual": 0.5 + 0.5 * np.eye(4)}


def study(seed: int, height: float = 0.0) -> dict[str, np.ndarray]:
    """20 subjects with 3 curves each. Group 1 has a bump of this height in channel a."""
    rng, subject = np.random.default_rng(seed), np.arange(60) // 3

    def noise(term: str, count: int) -> np.ndarray:
        normals = rng.standard_normal((count, 4, POINTS))
        return np.linalg.cholesky(ACROSS[term]) @ normals @ np.linalg.cholesky(ALONG[term]).T

    y = noise("subject", 20)[subject] + noise("residual", 60)
    y[:, 0] += height * np.outer(subject % 2, np.exp(-0.5 * ((np.arange(POINTS) - 20) / 4) ** 2))
    return {"y": y * SCALES[:, None], "group": subject % 2, "subject": subject}


def null() -> None:
    rows = []
    for seed in range(200):
        fit = wf.fit(FORMULA, study(seed), channels=NAMES, seed=seed, **SHORT)
        effect = fit.effect("group")
        a, d = effect.channel("a"), effect.channel("d")
        row = {
            "the joint test rejects": fit.test("group").nonzero,
            "the band does": len(effect.regions()) > 0,
        }
        for name, curve in {"a + d": a + d, "a - d": a - d}.items():
            lower, upper = curve.average().interval()
            row[f"the average of {name} is covered"] = lower < 0 < upper
        rows.append(row)
    print(pd.DataFrame(rows).mean().to_string())


def apart() -> None:
    data, run = study(0, 2.0), {"threads": 1, "progress": False}
    alone = [wf.fit(FORMULA, data | {"y": data["y"][:, 0]}, seed=s, **run).effect("group") for s in (1, 2)]
    turned = data | {"y": (data["y"] * np.array([1, 1e-8, 1e6, -3])[:, None])[:, ::-1]}
    curves = {"alone, with another seed": alone[1]}
    for name, variant, names in (
        ("first of four", data, NAMES),
        ("last, others rescaled", turned, NAMES[::-1]),
    ):
        curves[name] = wf.fit(FORMULA, variant, channels=names, seed=3, **run).effect("group").channel("a")
    for name, curve in curves.items():
        gap, ratio = np.abs(curve.mean() - alone[0].mean()) / alone[0].sd(), curve.sd() / alone[0].sd()
        print(f"{name}: means within {gap.max():.3f} sd; sds {ratio.min():.2f} to {ratio.max():.2f} times")


def covariance() -> None:
    rows, entries = [], [("a", 20), ("a", 22), ("a", 40), ("d", 20)]
    for seed in range(100):
        fit, row = wf.fit(FORMULA, study(seed, 2.0), channels=NAMES, seed=seed, **SHORT), {}
        for term in ALONG:
            curve = fit.covariance_curve(20, term, channel="a")
            for name, at in entries:
                lower, upper = curve.channel(name).at(at).interval()
                truth = ALONG[term][20, at] * ACROSS[term][0, NAMES.index(name)]
                row[f"{term}, a at 20 with {name} at {at}"] = lower < truth < upper
        lower, upper = fit.standardised("group").channel("a").at(20).interval()
        rows.append(row | {"standardised effect at its peak": lower < 2 / np.sqrt(1.5) < upper})
    print(pd.DataFrame(rows).mean().to_string())


def eeg() -> None:
    data = dict(np.load(real_data("eeg_alcohol.npz")))
    names = pd.read_csv(real_data("eeg_alcohol_channels.csv.gz"))["channel"].tolist()
    formula, voltage = "voltage ~ group + (1|subject)", data["voltage"]
    run = {"seed": 1, "threads": 1, "progress": False}
    wf.fit(formula, data | {"voltage": voltage[:, 0]}, **run)  # loads the code
    separate, means = 0.0, []
    for number in range(len(names)):
        if number == len(names) // 2:  # in the middle, so that a drift in the machine's speed cancels
            start = time.process_time()
            fit = wf.fit(formula, data, channels=names, **run)
            joint = time.process_time() - start
        start = time.process_time()
        alone = wf.fit(formula, data | {"voltage": voltage[:, number]}, **run)
        separate += time.process_time() - start
        means.append(alone.effect("group").mean())
    print(f"{joint:.1f} CPU seconds together and {separate:.1f} apart: {joint / separate:.2f} times")
    effect, table = fit.effect("group"), pd.DataFrame({name: data[name] for name in ("group", "subject")})
    gaps = np.abs(effect.mean() - means) / effect.sd()
    print(f"means are within {gaps.max():.2f} sd of the separate fits', and typically {np.median(gaps):.3f}")
    first, second = (
        np.array([voltage[rows.index].mean(axis=0, dtype=float) for _, rows in group_rows.groupby("subject")])
        for _, group_rows in table.groupby("group")
    )
    plain, counts = second.mean(axis=0) - first.mean(axis=0), np.array([len(first), len(second)])
    pooled = (counts[0] * first.var(axis=0) + counts[1] * second.var(axis=0)) / (counts.sum() - 2)
    error = np.sqrt(pooled * (1 / counts).sum())
    gaps = np.abs(fit.unshrunken("group") - plain) / error
    print(f"unshrunken, the effect is within {gaps.max():.2g} se of least squares on subject means")
    print(f"shrunk, it correlates {np.corrcoef(effect.mean().ravel(), plain.ravel())[0, 1]:.2f} with that")
    print("sd over its se, at 5%, 50% and 95%:", np.quantile(effect.sd() / error, [0.05, 0.5, 0.95]).round(2))
    print(
        f"its largest t is {np.abs(plain / error).max():.2f}", fit.test("group"), fit.diagnostics(), sep="\n"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {study.__name__: study for study in (null, apart, covariance, eeg)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
