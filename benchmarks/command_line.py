"""Check the command as users meet it: python benchmarks/command_line.py [help] [data] [install]

help     the time of --help, beside that of starting Python
data     each real data set, from the command line to a saved fit and a report
install  the wheel, and an install from a git URL of the last commit, each running the demo elsewhere.
"""

import subprocess
import sys
import tempfile
import time
import venv
from pathlib import Path

from common import real_data

ROOT = Path(__file__).parents[1]
COMMAND = [sys.executable, "-m", "wavefmm"]
STUDIES = {
    "colon.csv": ["--formula", "y ~ diet*time + (1|rat)"],
    "colon.mat": [],
    "pancreas.csv": ["--formula", "intensity ~ status"],
    "dti.RData": ["--formula", "cca ~ case + sex + (1|ID)"],
    "photometry.csv": ["--formula", "Y ~ treatment + (1|id)"],
    "cd4.csv": ["--formula", "count ~ 1 + (1|subject)", "--grid", "month"],
}


def seconds(command: list, folder: Path) -> float:
    start = time.perf_counter()
    subprocess.run(command, cwd=folder, check=True, stdout=subprocess.DEVNULL)
    return time.perf_counter() - start


def help_time(folder: Path) -> None:
    commands = [*COMMAND, "fit", "--help"], [sys.executable, "-c", ""]
    command_time, bare = (min(seconds(command, folder) for _ in range(5)) for command in commands)
    print(f"--help takes {command_time:.2f} s, and starting Python {bare:.2f} s")


def data(folder: Path) -> None:
    for name, options in STUDIES.items():
        out, report = folder / f"{name}.wavefmm", folder / f"{name}.html"
        results = ["--seed", "1", "--quiet", "--out", out, "--report", report]
        taken = seconds([*COMMAND, "fit", real_data(name).resolve(), *options, *results], folder)
        sizes = f"fit {out.stat().st_size / 1e6:.0f} MB, report {report.stat().st_size / 1e6:.1f} MB"
        print(f"{name}: {taken:.0f} s, {sizes}", flush=True)


def install(folder: Path) -> None:
    seconds([sys.executable, "-m", "pip", "wheel", "--quiet", "--no-deps", ROOT], folder)
    for name, source in {
        "wheel": next(folder.glob("*.whl")),
        "git": f"git+{ROOT.resolve().as_uri()}",
    }.items():
        home = folder / name
        venv.create(home, with_pip=True)
        seconds([home / "bin/pip", "install", "--quiet", source], home)
        taken = seconds([home / "bin/wavefmm", "demo", "--quiet"], home)
        size = (home / "demo-output/report.html").stat().st_size
        print(f"{name}: the demo wrote a report of {size / 1e6:.1f} MB in {taken:.0f} s", flush=True)


if __name__ == "__main__":
    parts = {"help": help_time, "data": data, "install": install}
    for part in sys.argv[1:] or parts:
        with tempfile.TemporaryDirectory() as scratch:
            parts[part](Path(scratch))
