"""The direct fit: its agreement with the sampler, its speed, and its errors in repeated measures.

Usage: python benchmarks/direct.py [volumes agreement real repeated start summary million cluster]
"""

import itertools
import os
import subprocess
import sys
import tempfile
import time
import warnings
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

import wavefmm as wf
from common import cpu_seconds, peak_gigabytes, real_data

REAL = {
    "colon": ("colon.csv", "y", "diet * factor(time) + (1|rat)"),
    "lick": ("lick.csv.gz", "photometry", "session + (session|id)"),
    "words": ("erp_words.csv.gz", "Cz", "freq + length + (1|subject) + (1|item)"),
    "words, slopes": ("erp_words.csv.gz", "Cz", "freq + (freq|subject) + (1|item)"),
}
LIBRARIES = "import numpy, scipy.linalg, scipy.sparse, scipy.special, pandas, patsy, pywt"
SMALL_FIT = (
    "import sys, wavefmm as wf; crypts = wf.datasets.simulate_crypts(1, crypts=4, points=64); "
    "wf.fit('y ~ diet + (1|rat)', crypts).summary(); assert 'numba' not in sys.modules"
)


def rough_curves(rng: np.random.Generator, count: int, points: int = 64) -> np.ndarray:
    """Simulated: a random walk, with white noise on top."""
    steps = rng.normal(size=(2, count, points))
    return steps[0].cumsum(axis=1) / np.sqrt(points / 2) + 0.5 * steps[1]


def distance(formula: str, data: Any, **options: Any) -> str:
    """Return the largest root mean square shift of an effect, and the range of the ratio of sds."""
    direct, sampled = (
        wf.fit(formula, data, method=method, errors="model", seed=1, **options)
        for method in ("direct", "mcmc")
    )
    pairs = [(direct.effect(name), sampled.effect(name)) for name in sampled.effect_names]
    shift = max(
        np.sqrt(np.mean(((ours.mean() - theirs.mean()) / theirs.sd()) ** 2)) for ours, theirs in pairs
    )
    low, high = np.quantile([ours.sd() / theirs.sd() for ours, theirs in pairs], [0.05, 0.95])
    return f"shift {shift:.2f} sd, ratio of sds {low:.2f} to {high:.2f}"


def simulated_models(subjects: int) -> Iterator[tuple[str, Any, dict[str, Any]]]:
    rng = np.random.default_rng(subjects)
    subject = np.repeat(np.arange(subjects), rng.integers(2, 9, subjects))
    count = len(subject)
    data: dict[str, Any] = {
        "id": subject,
        "arm": subject % 2,
        "site": subject // 4,
        "x": rng.normal(size=count),
    }
    data |= {"z": data["x"] + 0.5 * rng.normal(size=count), "rater": rng.integers(0, 8, count)}
    data |= {"dose": rng.choice(list("abcd"), count), "w": rng.uniform(0.2, 3, count)}
    bump = np.exp(-0.5 * ((np.arange(64) - 30) / 3) ** 2)
    plain = rough_curves(rng, count) + np.outer(data["arm"] + 0.3 * data["x"], bump)
    data["y"] = plain + rough_curves(rng, subjects)[subject] + 0.5 * rough_curves(rng, 8)[data["rater"]]
    yield "arm * dose", data | {"y": plain}, {}
    yield "x + z", data | {"y": plain}, {}
    yield "arm + x + (1|id)", data, {}
    yield "arm + x + (1|id)", data, {"weights": "w"}
    yield "arm + x + (1|id)", data, {"likelihood": wf.Gaussian(by="arm")}
    yield "arm + x + (1|id)", data, {"prior": wf.SpikeSlab("normal", "empirical")}
    yield "arm + x + (1|id)", data, {"prior": wf.SpikeSlab("laplace")}
    yield "arm + x + (x|id)", data, {}
    yield "arm + x + (1|id) + (1|rater)", data, {}
    if subjects >= 20:
        yield "arm + x + (1|site/id)", data, {}


def agreement() -> None:
    for subjects in (8, 40):
        for terms, data, options in simulated_models(subjects):
            print(
                f"{subjects} subjects, {terms} {options or ''}: {distance(f'y ~ {terms}', data, **options)}"
            )


def lme4_seconds(path: Path, response: str, terms: str) -> float:
    code = f"""suppressMessages(library(lme4)); d <- read.csv(commandArgs(TRUE))
    each <- function(k) vcov(lmer(d[[k]] ~ {terms}, d))
    cat(system.time(lapply(grep("^{response}[_.]", names(d)), each))[[1]])"""
    return float(subprocess.run(["Rscript", "-e", code, path], capture_output=True, check=True).stdout)


def to_regions(formula: str, data: Any, **options: Any) -> pd.DataFrame:
    fit = wf.fit(formula, data, seed=1, **options)
    return fit.effect(fit.effect_names[1]).regions()


def real() -> None:
    """The time is that of a fit and one effect's regions."""
    for name, (file, response, terms) in REAL.items():
        formula = f"{response} ~ {terms}"
        table = pd.read_csv(real_data(file))
        model, checked = (
            cpu_seconds(partial(to_regions, formula, table, errors=errors, threads=1), 3)
            for errors in ("model", "auto")
        )
        speed = lme4_seconds(real_data(file), response, terms) / model
        print(
            f"{name}: {distance(formula, table)}; {model:.2f} s, {speed:.0f} times as fast as lme4; ", end=""
        )
        print(f"{checked:.2f} s with its errors checked", flush=True)


def factorial(levels: tuple[int, ...], subjects: int, points: int, seed: int) -> tuple[str, dict[str, Any]]:
    """Simulated repeated measures with no effect. Odd seeds have no interactions with the subject."""
    rng = np.random.default_rng(seed)
    names = list("ABC"[: len(levels)])
    table = pd.DataFrame(itertools.product(*map(range, (subjects, *levels))), columns=["id", *names])
    y = rough_curves(rng, len(table), points)
    for size in range(1 if seed % 2 else len(names)):
        for factors in itertools.combinations(names, size):
            cell = table.groupby(["id", *factors]).ngroup().to_numpy()
            y += rough_curves(rng, cell.max() + 1, points)[cell] / (1 + size)
    crossed = " * ".join(names)
    data = {name: table[name].astype(str).to_numpy() for name in table} | {"y": y}
    return f"y ~ {crossed} + Error(id/({crossed}))", data


def main_effect_sd(fit: wf.Fit, data: dict[str, Any], subjects: int) -> float:
    """Return the sd of the difference of A's first two means, over that of its paired t test's posterior."""
    means = data["y"].reshape(subjects, len(set(data["A"])), -1, data["y"].shape[1]).mean(axis=2)
    variance = (means[:, 1] - means[:, 0]).var(axis=0, ddof=1) / subjects * (subjects - 1) / (subjects - 3)
    ours = next(iter(fit.pairs("A").values())).sd() ** 2
    return float(np.sqrt(ours.mean() / variance.mean()))


def repeated(studies: int = 200) -> None:
    for levels, subjects, points in (((4, 5), 12, 256), ((2, 2, 2), 15, 819)):
        formula, data = factorial(levels, subjects, points, 0)

        def analyse(method: str, formula: str = formula, data: Any = data) -> None:
            wf.fit(formula, data, method=method, seed=1, threads=1).anova()

        direct, sampled = (cpu_seconds(partial(analyse, method)) for method in ("direct", "mcmc"))
        print(
            f"{levels}: fit and anova() in {direct:.1f} s, {sampled / direct:.1f} times as fast as sampling"
        )
        found = []
        for seed in range(studies):
            formula, data = factorial(levels, 8, 32, seed)
            found.append(wf.fit(formula, data, chains=2, draws=500, seed=seed).anova()["p_value"] < 0.05)
        print(f"  false findings with 8 subjects: {pd.DataFrame(found).mean().round(3).to_dict()}")
        for seed in (0, 1):
            studied = (factorial(levels, 8, 32, seed + 2 * number) for number in range(10))
            sds = [main_effect_sd(wf.fit(*study, prior="flat", seed=1), study[1], 8) for study in studied]
            print(f"  sd over the t test's, with{'out' * seed} interactions: {np.mean(sds):.2f}", flush=True)


def start() -> None:
    """Bytecode is kept, as it is in an installed package."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}

    def seconds(code: str) -> float:
        before = os.times()
        subprocess.run([sys.executable, "-c", code], env=environment | {"NUMBA_CACHE_DIR": cache}, check=True)
        return sum(os.times()[2:4]) - sum(before[2:4])

    with tempfile.TemporaryDirectory() as cache:
        first = seconds(SMALL_FIT)
        later, floor = np.median([[seconds(SMALL_FIT), seconds(LIBRARIES)] for _ in range(7)], axis=0)
    print(
        f"Import, fit and summary: {first / floor:.1f} times the libraries' {floor:.2f} s at first, ", end=""
    )
    print(f"and {later / floor:.1f} times later")


def summary() -> None:
    table = pd.read_csv(real_data("colon.csv"))
    with tempfile.TemporaryDirectory() as folder:
        for method in ("direct", "mcmc", "direct", "mcmc"):  # the first two load the code
            fit = wf.fit(f"y ~ {REAL['colon'][2]}", table, method=method, seed=1)
            seconds = cpu_seconds(fit.summary), cpu_seconds(partial(fit.report, Path(folder) / "report.html"))
            print(f"{method}: summary {seconds[0]:.1f} s, and then the report {seconds[1]:.1f} s")


def simulated_volumes(count: int, side: int, file: Path | None = None) -> dict[str, Any]:
    """A cube in one corner is higher in every other subject, who has two scans."""
    rng = np.random.default_rng(0)
    shape = count, side, side, side
    y = np.lib.format.open_memmap(file, "w+", float, shape) if file else np.empty(shape)
    subject = np.arange(count) // 2
    for number in range(count // 2):
        y[subject == number] = rng.normal(size=(2, *shape[1:])) + 0.5 * rng.normal(size=shape[1:])
        y[subject == number, : side // 4, : side // 4, : side // 4] += number % 2
    return {"y": y, "group": subject % 2, "subject": subject}


def volumes() -> None:
    formula = "y ~ group + (1|subject)"
    data = simulated_volumes(100, 64)
    rng = np.random.default_rng(0)
    floor = 20 * cpu_seconds(lambda: [rng.standard_normal(64**3) for _ in range(50)])
    began = time.process_time()
    fit = wf.fit(formula, data, seed=1)
    fit.effect("group").regions()
    seconds = time.process_time() - began
    with tempfile.TemporaryDirectory() as folder:
        size = fit.save(Path(folder) / "fit.wavefmm").stat().st_size / data["y"].nbytes
    print(f"100 x 64^3: {seconds:.0f} s, {seconds / floor:.0f} times 1,000 normals a voxel; ", end="")
    print(f"{peak_gigabytes():.1f} GB; saved, {size:.1f} times the data", flush=True)
    small, more = (
        cpu_seconds(partial(to_regions, formula, simulated_volumes(count, 30), draws=250))
        for count in (100, 1000)
    )
    print(
        f"9.7 times the voxels take {seconds / small:.1f} times as long; 10 times the subjects, "
        f"{more / small:.1f}"
    )


def million(workers: int = 0) -> None:
    """Run each in a process of its own, so that the peak is its own."""
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        file = Path(folder) / "y.npy"
        data = simulated_volumes(100, 100, file)
        data["y"] = np.load(file, mmap_mode="r")
        client = None
        if workers:
            from distributed import Client

            client = stack.enter_context(
                Client(n_workers=workers, threads_per_worker=1, dashboard_address=None)
            )
        began = time.process_time()
        regions = to_regions("y ~ group + (1|subject)", data, store=Path(folder) / "store", client=client)
        seconds = time.process_time() - began
        peaks = [peak_gigabytes()]
        if client:
            seconds += sum(client.run(time.process_time).values())
            peaks += client.run(peak_gigabytes).values()
    print(f"A million voxels, {workers} workers: {seconds:.0f} s; peaks {np.round(peaks, 1)} GB; ", end="")
    print(f"{regions['points'].sum():,} voxels flagged, where {25**3:,} differ")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    parts = {part.__name__: part for part in (volumes, agreement, real, repeated, start, summary)}
    for chosen in sys.argv[1:] or parts:
        (parts | {"million": million, "cluster": partial(million, 2)})[chosen]()
