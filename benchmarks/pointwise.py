"""The models at points on real curves: python benchmarks/pointwise.py [lme4] [real] [scaling]

lme4 compares both lick fits with lmer and glmer at each point, and draws docs/pointwise.png.
"""

# ruff: noqa: B023 (each lambda is called at once)

import sys
import tracemalloc
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import wavefmm as wf
from common import cpu_seconds, real_data
from peers import run_r

LICK = {"photometry ~ lick + session + (lick|id)": "gaussian", "lick ~ session + (1|id)": "binomial"}
OTHERS = {
    "emotion.csv.gz": ('EMG ~ ff(EEG, limits="s<=t") + (1|subject)', "gaussian"),
    "nhanes_days.csv.gz": ("count ~ 1 + (1|id)", "negative_binomial"),
}


def looped(formula: str, likelihood: str, table: pd.DataFrame) -> dict:
    call = f"lmer({formula}, d)" if likelihood == "gaussian" else f"glmer({formula}, d, binomial)"
    code = f"""suppressMessages(library(lme4)); found <- list()
    seconds <- cpu(for (t in 1:43) {{ d$photometry <- Y[, t]; d$lick <- Y[, 43 + t]; found[[t]] <- {call} }})
    list(seconds = seconds, beta = sapply(found, fixef), se = sapply(found, function(m)
    sqrt(diag(vcov(m)))))"""
    return run_r(code, table[["id", "session"]], table.filter(regex="^(photometry|lick)_").to_numpy())


def against_lme4() -> None:
    from matplotlib import pyplot

    table = pd.read_csv(real_data("lick.csv.gz"))
    figure, panels = pyplot.subplots(2, 2, figsize=(9, 5.5), layout="constrained")
    for (formula, likelihood), axes in zip(LICK.items(), panels, strict=True):
        fits, options = [], {"likelihood": likelihood, "errors": "model", "seed": 1, "threads": 1}
        flat = wf.fit(formula, table, transform="identity", prior="flat", **options)
        ours = cpu_seconds(lambda: fits.append(wf.fit(formula, table, **options)))
        theirs = looped(formula, likelihood, table)
        print(f"{formula}: {ours / theirs['seconds']:.2f} of lme4's {theirs['seconds']:.1f} CPU s")
        print(f"  R-hat {fits[0].diagnostics()['rhat'].max():.3f}")
        rows = list(zip(flat.effect_names, np.array(theirs["beta"]), np.array(theirs["se"]), strict=True))
        for name, beta, se in rows:
            unshrunken = flat.effect(name)
            gap, ratio = (
                np.abs(unshrunken.mean() - beta) / se,
                np.quantile(unshrunken.sd() / se, [0, 0.5, 1]).round(2),
            )
            print(f"  {name}: off by at most {gap.max():.2f} se; sd over se (least, median, most) {ratio}")
        for (name, beta, se), panel in zip(rows[-2:], axes, strict=True):
            fits[0].effect(name).plot(panel, shade=False).set_title(f"{formula.split()[0]}: {name}")
            panel.errorbar(flat.grid, beta, 1.96 * se, fmt=".", color="black", linewidth=0.6, label="lme4")
    for panel in panels.flat:
        panel.legend(fontsize="x-small", frameon=False).set_visible(panel is panels[0, 0])
    figure.savefig(Path(__file__).parents[1] / "docs" / "pointwise.png", dpi=90)


def real() -> None:
    for name, (formula, likelihood) in OTHERS.items():
        fits, table = [], pd.read_csv(real_data(name))
        seconds = cpu_seconds(lambda: fits.append(wf.fit(formula, table, likelihood=likelihood, seed=1)))
        print(
            fits[0].summary(),
            fits[0].diagnostics(2000)[["rhat", "ess_bulk"]],
            f"{seconds:.0f} CPU s",
            sep="\n",
        )


def scaling() -> None:
    """The lick data, with each mouse copied as nine new ones."""
    table = pd.read_csv(real_data("lick.csv.gz"))
    larger = pd.concat([table.assign(id=table["id"] + f" {copy}") for copy in range(10)])
    for formula, likelihood in LICK.items():
        costs = []
        for data in (table, table, larger):  # the first run compiles
            options = {"likelihood": likelihood, "errors": "model", "seed": 1, "threads": 1}
            seconds = cpu_seconds(lambda: wf.fit(formula, data, **options))
            tracemalloc.start()
            wf.fit(formula, data, warmup=0, chains=1, **options)
            costs.append((seconds, tracemalloc.get_traced_memory()[1]))
            tracemalloc.stop()
        time, memory = np.divide(costs[2], costs[1])
        print(f"{formula}: ten times the subjects take {time:.1f} times the time, {memory:.1f} the memory")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    studies = {"lme4": against_lme4, "real": real, "scaling": scaling}
    for name in sys.argv[1:] or studies:
        studies[name]()
