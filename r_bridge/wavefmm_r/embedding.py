"""Find R and start it inside this process, or say why that fails and what to do."""

import os
import re
import shutil
import subprocess
import sys
from functools import cache
from typing import Any

from wavefmm.errors import InputError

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


def rpy2_problem(cause: str) -> InputError:
    """Name the release of rpy2 that suits the R that is installed."""
    banner = subprocess.run([find_program("R"), "--version"], capture_output=True, text=True)
    found = re.search(r"version (\d+)\.(\d+)", banner.stdout + banner.stderr)
    recent = found is None or (int(found[1]), int(found[2])) >= _RECENT_R
    pip = f"{sys.executable} -m pip"
    return InputError(
        f"rpy2 does not work with {f'R {found[1]}.{found[2]}' if found else 'this R'} ({cause}). "
        f"Replace it with one that matches: {pip} uninstall -y rpy2 rpy2-rinterface rpy2-robjects && "
        f"{pip} install --no-cache-dir {'rpy2' if recent else 'rpy2==3.5.17'}"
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
                f'The R bridge needs rpy2. Install it with: {sys.executable} -m pip install "rpy2<3.6"'
            ) from error
        raise rpy2_problem(" ".join(str(error).split())) from error
    return rinterface


def base(name: str, /, *arguments: Any, **options: Any) -> Any:
    """Call a function of R's base package."""
    return interface().baseenv[name](*arguments, **options)
