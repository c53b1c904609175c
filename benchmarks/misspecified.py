"""False findings when the formula leaves something out, with the model's errors and with the default.

Usage: python benchmarks/misspecified.py [simulated words discoveries cost] [studies]
"""

import sys
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import wavefmm as wf
from common import cpu_seconds, real_data
from whole_curves import noise

Study = tuple[str, dict[str, Any]]


def trials(rng: np.random.Generator, subjects: int = 20, slope: float = 0.5) -> Study:
    """Subjects differ in their response to x."""
    subject = np.repeat(np.arange(subjects), 20)
    x = np.arange(len(subject)) % 2
    y = noise(rng, subjects)[subject] + noise(rng, len(x))
    y += slope * (x[:, None] - 0.5) * noise(rng, subjects)[subject]
    return "y ~ x + (1|subject)", {"y": y, "x": x, "subject": subject}


def nested(rng: np.random.Generator, slope: float = 0.7) -> Study:
    """Twelve sites differ in the effect of x, which varies between their subjects."""
    subject = np.repeat(np.arange(96), 3)
    site = subject // 8
    x = subject % 2
    y = noise(rng, 12)[site] + 0.7 * noise(rng, 96)[subject] + 0.7 * noise(rng, len(x))
    y += slope * (x[:, None] - 0.5) * noise(rng, 12)[site]
    return "y ~ x + (1|site/subject)", {"y": y, "x": x, "subject": subject, "site": site}


def crossed(rng: np.random.Generator, slope: float = 0.7) -> Study:
    """Subjects differ in their response to a property of the items."""
    subject, item = np.divmod(np.arange(20 * 30), 30)
    x = item % 2
    y = noise(rng, 20)[subject] + 0.3 * noise(rng, 30)[item] + noise(rng, len(x))
    y += slope * (x[:, None] - 0.5) * noise(rng, 20)[subject]
    return "y ~ x + (1|subject) + (1|item)", {"y": y, "x": x, "subject": subject, "item": item}


def patients(rng: np.random.Generator) -> Study:
    """Eight patients vary twice as much as 24 controls."""
    subject = np.repeat(np.arange(32), 3)
    x = 1 * (subject < 8)
    y = (noise(rng, 32)[subject] + 0.6 * noise(rng, len(x))) * (1 + x[:, None])
    return "y ~ x + (1|subject)", {"y": y, "x": x, "subject": subject}


def findings(name: str, simulate: Callable[[np.random.Generator], Study], studies: int) -> None:
    rows = []
    for seed in range(5000, 5000 + studies):
        formula, data = simulate(np.random.default_rng(seed))
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            fits = [
                wf.fit(formula, data, errors=errors, chains=2, draws=400, seed=seed)
                for errors in ("model", "auto")
            ]
        warned = any(each.category is wf.ModelWarning and " of x" in str(each.message) for each in caught)
        rows.append([*(fit.test("x").nonzero for fit in fits), warned])
    model, default, warned_share = np.mean(rows, axis=0)
    print(
        f"{name}: flagged {model:.3f} by the model, {default:.3f} by default; warned {warned_share:.2f}",
        flush=True,
    )


def simulated(studies: int) -> None:
    kinds = {
        "20 subjects": trials,
        "8 subjects": partial(trials, subjects=8),
        "nested": nested,
        "crossed": crossed,
    }
    for name, simulate in kinds.items():
        findings(f"{name}, a slope left out", simulate, studies)
        findings(f"{name}, right", partial(simulate, slope=0.0), studies)
    findings("unequal groups", patients, studies)


def words(studies: int) -> None:
    """Real EEG. Each subject's words are split by frequency, and which half is called 1 is left to chance."""
    table = pd.read_csv(real_data("erp_words.csv.gz"))
    data = {"y": table.filter(regex="^Cz").to_numpy(), "subject": table["subject"], "item": table["item"]}
    subject, item = (pd.factorize(table[name])[0] for name in ("subject", "item"))
    frequent = (table["freq"] > table["freq"].median()).to_numpy()
    labels: dict[str, Callable[[np.random.Generator], np.ndarray]] = {
        "subjects": lambda rng: rng.permutation(subject.max() + 1)[subject] % 2,
        "items": lambda rng: rng.permutation(item.max() + 1)[item] % 2,
        "halves of each subject's words": lambda rng: (
            1 * (frequent ^ (rng.random(subject.max() + 1) < 0.5)[subject])
        ),
    }
    for name, label in labels.items():

        def study(rng: np.random.Generator, label: Any = label) -> Study:
            return "y ~ x + (1|subject) + (1|item)", data | {"x": label(rng)}

        findings(f"words, random labels on {name}", study, studies)


def discoveries(studies: int) -> None:
    """The realised false discovery rate at 0.10, for a delta of one standard error."""
    for name in ("an image", "a family of three pairs"):
        rates = []
        for seed in range(studies // 2):
            rng = np.random.default_rng(seed)
            image = name == "an image"
            group = np.arange(40) % 2 if image else np.arange(60) % 3
            effect = np.zeros((24, 24) if image else 32)
            effect[8:14] = 1.2
            y = rng.normal(size=(len(group), 24, 24)) if image else noise(rng, len(group))
            fit = wf.fit(
                "y ~ g",
                {"y": y + np.multiply.outer(group == 1, effect), "g": group.astype(str)},
                draws=250,
                seed=seed,
            )
            row = []
            for rule in ("screened", "posterior"):
                if image:
                    flagged = fit.effect("g").discoveries(0.32, rule=rule).flagged
                    row.append((flagged & (effect == 0)).sum() / max(flagged.sum(), 1))
                else:
                    found = fit.pairs("g").regions(delta=0.32, rule=rule)
                    true = np.maximum(np.minimum(found["end"], 13) - np.maximum(found["start"], 8) + 1, 0)
                    true *= found.iloc[:, 0].astype(str).str.contains("1")
                    row.append(1 - true.sum() / found["points"].sum() if len(found) else 0)
            rates.append(row)
        print(f"{name}: {np.mean(rates, axis=0).round(2)} by default, and by the paper's rule", flush=True)


def cost(_: int) -> None:
    table = pd.read_csv(real_data("colon.csv"))
    for method, repeats in (("direct", 15), ("mcmc", 4)):
        fit = partial(wf.fit, "y ~ diet * factor(time) + (1|rat)", table, method=method, seed=1, threads=1)
        model, default = (cpu_seconds(partial(fit, errors=errors), repeats) for errors in ("model", "auto"))
        print(f"colon, {method}: the check adds {default / model - 1:.0%} to {model:.2f} s")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    count = next((int(word) for word in sys.argv[1:] if word.isdigit()), 200)
    parts = {part.__name__: part for part in (simulated, words, discoveries, cost)}
    for chosen in [word for word in sys.argv[1:] if not word.isdigit()] or parts:
        parts[chosen](count)
