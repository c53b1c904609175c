"""What the benchmarks share."""

import os
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path


def real_data(name: str) -> Path:
    """Return the path of a real data set in the folder that WAVEFMM_DATA names."""
    path = Path(os.environ.get("WAVEFMM_DATA", Path(__file__).parents[2] / "shared" / "data")) / name
    if not path.exists():
        sys.exit(f"This benchmark needs {name}. Set WAVEFMM_DATA to the folder that has it.")
    return path


def cpu_seconds(work: Callable[[], object], repeats: int = 1) -> float:
    """Return the least CPU time, over all threads, of several calls."""
    times = []
    for _ in range(repeats):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def peak_gigabytes() -> float:
    """Return the most memory that this process has held."""
    return (
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024) / 1e9
    )
