"""What some tests need from outside the repository: real data, and R."""

import json
import os
import shutil
import subprocess
import tempfile
from functools import cache
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]


def real_data(name):
    """Return the path of a real data set, or skip the test."""
    path = Path(os.environ.get("WAVEFMM_DATA", ROOT.parent / "shared" / "data")) / name
    if not path.exists():
        pytest.skip(f"{name} is not in the folder that WAVEFMM_DATA names")
    return path


def copy_repository(folder):
    """Copy the source as a new clone has it."""
    made = shutil.ignore_patterns(".git", ".venv", ".*_cache", "__pycache__", "build", "dist", "demo-output")
    shutil.copytree(ROOT, folder, symlinks=True, ignore=made)


@cache
def _r_has(package):
    command = ["Rscript", "-e", f"quit(status = !nzchar(system.file(package = '{package}')))"]
    return bool(shutil.which("Rscript")) and not subprocess.run(command, capture_output=True).returncode


def require_r(*packages):
    """Skip the test unless R has these packages; under WAVEFMM_REQUIRE_R, fail it."""
    for package in packages or ["base"]:
        if not _r_has(package):
            stop = pytest.fail if os.environ.get("WAVEFMM_REQUIRE_R") else pytest.skip
            stop(f"R with the package {package} is not installed")


def run_r(code, table, *packages):
    """Run R code with the table as ``d``, and return the value of its last expression."""
    require_r("jsonlite", *packages)
    with tempfile.TemporaryDirectory() as folder:
        table.to_csv(Path(folder, "d.csv"), index=False)
        lines = [
            *(f"suppressMessages(library({package}))" for package in packages),
            "d <- read.csv('d.csv', stringsAsFactors = TRUE, check.names = FALSE)",
            f"jsonlite::write_json({{{code}}}, 'out.json', digits = NA, auto_unbox = TRUE)",
        ]
        Path(folder, "run.R").write_text("\n".join(lines))
        done = subprocess.run(["Rscript", "run.R"], cwd=folder, capture_output=True, text=True)
        assert not done.returncode, done.stderr
        return json.loads(Path(folder, "out.json").read_text())
