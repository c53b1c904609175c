"""The default colon fit beside that of the first release, in turns. Run it in a git clone.

Usage: python benchmarks/first_release.py [pairs]
"""

import os
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from common import real_data

FIRST_RELEASE, ROOT = "dd041c4", Path(__file__).parents[1]
_WORKER = """
import resource, sys, time, pandas, wavefmm
table = pandas.read_csv(sys.argv[1])
for line in sys.stdin:
    start = time.process_time()
    wavefmm.fit("y ~ diet*C(time) + (1|rat)", table, seed=1, threads=1)
    print(time.process_time() - start, resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6, flush=True)
"""


def worker(tree: Path) -> subprocess.Popen:
    environment = os.environ | {"PYTHONPATH": os.pathsep.join([str(tree), str(tree / "formulas")])}
    command = [sys.executable, "-c", _WORKER, str(real_data("colon.csv").absolute())]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    return subprocess.Popen(command, cwd=tree, env=environment, text=True, **pipes)


def fit(process: subprocess.Popen) -> list[float]:
    print(file=process.stdin, flush=True)
    return list(map(float, process.stdout.readline().split()))


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.check_output(
            ["git", "-C", ROOT, "archive", FIRST_RELEASE, "wavefmm", "formulas"]
        )
        subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
        with worker(Path(folder)) as first, worker(ROOT) as present:
            pairs = int(sys.argv[1]) if sys.argv[1:] else 15
            found = np.array([[fit(first), fit(present)] for _ in range(pairs + 1)])[1:]  # the first compiles
    ratios = np.quantile(found[:, 1, 0] / found[:, 0, 0], [0.5, 0.25, 0.75])
    print("CPU seconds, first release and now: {:.2f}, {:.2f}".format(*np.median(found[..., 0], axis=0)))
    print("ratio {:.2f} (quartiles {:.2f} to {:.2f})".format(*ratios), f"peak {found[-1, 1, 1]:.2f} GB")
