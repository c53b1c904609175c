"""A warm fit from R against the same fit from Python: python benchmarks/r_overhead.py [REPEATS]

The two take turns, so that a change in the machine's load falls on both. R's time includes sending the
data, saving the fit and reading it into the R object.
"""

import os
import statistics
import subprocess
import sys
import time
from tempfile import TemporaryDirectory

import pandas as pd
import psutil

import wavefmm as wf
from common import real_data
from wavefmm_r.install import install

FORMULA = "y ~ diet * factor(time) + (1 | rat)"
_SCRIPT = f"""
library(wavefmm)
d <- read.csv(commandArgs(TRUE))
turns <- file("stdin", "r")
cat(system.time(simulate_crypts(1, 2, 1, 2))[["elapsed"]], "\\n")
while (length(readLines(turns, 1))) {{
  seconds <- system.time(fit <- wfmm({FORMULA}, d, seed = 1, progress = FALSE), gcFirst = FALSE)
  cat(seconds[["elapsed"]], object.size(fit) / 1e6, "\\n")
}}
"""


def cpu_time(process: psutil.Process) -> float:
    return sum(sum(one.cpu_times()[:2]) for one in (process, *process.children()))


def main(repeats: int) -> None:
    path = real_data("colon.csv")
    table, rounds = pd.read_csv(path), []
    with TemporaryDirectory() as library:
        install(library)
        libraries = os.pathsep.join(filter(None, [library, os.environ.get("R_LIBS")]))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
        with psutil.Popen(
            ["Rscript", "-e", _SCRIPT, path], env=os.environ | {"R_LIBS": libraries}, **pipes
        ) as r:
            print(f"Starting the worker: {float(r.stdout.readline()):.1f} s")
            for _ in range(repeats + 1):
                start, start_cpu = time.perf_counter(), time.process_time()
                wf.fit(FORMULA, table, seed=1, progress=False)
                timing = time.perf_counter() - start, time.process_time() - start_cpu
                start_cpu = cpu_time(r)
                print(file=r.stdin, flush=True)
                seconds, megabytes = map(float, r.stdout.readline().split())
                rounds.append((*timing, seconds, cpu_time(r) - start_cpu))
    for name, column in (("Elapsed", 0), ("CPU", 1)):
        python, from_r = ([row[column + side] for row in rounds[1:]] for side in (0, 2))
        ratios = [b / a for a, b in zip(python, from_r, strict=True)]
        print(
            f"{name}: Python {statistics.median(python):.2f} s, R {statistics.median(from_r):.2f} s, "
            f"ratio {statistics.median(ratios):.2f} ({min(ratios):.2f} to {max(ratios):.2f})"
        )
    print(f"The R object: {megabytes:.0f} MB")


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 7)
