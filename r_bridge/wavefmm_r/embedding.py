"""Start R inside this process, or say why that fails and what to do.

Nothing here may load NumPy before R has started. NumPy would bring in the system's C++ library, and an R from
conda needs a newer one, which then cannot be loaded.
"""

import os
import re
import shlex
import shutil
import subprocess
import sys
from functools import cache
from importlib import metadata
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from .local_r import RECENT_R, find_program, input_error, r_home, r_version

#: The file by which R's ``install_backend()`` marks an environment that it built.
_BACKEND_MARK = "r-package"


def rpy2_requirement() -> str:
    """Return the releases of rpy2 that suit the R that is installed."""
    return "rpy2>=3.6.7,<3.7" if r_version() >= RECENT_R else "rpy2==3.5.17"


def start_problem(cause: str) -> Exception:
    """Return the error for an R that did not start, given what was reported."""
    if re.search(r"\b(CXXABI|GLIBCXX)_\d", cause):
        return input_error(
            f"{_r_name()} needs a newer C++ library than this Python has loaded ({cause}). Use a Python from "
            "the same conda environment as R, or import rpy2.rinterface before NumPy and wavefmm."
        )
    return input_error(f"rpy2 does not work with {_r_name()} ({cause}). {_how_to_get_rpy2(replace=True)}")


def warn_of_old_rpy2() -> None:
    """It seems to work with a recent R, but only by a route that its authors do not support."""
    from wavefmm.errors import warn

    if r_version() >= RECENT_R and (installed := metadata.version("rpy2")).startswith("3.5."):
        warn(f"rpy2 {installed} does not support {_r_name()}. {_how_to_get_rpy2(replace=True)}", UserWarning)


def _r_name() -> str:
    return "R " + ".".join(map(str, r_version()))


def _how_to_get_rpy2(replace: bool) -> str:
    """Return the commands that install the right rpy2 here, one a line. The environment may have no pip."""
    if Path(sys.prefix, _BACKEND_MARK).is_file():
        return "In R, run wavefmm::install_backend(force = TRUE)."
    python = subprocess.list2cmdline([sys.executable]) if os.name == "nt" else shlex.quote(sys.executable)
    has_pip = find_spec("pip") is not None
    if not has_pip and shutil.which("uv"):
        commands = []
        uninstall = f"uv pip uninstall --python {python}"
        install = f"uv pip install --python {python}"
    else:
        commands = [] if has_pip else [f"{python} -m ensurepip"]
        uninstall = f"{python} -m pip uninstall -y"
        install = f"{python} -m pip install"
    if replace:
        commands.append(f"{uninstall} rpy2 rpy2-rinterface rpy2-robjects")
    # A cached build may have been made for another R.
    commands.append(f'{install} "{rpy2_requirement()}" --no-cache-dir')
    return "\n  ".join(["Install one that matches, with:", *commands])


def start_bare_r() -> None:
    """Start an R that only reads and writes values, and so must not run the user's start-up files."""
    os.environ.update(R_PROFILE_USER=os.devnull, R_TESTS="", R_DEFAULT_PACKAGES="utils")
    interface("--vanilla", "--quiet")


@cache
def interface(*options: str) -> Any:
    """Return rpy2's low-level interface, with R running. ``options`` are R's own, if it has yet to start."""
    if "rpy2.rinterface" not in sys.modules:
        find_program("R")
        if home := r_home():
            os.environ["R_HOME"] = home  # rpy2 might pick another of the registry's versions
    try:
        from rpy2 import rinterface
        from rpy2.rinterface_lib import embedded

        if not embedded.isinitialized():
            if options:
                embedded.set_initoptions(("rpy2", *options))
            rinterface.initr()
    except Exception as error:  # a mismatch may surface as cffi's own error, or as any other
        if isinstance(error, ModuleNotFoundError) and error.name == "rpy2":
            raise input_error(f"The R bridge needs rpy2. {_how_to_get_rpy2(replace=False)}") from error
        raise start_problem(" ".join(str(error).split())) from error
    return rinterface


def start_bare_r_or_exit(prefix: str = "") -> None:
    """Start R as `start_bare_r` does, or end this process with the reason, after ``prefix``."""
    try:
        start_bare_r()
    except Exception as error:
        sys.exit(f"{prefix}{error}")


def base(name: str, /, *arguments: Any, **options: Any) -> Any:
    """Call a function of R's base package."""
    return interface().baseenv[name](*arguments, **options)
