"""The R that is installed on this machine: where it is, its version, and what it prints.

This module imports nothing of wavefmm until it has an error to raise, as that would load NumPy before R.
"""

import contextlib
import locale
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Sequence
from importlib import import_module

#: Recent releases of rpy2 call a function that R has had only since this version.
RECENT_R = (4, 5)


def input_error(message: str) -> Exception:
    """Return an InputError."""
    from wavefmm.errors import InputError

    return InputError(message)


def r_home() -> str | None:
    """Return the folder of the R that rpy2 should use, or None if that is left to the PATH."""
    if home := os.environ.get("R_HOME"):
        return home
    # R's installer for Windows writes the registry, and leaves the PATH alone.
    if sys.platform.startswith("win") and not shutil.which("R"):
        return _registered_home()
    return None


def _registered_home() -> str | None:
    registry = import_module("winreg")
    for root in (registry.HKEY_CURRENT_USER, registry.HKEY_LOCAL_MACHINE):
        with contextlib.suppress(OSError), registry.OpenKey(root, r"Software\R-core\R") as key:
            home = registry.QueryValueEx(key, "InstallPath")[0]
            if os.path.isdir(home):  # an entry can outlive its R
                return home
    return None


def find_program(name: str) -> str:
    """Return the path of R or Rscript, in the installation that rpy2 would use."""
    home = r_home()
    found = shutil.which(name, path=os.path.join(home, "bin") if home else None)
    if found is None:
        place = f"in {home}" if home else "on the PATH"
        raise input_error(
            f"R was not found {place}. Install it {_how_to_install_r()}, or set R_HOME to the folder that "
            "R.home() gives in R."
        )
    return found


def _how_to_install_r() -> str:
    if sys.platform.startswith("win"):
        return "with the R Project's installer for Windows"
    if sys.platform.startswith("darwin"):
        return "with the R Project's installer for macOS"
    return "with 'apt install r-base-core'" if shutil.which("apt") else "with your system's package manager"


def how_to_install_packages(names: Sequence[str]) -> str:
    """Return a sentence that says how to install these R packages on this system."""
    in_r = f"In R, run install.packages(c({', '.join(map(repr, names))}))"
    if sys.platform.startswith("linux") and shutil.which("apt"):  # macOS has another program of that name
        return f"{in_r}; or in a terminal, apt install {' '.join(f'r-cran-{name}' for name in names)}."
    return f"{in_r}."


def run_program(command: Sequence[str]) -> subprocess.CompletedProcess[str]:
    """Return the status and output of a program that is R or holds it."""
    done = subprocess.run(command, capture_output=True)
    return subprocess.CompletedProcess(command, done.returncode, _decoded(done.stdout), _decoded(done.stderr))


def _decoded(output: bytes) -> str:
    """R writes UTF-8 on Windows since 4.2, whatever the system's code page; an older R writes in that."""
    try:
        return output.decode("utf-8")
    except UnicodeDecodeError:
        return output.decode(locale.getencoding(), errors="replace")


def r_version() -> tuple[int, ...]:
    """Return R's major and minor version."""
    banner = run_program([find_program("R"), "--version"])
    found = re.search(r"version (\d+)\.(\d+)", banner.stdout + banner.stderr)
    return tuple(map(int, found.groups())) if found else RECENT_R
