"""Sparse curves: the CD4 counts against mgcv, the cost of more subjects, and coverage of known curves.

python benchmarks/sparse_curves.py [cd4] [scaling] [coverage]
"""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

import wavefmm as wf
from common import cpu_seconds, real_data

CD4 = "count ~ 1 + (1|subject)"
FOLDS = 5
MGCV = """
suppressMessages(library(mgcv))
d <- read.csv("d.csv")
d$subject <- factor(d$subject)
model <- count ~ s(month) + s(subject, bs = "re") + s(subject, month, bs = "re")
fit <- function(rows) bam(model, data = rows, discrete = TRUE, drop.unused.levels = FALSE)
seconds <- sum(system.time(fit(d))[1:2])
for (fold in setdiff(unique(d$fold), -1)) {
  own <- fit(d[d$fold != fold, ])
  new <- predict(own, d[d$fold == fold, ], se.fit = TRUE)
  d[d$fold == fold, c("mean", "sd")] <- cbind(new$fit, sqrt(new$se.fit^2 + own$sig2))
}
write.csv(cbind(d, seconds), "out.csv")
"""


def folds_of(data: pd.DataFrame) -> np.ndarray:
    """Deal the rows into folds, except one of each subject, which is always fitted."""
    shuffled = data.sample(frac=1, random_state=1)
    spare = shuffled.index[shuffled.duplicated("subject")]
    fold = np.full(len(data), -1)
    fold[spare] = np.arange(len(spare)) % FOLDS
    return fold


def mgcv(data: pd.DataFrame) -> pd.DataFrame:
    with tempfile.TemporaryDirectory() as folder:
        data.to_csv(Path(folder, "d.csv"), index=False)
        Path(folder, "run.R").write_text(MGCV)
        subprocess.run(["Rscript", "run.R"], cwd=folder, check=True)
        table = pd.read_csv(Path(folder, "out.csv"))
    return table.assign(lower=table["mean"] - 1.96 * table["sd"], upper=table["mean"] + 1.96 * table["sd"])


def cd4() -> None:
    data = pd.read_csv(real_data("cd4.csv"))
    data["fold"] = folds_of(data)
    start = time.process_time()
    fit = wf.fit_sparse(CD4, data, "month", seed=1, threads=1)
    seconds = time.process_time() - start
    print(fit.mean_curve().average(-18, 0), fit.mean_curve().average(24, 36), sep="\n")
    print(fit.diagnostics()[["rhat", "ess_bulk"]].round(3))
    for thin in (1, 4):
        fits = (wf.fit_sparse(CD4, data, "month", seed=seed, thin=thin) for seed in range(1, 5))
        rhats = np.array([fitted.diagnostics()["rhat"] for fitted in fits])
        print(f"thin={thin}, four seeds: R-hat from {rhats.min(0).round(3)} to {rhats.max(0).round(3)}")
    parts = []
    for fold in range(FOLDS):
        fold_fit = wf.fit_sparse(
            CD4, data[data["fold"] != fold], "month", bounds=(-18, 42), seed=fold, threads=1
        )
        parts.append(fold_fit.predict_points(data[data["fold"] == fold]))
    held, theirs = data[data["fold"] >= 0], mgcv(data)
    print(f"{len(held)} held-out observations in {FOLDS} folds")
    errors = []
    for name, table, cost in (("wavefmm", pd.concat(parts), seconds), ("mgcv", theirs, theirs["seconds"][0])):
        fold_fit = table.loc[held.index]
        errors.append(np.sqrt(np.mean((fold_fit["mean"] - held["count"]) ** 2)))
        covered = held["count"].between(fold_fit["lower"], fold_fit["upper"]).mean()
        print(f"{name:8} RMSE {errors[-1]:.1f}, coverage {covered:.1%}, whole fit {cost:.1f} CPU seconds")
    print(f"error ratio {errors[0] / errors[1]:.3f}, time ratio {seconds / theirs['seconds'][0]:.2f}")


def truth(time: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean of the controls, and the effect of treatment."""
    return np.sin(2 * np.pi * time), np.exp(-0.5 * ((time - 0.6) / 0.12) ** 2)


def simulate(subjects: int, seed: int) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    subject = np.repeat(np.arange(subjects), rng.integers(1, 10, subjects))
    when = rng.random(len(subject))
    shapes = np.column_stack([np.ones_like(when), np.cos(np.pi * when), np.sin(3 * np.pi * when)])
    subject_curves = ((rng.normal(size=(subjects, 3)) * [0.6, 0.4, 0.25])[subject] * shapes).sum(axis=1)
    mean, effect = truth(when)
    y = mean + subject % 2 * effect + subject_curves + 0.3 * rng.normal(size=len(when))
    return pd.DataFrame({"y": y, "time": when, "subject": subject, "treated": subject % 2})


def fit_simulated(data: pd.DataFrame, **settings: int) -> wf.Fit:
    return wf.fit_sparse(
        "y ~ treated + (1|subject)", data, "time", bounds=(0, 1), seed=1, threads=1, **settings
    )


def scaling() -> None:
    last = None
    for subjects in (200, 2_000, 20_000):
        data = simulate(subjects, 1)
        seconds = cpu_seconds(lambda data=data: fit_simulated(data, chains=1, warmup=100, draws=90), 2)
        ratio = f", {seconds / last:.1f} times the last" if last else ""
        print(f"{subjects:6} subjects: {seconds:.2f} CPU seconds for 190 iterations{ratio}")
        last = seconds


def coverage(studies: int = 40) -> None:
    rows = []
    for seed in range(studies):
        fit = fit_simulated(simulate(150, seed), chains=2, warmup=250, draws=500)
        effect, true = fit.effect("treated"), truth(fit.grid)[1]
        inside = [(low <= true) & (true <= high) for low, high in (effect.interval(), effect.band())]
        rows.append([inside[0].mean(), inside[1].all()])
    pointwise, band = np.mean(rows, axis=0)
    print(f"coverage of the effect in {studies} studies: intervals {pointwise:.1%}, bands {band:.0%}")


if __name__ == "__main__":
    fit_simulated(simulate(20, 0), chains=1, warmup=1, draws=1)  # compile
    for name in sys.argv[1:] or ["cd4", "scaling", "coverage"]:
        {"cd4": cd4, "scaling": scaling, "coverage": coverage}[name]()
