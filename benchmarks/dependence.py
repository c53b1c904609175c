"""Is the stated uncertainty right on real curves, and on simulated studies that borrow their noise?

python benchmarks/dependence.py [real] [growth] [few] [designs] [gaps] [limits]
"""

import sys
import warnings
from collections.abc import Iterator

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd

import wavefmm as wf
from common import real_data
from peers import run_r

SHORT = {"chains": 2, "draws": 400, "threads": 1, "progress": False}
_REFERENCE = """suppressMessages(library(lme4)); t(apply(Y, 2, function(y) {{
    d$y <- y; m <- suppressWarnings(suppressMessages({fitter}({formula}, d)))
    u <- if (inherits(m, "lm")) 0 else sum((getME(m, "Lambdat") %*% getME(m, "Zt"))^2) / nobs(m)
    c(sqrt(diag(as.matrix(vcov(m)))), u / (1 + u)) }}))"""


def studies() -> Iterator[tuple[str, str, pd.DataFrame, np.ndarray]]:
    growth, lick = pd.read_csv(real_data("growth.csv")), pd.read_csv(real_data("lick.csv.gz"))
    dti, plantar = pd.DataFrame(wf.read(real_data("dti.RData"))), np.load(real_data("plantar2d.npz"))
    yield "growth", "y ~ sex", growth[["sex"]], growth.filter(regex="^y_").to_numpy()
    table = dti[["case", "ID"]].assign(sex=dti["sex"].astype(str))
    yield "dti", "y ~ sex + case + (1|ID)", table, dti.filter(regex="^cca").to_numpy()
    curves = lick.filter(regex="^photometry").to_numpy()
    yield "lick", "y ~ session + (session|id)", lick[["session", "id"]], curves
    yield "plantar", "y ~ group", pd.DataFrame({"group": plantar["group"]}), plantar["Y"]


def real() -> None:
    """With Flat(): the sd over the standard error of lm or lme4 at each point; and the shares."""
    rows, (figure, axes) = [], plt.subplots(1, 4, figsize=(13, 3), layout="constrained")
    for ax, (name, formula, table, y) in zip(axes, studies(), strict=True):
        flat = y.reshape(len(y), -1)
        varies, fitter = np.nanstd(flat, axis=0) > 0, "lmer" if "|" in formula else "lm"
        code = _REFERENCE.format(fitter=fitter, formula=formula)
        reference = np.array(run_r(code, table, np.c_[flat[:, varies], flat[:, varies].mean(axis=1)]))
        order = np.arange(varies.sum()) if y.ndim == 2 else np.argsort(reference[:-1, -2])
        ax.plot(reference[:-1, -2][order], color="0.75", linewidth=5, label=fitter)
        for dependence in (True, False):
            fit = wf.fit(formula, {**table, "y": y}, prior="flat", dependence=dependence, seed=1)
            draws = [fit.effect(n).draws.reshape(-1, len(varies))[:, varies] for n in fit.effect_names]
            ratios = np.array(
                [np.append(chain_draws.std(axis=0), chain_draws.mean(axis=1).std()) for chain_draws in draws]
            )
            ax.plot(ratios[-1, :-1][order], linewidth=1, label=f"dependence={dependence}")
            ratios /= reference[:, :-1].T
            shares = 1 - fit.variance_share().mean().ravel()[varies]
            within = ((ratios[:, :-1] >= 0.85) & (ratios[:, :-1] <= 1.3)).mean(axis=1).min()
            spread = *np.quantile(ratios[:, :-1], [0.05, 0.95]), ratios[:, -1].min(), ratios[:, -1].max()
            rows.append((name, dependence, within, *spread, np.abs(shares - reference[:-1, -1]).max()))
        ax.set(title=f"{name}: {fit.effect_names[-1]}", yscale="linear" if y.ndim == 2 else "log")
        ax.set(xlabel="point" if y.ndim == 2 else "pixel, by standard error")
    axes[0].set(ylabel="sd")
    axes[0].legend(frameon=False)
    figure.savefig("standard-errors.png", dpi=90)
    columns = ["data", "dependence", "in 0.85 to 1.3", "5%", "95%", "average: least", "most", "share off by"]
    print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))


def growth() -> None:
    """Default predictions of the Berkeley growth curves, beside the real ones."""
    table = pd.read_csv(real_data("growth.csv"))
    y, (figure, axes) = (
        table.filter(regex="^y_").to_numpy(),
        plt.subplots(2, 3, figsize=(11, 6), sharey="row"),
    )
    shown = {"real boys": y[table.sex == "M"][:20]}
    for dependence in (True, False):
        fit = wf.fit("y ~ sex", table, dependence=dependence, seed=1)
        lower, upper = fit.predict(table).interval()
        print(f"dependence={dependence}: 95% intervals hold {((lower <= y) & (y <= upper)).mean():.3f}")
        shown[f"predicted, dependence={dependence}"] = fit.predict({"sex": "M"})[0].draws[0, :20]
    for column, (title, curves) in zip(axes.T, shown.items(), strict=True):
        column[0].plot(fit.grid, curves.T, color="C0", linewidth=0.6)
        column[1].plot(fit.grid[1:], (np.diff(curves) / np.diff(fit.grid)).T, color="C0", linewidth=0.6)
        column[0].set(title=title)
        column[1].set(xlabel="age")
    axes[0, 0].set(ylabel="height (cm)")
    axes[1, 0].set(ylabel="growth (cm a year)")
    figure.savefig("growth.png", dpi=80)


def noises() -> dict[str, np.ndarray]:
    """Real curves about their mean, scaled so that normal weights on them give their covariance."""
    found = {name: y[~np.isnan(y).reshape(len(y), -1).any(axis=1)] for name, _, _, y in studies()}
    found = {name: (y - y.mean(axis=0))[:: -(-len(y) // 400)] for name, y in found.items()}
    return {name: y / np.sqrt(len(y)) for name, y in found.items()} | {"white": np.eye(200)}


def null_study(noise: np.ndarray, visits: np.ndarray, seed: int, df: float = np.inf) -> dict[str, np.ndarray]:
    """Subjects and residuals both have this noise. With ``df``, whole curves have heavy tails."""
    rng, subject = np.random.default_rng(seed), np.repeat(np.arange(len(visits)), visits)
    weights = 0.7 * rng.normal(size=(len(subject), len(noise)))
    if np.isfinite(df):
        weights /= np.sqrt(rng.chisquare(df, (len(subject), 1)) / df)
    weights += rng.normal(size=(len(visits), len(noise)))[subject]
    x = rng.normal(size=len(subject)) + rng.normal(size=len(visits))[subject]
    return {"y": np.tensordot(weights, noise, 1), "subject": subject, "arm": subject % 2, "x": x}


def few(repeats: int = 200) -> None:
    """Null effects flagged at 0.05 by test(), and by the band, with 6 subjects of 4 curves."""
    for name, noise in noises().items():
        for prior in ("spikeslab", "flat") if noise.ndim == 2 else ():
            found = []
            for seed in range(repeats):
                fit = wf.fit(
                    "y ~ arm + (1|subject)",
                    null_study(noise, np.full(6, 4), seed),
                    prior=prior,
                    seed=seed,
                    **SHORT,
                )
                found.append([fit.test("arm").nonzero, len(fit.effect("arm").regions()) > 0])
            print(f"{name:8} {prior:10}", np.mean(found, axis=0), flush=True)


def designs(repeats: int = 40) -> None:
    """20 subjects with 1 to 6 curves. Coverage of null effects between and within subjects, and tests."""
    rows, named = [], noises()
    cases = [(name, "gaussian") for name in ("growth", "lick", "plantar")]
    for name, likelihood in cases + [
        (name, robust) for name in ("growth", "lick") for robust in ("student", "neg")
    ]:
        for seed in range(repeats):
            data = null_study(
                named[name], 1 + np.arange(20) // 2 % 6, seed, np.inf if likelihood == "gaussian" else 4
            )
            fit = wf.fit("y ~ arm + x + (1|subject)", data, likelihood=likelihood, seed=seed, **SHORT)
            for effect in ("arm", "x"):
                curve = fit.effect(effect)
                (lower, upper), (low, high) = curve.interval(), curve.average().interval()
                held = ((lower <= 0) & (upper >= 0))[curve.sd() > 0].mean()
                rows.append((name, likelihood, held, low <= 0 <= high, fit.test(effect).nonzero))
    table = pd.DataFrame(rows, columns=["noise", "likelihood", "points", "average", "flagged"])
    print(table.groupby(["noise", "likelihood"], sort=False).mean().round(3))


def gaps() -> None:
    """A quarter of every seventh curve is hidden and imputed; and a fifth of the curves are held out."""
    rng, rows = np.random.default_rng(0), []
    for name, formula, table, y in list(studies())[:2]:
        complete = ~np.isnan(y).any(axis=1)
        table, y, hidden = table[complete], y[complete], np.zeros(y[complete].shape, dtype=bool)
        for row in range(0, len(y), 7):
            hidden[row, (start := rng.integers(3 * y.shape[1] // 4)) : start + y.shape[1] // 4] = True
        held = np.arange(len(y)) % 5 == 0
        for options in ({}, {"dependence": False}, {"likelihood": "student"}):
            fit = wf.fit(formula, {**table, "y": np.where(hidden, np.nan, y)}, seed=1, **SHORT, **options)
            curves = [fit.imputed(row) for row in range(0, len(y), 7)]
            mean, lower, upper = (
                np.array(column)[hidden[::7]]
                for column in zip(*((c.mean(), *c.interval()) for c in curves), strict=True)
            )
            fit = wf.fit(formula, {**table[~held], "y": y[~held]}, seed=1, **SHORT, **options)
            scores = fit.log_density({**table[held], "y": y[held]}).mean(), fit.loo().elpd_loo / (~held).sum()
            covered = np.mean((lower <= y[hidden]) & (y[hidden] <= upper))
            rows.append((name, str(options), np.sqrt(np.mean((mean - y[hidden]) ** 2)), covered, *scores))
    columns = ["data", "options", "imputation error", "covered", "log density a curve", "loo a curve"]
    print(pd.DataFrame(rows, columns=columns).round(3).to_string(index=False))


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or ["real", "growth", "few", "designs", "gaps"]:
        print(f"\n{name}: {globals()[name].__doc__}", flush=True)
        globals()[name]()
