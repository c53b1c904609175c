"""Find R and start it inside this process, or say why that fails and what to do."""

import os
import re
import shutil
import subprocess
import sys
from functools import cache
from importlib import metadata
from typing import Any

from wavefmm.errors import InputError, warn

#: Recent releases of rpy2 call a function that R has had only since this version.
_RECENT_R = (4, 5)


def find_program(name: str) -> str:
    """Return the path of R or Rscript, in the installation that rpy2 would use."""
    home = os.environ.get("R_HOME")
    found = shutil.which(name, path=os.path.join(home, "bin") if home else None)
    if found is None:
        raise InputError(
            f"R was not found {f'in R_HOME ({home})' if home else 'on the PATH'}. Install it (on Debian or "
            "Ubuntu: apt install r-base-dev r-cran-processx), or set R_HOME to the folder that has it."
        )
    return found


def rpy2_requirement() -> str:
    """The releases of rpy2 that suit the R that is installed."""
    return "rpy2>=3.6.7,<3.7" if _r_version() >= _RECENT_R else "rpy2==3.5.17"


def rpy2_problem(cause: str) -> InputError:
    return InputError(f"rpy2 does not work with {_r_name()} ({cause}). {_replace_rpy2()}")


def warn_of_old_rpy2() -> None:
    """It seems to work with a recent R, but only by a route that its authors do not support."""
    if _r_version() >= _RECENT_R and (installed := metadata.version("rpy2")).startswith("3.5."):
        warn(f"rpy2 {installed} does not support {_r_name()}. {_replace_rpy2()}", UserWarning)


def _r_version() -> tuple[int, ...]:
    banner = subprocess.run([find_program("R"), "--version"], capture_output=True, text=True)
    found = re.search(r"version (\d+)\.(\d+)", banner.stdout + banner.stderr)
    return tuple(map(int, found.groups())) if found else _RECENT_R


def _r_name() -> str:
    return "R " + ".".join(map(str, _r_version()))


def _replace_rpy2() -> str:
    pip = f"{sys.executable} -m pip"
    return (
        f"Replace it with one that matches: {pip} uninstall -y rpy2 rpy2-rinterface rpy2-robjects && "
        f'{pip} install --no-cache-dir "{rpy2_requirement()}"'
    )


def start_bare_r() -> None:
    """Start an R that only reads and writes values, and so must not run the user's start-up files."""
    os.environ.update(R_PROFILE_USER=os.devnull, R_TESTS="", R_DEFAULT_PACKAGES="utils")
    interface("--vanilla", "--quiet")


@cache
def interface(*options: str) -> Any:
    """Return rpy2's low-level interface, with R running. ``options`` are R's own, if it has yet to start."""
    if "rpy2.rinterface" not in sys.modules:
        find_program("R")
    try:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        if not embedded.isinitialized():
            if options:
                embedded.set_initoptions(("rpy2", *options))
            rinterface.initr()
    except Exception as error:  # a mismatch may surface as cffi's own error, or as any other
        if isinstance(error, ModuleNotFoundError) and error.name == "rpy2":
            raise InputError(
                "The R bridge needs rpy2. Install it with: "
                f'{sys.executable} -m pip install "{rpy2_requirement()}"'
            ) from error
        raise rpy2_problem(" ".join(str(error).split())) from error
    return rinterface


def base(name: str, /, *arguments: Any, **options: Any) -> Any:
    """Call a function of R's base package."""
    return interface().baseenv[name](*arguments, **options)
