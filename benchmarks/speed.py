"""Speed beside lme4, mgcv, JAGS and the cost of the random numbers, all in one run.

Usage: python benchmarks/speed.py [iterations | peers | threads | memory ...]
"""

import sys
import time
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from typing import Any

import numpy as np

import wavefmm as wf
from common import cpu_seconds, peak_gigabytes
from peers import jags_run, lme4_seconds, mgcv_seconds
from shapes import SHAPES, colon
from wavefmm.posterior.convergence import ess_bulk
from wavefmm.run.chains import Walk
from wavefmm.support.settings import Settings
from wavefmm.support.variates import fill_normal


def iteration_ratio(model: wf.Model, each: int) -> tuple[float, float]:
    """Return an iteration's CPU seconds, and its ratio to ``each`` normals and uniforms a coefficient."""
    count = each * model.transform.size
    rng, buffer = np.random.default_rng(0), np.empty(count)
    repeats = 5_000_000 // count + 1

    def draw() -> None:
        for _ in range(repeats):
            rng.standard_normal(out=buffer)
            rng.random(out=buffer)

    graph, settings, times = model._job.graph, Settings(1, 0, 10 * repeats, 1, 1), []
    problem = graph.problem(graph.response.coefficients)
    tiles = [problem.prepare(number) for number in range(problem.tile_count)]
    for _ in range(7):  # in turns, so that a change in the machine's load falls on both
        walks = [Walk(tile, settings, number, 0) for number, tile in enumerate(tiles)]
        seconds = (
            sum(cpu_seconds(partial(walk.advance, lambda done: None)) for walk in walks) / settings.draws
        )
        times.append((seconds, seconds / (cpu_seconds(draw) / repeats)))
    return tuple(np.median(times, axis=0))


def iterations() -> None:
    print("One iteration, with its recording, over the cost of its random numbers in NumPy")
    for name, make in SHAPES.items():
        for likelihood in ("gaussian", "neg", "student"):
            model = wf.Model(*make(), likelihood=likelihood)
            curves, effects = model._job.graph.design.matrix.shape
            seconds, ratio = iteration_ratio(model, effects + 2 if likelihood == "gaussian" else curves)
            print(f"  {name:22} {likelihood:9} {1e3 * seconds:6.2f} ms  {ratio:.2f} times", flush=True)


def median_ess(draws: np.ndarray) -> float:
    return float(np.nanmedian(ess_bulk(draws)))


def compare(name: str, formula: str, data: Any) -> None:
    # As long a chain as the timed ones, so that it loads the same kernels.
    wf.fit(formula, data, method="mcmc", chains=1)
    start = time.process_time()
    fit = wf.fit(formula, data, method="mcmc", seed=1, threads=1)
    seconds = time.process_time() - start
    graph, table = fit._fitter.graph, fit._design.table
    ess = fit.diagnostics(128).loc[fit.effect_names, "ess_bulk_median"].median()
    print(f"  {name}: {seconds:.2f} CPU s, median ESS {ess:.0f} of 4000, {ess / seconds:,.0f} a second")
    curves, group = graph.response.values, graph.blocks[1].term.index
    for peer, theirs in (
        ("lme4 at each point", lme4_seconds(formula, table, curves)),
        ("mgcv bam", mgcv_seconds(graph.fixed.matrix, group, curves)),
    ):
        print(f"    {peer}: {theirs:.1f} s; the fit takes {seconds / theirs:.2f} of that", flush=True)
    # JAGS is timed on 16 coefficients of a coarse level and scaled up, as its cost is linear in them.
    part = slice(16, 32)
    variance = fit._fitter.run.draws.constant("variance")[:, part]
    theirs, draws = jags_run(
        graph.design.matrix, group, graph.response.coefficients[:, part], variance, 500, 1000
    )
    ours = np.array([fit._fitter.run.draws.read("effects", chain)[:, :, part] for chain in range(4)])
    our_rate = median_ess(ours.reshape(4, 1000, -1).transpose(2, 0, 1)) / seconds
    rate = median_ess(draws.reshape(-1, 1, 1000)) / (theirs * graph.response.transform.size / 16)
    print(
        f"    JAGS: {rate:.3g} effective draws a second of those coefficients, against {our_rate:,.0f}",
        end="",
    )
    print(f" ({our_rate / rate:,.0f} times)", flush=True)


def peers() -> None:
    print("A sampled fit on one thread")
    for name, make in SHAPES.items():
        compare(name, *make())


def wall_seconds(model: wf.Model, threads: int) -> float:
    start = time.perf_counter()
    model.fit(method="mcmc", seed=1, threads=threads)
    return time.perf_counter() - start


def machine_gain() -> float:
    """What a second thread gives on work with no Python and no shared memory, which no fit can beat."""

    def spin(_: int) -> None:
        rng, buffer = np.random.default_rng(0), np.empty(50_000)
        for _ in range(2000):
            fill_normal(buffer, rng)

    def seconds(count: int) -> float:
        start = time.perf_counter()
        with ThreadPoolExecutor(count) as pool:
            list(pool.map(spin, range(2)))
        return time.perf_counter() - start

    return float(np.median([seconds(1) / seconds(2) for _ in range(7)]))


def threads() -> None:
    print(f"Two threads against one; a bare kernel gains {machine_gain():.2f} times")
    for name, make in SHAPES.items():
        for likelihood in ("gaussian", "neg"):
            model = wf.Model(*make(), likelihood=likelihood)
            model.fit(chains=1, warmup=1, draws=1)
            repeats = 3 if likelihood == "gaussian" else 1
            one, two = np.min([[wall_seconds(model, n) for n in (1, 2)] for _ in range(repeats)], axis=0)
            print(
                f"  {name:22} {likelihood:9} {one:6.2f} s and {two:6.2f} s: {one / two:.2f} times", flush=True
            )


def memory() -> None:
    """Run first, or alone: the peak is that of the whole process so far."""
    for likelihood in ("gaussian", "neg"):
        wf.fit(*colon(), likelihood=likelihood, seed=1).summary()
        print(
            f"Peak memory after a {likelihood} fit and summary of the colon data: {peak_gigabytes():.2f} GB"
        )


if __name__ == "__main__":
    parts = {part.__name__: part for part in (memory, iterations, threads, peers)}
    for chosen in sys.argv[1:] or parts:
        parts[chosen]()
