"""The memory that long CSV and RDS files take, against the estimate that would refuse them.

Usage: python benchmarks/reading.py [MILLIONS OF ROWS ...]      (default: 2 and 20; needs Linux and R)

Each simulated file is read and made a model in a process of its own, whose WAVEFMM_MEMORY_GB is just what the
estimate asks for, and whose data segment is capped at that plus what the imports reserved and left unused.
"""

import os
import re
import subprocess
import sys
import tempfile
from pathlib import Path

WRITE = """
n <- as.numeric(commandArgs(TRUE)) * 1e6; set.seed(1); curve <- rep(seq_len(n / 500), each = 500)
d <- data.frame(id = paste0("s", curve), g = c("a", "b")[curve %% 2 + 1], t = 1:500 / 10)
d$y <- round(rnorm(n), 4)
write.csv(d, "long.csv", row.names = FALSE, quote = FALSE); saveRDS(d, "long.rds", compress = FALSE)
"""
READ = """
import resource, sys, time, psutil, wavefmm as wf
from wavefmm.limits import memory_limit
wf.Model("y ~ 1", wf.datasets.simulate_crypts(1, rats=4, crypts=2, points=16))
held, start = psutil.Process().memory_info(), time.monotonic()
cap = int(max(memory_limit(), 2 * held.rss)) + held.data - held.rss
resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
try:
    wf.Model("y ~ g", sys.argv[1], curve="id", grid="t")
    print("read", end="")
except wf.InputError as error:
    print(error, end="")
peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9
print(f"; peak {peak:.2f} GB, {time.monotonic() - start:.0f} s")
"""


def attempt(path: Path, gigabytes: float) -> str:
    environment = os.environ | {"WAVEFMM_MEMORY_GB": str(gigabytes)}
    return subprocess.check_output([sys.executable, "-c", READ, path], env=environment, text=True).strip()


for millions in sys.argv[1:] or ["2", "20"]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["Rscript", "-e", WRITE.strip().replace("\n", ";"), millions], cwd=folder, check=True)
        for path in sorted(Path(folder).iterdir()):
            limit = 0.3
            while found := re.search(r"needs about ([0-9.]+) ([GM])B", outcome := attempt(path, limit)):
                print(f"  {path.name} under {limit:.2f} GB: refused{outcome[outcome.rindex(';') :]}")
                limit = max(limit, float(found[1]) / (1 if found[2] == "G" else 1000)) + 0.05
            print(
                f"{path.name}, {path.stat().st_size / 1e6:.0f} MB, under {limit:.2f} GB: {outcome}",
                flush=True,
            )
