"""Memory and time of fits from disk and on Dask, on simulated data.

usage: python benchmarks/scaling.py [memory] [grid] [workers] [cluster] [volumes]

With no word, all five run. They write up to 15 GB in the temporary folder (TMPDIR), and delete it.
"workers" needs two idle cores. Linux or macOS.
"""

import os
import sys
import tempfile
import time
import warnings
from collections.abc import Callable, Iterator
from concurrent.futures import ProcessPoolExecutor
from contextlib import contextmanager
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

import wavefmm as wf
from common import peak_gigabytes
from wavefmm.storage import hierarchy

FORMULA = "y ~ group + (1|subject)"
FEW = {"chains": 2, "warmup": 100, "draws": 100, "seed": 1}
VISITS = 4

warnings.simplefilter("ignore", wf.ConvergenceWarning)


def bump(shape: tuple[int, ...]) -> np.ndarray:
    places = np.meshgrid(*(np.linspace(0, 1, length) for length in shape), indexing="ij", sparse=True)
    return np.exp(-sum((place - 0.4) ** 2 for place in places) / 0.01)


def simulate(file: Path, curves: int, shape: tuple[int, ...], height: float = 1.0) -> Path:
    """Write an NPY file a subject at a time. Every other subject is higher by ``height`` times `bump`."""
    rng, effect = np.random.default_rng(0), height * bump(shape)
    with file.open("wb") as out:
        header = {"descr": "<f8", "fortran_order": False, "shape": (curves, *shape)}
        np.lib.format.write_array_header_1_0(out, header)
        for subject in range(curves // VISITS):
            volume = subject % 2 * effect + 0.5 * rng.standard_normal(shape)
            (volume + rng.standard_normal((VISITS, *shape))).tofile(out)
    return file


def study(file: Path) -> dict[str, Any]:
    values = np.load(file, mmap_mode="r")
    subject = np.arange(len(values)) // VISITS
    return {"y": values, "subject": subject, "group": np.where(subject % 2, "b", "a")}


@contextmanager
def scratch() -> Iterator[Path]:
    with tempfile.TemporaryDirectory(prefix="wavefmm-scaling-") as folder:
        yield Path(folder)


def timed(work: Callable[..., Any], *arguments: Any, **options: Any) -> tuple[Any, float, float]:
    """Return the result, and the seconds on the clock and of CPU."""
    wall, cpu = time.perf_counter(), time.process_time()
    result = work(*arguments, **options)
    return result, time.perf_counter() - wall, time.process_time() - cpu


def warm_up() -> None:
    """Load the kernels."""
    subject = np.arange(40) // VISITS
    data = {"y": np.random.default_rng(0).normal(size=(40, 64)), "subject": subject, "group": subject % 2}
    wf.fit(FORMULA, data, **FEW).summary()


def fit_and_summarise(file: Path, store: Path) -> None:
    fit, seconds, _ = timed(wf.fit, FORMULA, study(file), **FEW, store=store)
    print(f"  fit: {seconds:.0f} s, peak {peak_gigabytes():.2f} GB")
    start, effect = time.perf_counter(), fit.effect("group")
    summary, (lower, upper), regions = fit.summary(), effect.band(), effect.regions(delta=0.5)
    effect.interval()
    print(
        f"  summary, bands and regions: {time.perf_counter() - start:.0f} s, peak {peak_gigabytes():.2f} GB"
    )
    truth = bump(lower.shape)
    print(f"  the band holds the true effect at {np.mean((lower <= truth) & (truth <= upper)):.2%} of points")
    print(f"  {regions['points'].sum():,} points flagged above 0.5, and {(truth > 0.5).sum():,} truly are")
    print(f"  sd of subjects (0.5) and residuals (1): {summary.variation['sd'].round(3).tolist()}")


def memory() -> None:
    """Each fit has a process of its own, so that the peak is its own, mapped pages included."""
    with scratch() as folder:
        file = simulate(folder / "y.npy", 2000, (512, 512))
        print(f"2,000 images of 512 x 512, {file.stat().st_size / 1e9:.2f} GB, {FEW}", flush=True)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            pool.submit(fit_and_summarise, file, folder / "store").result()
        sizes = [path.stat().st_size for path in (folder / "store").rglob("*") if path.is_file()]
        print(f"  store: {sum(sizes) / 1e9:.1f} GB in {len(sizes):,} files")


def grid() -> None:
    warm_up()
    print(f"400 curves from a memory map, fitted into a store on one thread and summarised, {FEW}")
    sizes, times = (20_000, 50_000, 100_000, 200_000), []
    for points in sizes:
        with scratch() as folder:
            data = study(simulate(folder / "y.npy", 400, (points,)))
            fit, wall, cpu = timed(wf.fit, FORMULA, data, **FEW, threads=1, store=folder / "store")
            _, more_wall, more_cpu = timed(fit.summary)
        times.append(cpu + more_cpu)
        each = 1e3 * times[-1] / points
        print(
            f"  {points:>7,} points: {wall + more_wall:.1f} s, {times[-1]:.1f} s of CPU, {each:.3f} ms each"
        )
    slope = np.polyfit(np.log(sizes), np.log(times), 1)[0]
    print(f"  ten times the points take {times[-1] / times[0]:.1f} times the CPU; log-log slope {slope:.2f}")


def workers() -> None:
    from distributed import Client, LocalCluster

    run, times, means = {"chains": 4, "warmup": 500, "draws": 1000, "seed": 1}, [], []
    warm_up()
    print(f"200 images of 192 x 192, all of wf.fit into a store, {run}; load {os.getloadavg()[0]:.1f}")
    with scratch() as folder:
        data = study(simulate(folder / "y.npy", 200, (192, 192)))
        for count in (1, 2):
            options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
            with LocalCluster(n_workers=count, **options) as cluster, Client(cluster) as client:
                client.run(warm_up)
                fit, wall, _ = timed(wf.fit, FORMULA, data, **run, client=client, store=folder / str(count))
            times.append(wall)
            means.append(fit.effect("group").mean())
            print(f"  {count} worker{'s' * (count > 1)}: {wall:.1f} s")
    print(f"  speed-up {times[0] / times[1]:.2f}; identical posterior means: {np.array_equal(*means)}")


def _to_regions(file: Path, store: Path) -> tuple[float, list[float], int]:
    """Return the CPU seconds of all processes, the peak of each, and the points that are flagged."""
    from distributed import Client, LocalCluster

    warm_up()
    options = {"threads_per_worker": 1, "host": "127.0.0.1", "dashboard_address": None}
    with LocalCluster(n_workers=2, **options) as workers, Client(workers) as client:
        client.run(warm_up)
        start = time.process_time() + sum(client.run(time.process_time).values())
        fit = wf.fit(FORMULA, study(file), method="mcmc", seed=1, client=client, store=store)
        theirs, peaks = sum(client.run(time.process_time).values()), client.run(peak_gigabytes).values()
    flagged = fit.effect("group").regions()["points"].sum()
    return theirs + time.process_time() - start, [peak_gigabytes(), *peaks], flagged


def cluster() -> None:
    print("100 volumes, with the default chains, from a store on two Dask workers to a table of regions")
    times = []
    for side in (30, 64):
        with scratch() as folder, ProcessPoolExecutor(1, get_context("spawn")) as pool:
            file = simulate(folder / "y.npy", 100, (side,) * 3, height=3.0)
            seconds, peaks, flagged = pool.submit(_to_regions, file, folder / "store").result()
            size = sum(path.stat().st_size for path in (folder / "store").rglob("*") if path.is_file())
        times.append(seconds)
        print(f"  {side}³: {seconds:.0f} CPU s; peaks of {np.round(peaks, 2)} GB, the caller's first", end="")
        print(f"; a store of {size / 1e9:.1f} GB; {flagged:,} points flagged", flush=True)
    print(f"  {(64 / 30) ** 3:.1f} times the voxels take {times[1] / times[0]:.1f} times the CPU")


def volumes() -> None:
    """Measure a slice of a study of 10,000 volumes of a million voxels, and scale it up."""
    warm_up()
    formula, scale = "y ~ group + age + sex + (1|subject)", 1e6 / 16**3
    with scratch() as folder:
        rng = np.random.default_rng(1)
        data = study(simulate(folder / "y.npy", 10_000, (16, 16, 16)))
        data |= {"age": rng.normal(size=10_000), "sex": rng.integers(2, size=2500)[data["subject"]]}
        model, _, checking = timed(wf.Model, formula, data)
        writing = []

        def spy(*arguments: Any) -> None:
            writing.append(timed(write_model, *arguments)[2])

        write_model, hierarchy.write_model = hierarchy.write_model, spy
        fit, _, fitting = timed(model.fit, seed=1, threads=1, store=folder / "store")
        hierarchy.write_model = write_model
        summarising = timed(wf.load(folder / "store", lazy=True).summary)[2]
        robust = wf.Model(formula, data | {"y": np.array(data["y"][:, 0, :8])}, likelihood="student")
        short, long = [timed(robust.fit, 1, count, 1, seed=1, threads=1)[2] for count in (1, 1, 301)][1:]
        disk = {
            name: sum(path.stat().st_size for path in (folder / "store" / name).rglob("*") if path.is_file())
            for name in ("model", "tiles")
        }
    print(f"10,000 volumes of 16 x 16 x 16, {formula}, {fit.settings}; then times {scale:.0f}")
    steps = {
        "check and transform": checking + writing[0],
        "sample": fitting - writing[0],
        "summary": summarising,
    }
    for name, seconds in steps.items():
        print(f"  {name}: {seconds:.1f} s of CPU; {seconds * scale / 60:.0f} minutes")
    hours = (long - short) / 300 * 4 * 1500 * 1e6 / robust.transform.size / 3600
    print(f"  sample with Student residuals, from 300 iterations of 128 voxels: {hours:.0f} hours")
    for name, size in disk.items():
        print(f"  {name} on disk: {size / 1e6:.0f} MB; {size * scale / 1e9:.0f} GB")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, grid, workers, cluster, volumes)}
    if set(sys.argv[1:]) - parts.keys():
        sys.exit(__doc__)
    for name in sys.argv[1:] or parts:
        parts[name]()
