"""Install the R package, and tie it to this Python."""

import os
import shutil
import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from wavefmm.errors import InputError, listing

from .embedding import start_problem, warn_of_old_rpy2
from .local_r import find_program, how_to_install_packages, run_program

_HERE = Path(__file__).parent
#: A wheel has the R package inside this one, and a checkout has it alongside.
SOURCE = _HERE / "rpkg" if (_HERE / "rpkg").is_dir() else _HERE.parent / "rpkg"
_IMPORTS = ("nlme", "processx")
_MARK = "wavefmm: "
_TRY_RPY2 = f"from wavefmm_r.embedding import start_bare_r_or_exit; start_bare_r_or_exit({_MARK!r})"
_ASK_R = f"""
given <- commandArgs(TRUE)
.libPaths(c(given[1], .libPaths()))
absent <- Filter(function(name) !nzchar(system.file(package = name)), given[-1])
personal <- strsplit(Sys.getenv('R_LIBS_USER'), .Platform$path.sep)[[1]]
usual <- if (file.access(.libPaths()[1], 2) == 0) .libPaths()[1] else path.expand(personal[1])
cat(paste0('\\n{_MARK}', c(usual, absent)), sep = '')
"""


def install(library: str | os.PathLike[str] | None = None) -> Path:
    """Return the library installed into; by default, the one that install.packages() would choose."""
    program = find_program("R")
    chosen = None if library is None else Path(library).expanduser().absolute()
    _require_rpy2()
    warn_of_old_rpy2()
    with TemporaryDirectory() as folder:
        script = Path(folder, "ask.R")
        script.write_text(_ASK_R)
        asked = _run([find_program("Rscript"), str(script), str(chosen or script), *_IMPORTS])
        usual, *absent = _marked(asked)
        if absent:
            raise InputError(f"R lacks {listing(absent)}. {how_to_install_packages(absent)}")
        target = chosen or Path(usual)
        target.mkdir(parents=True, exist_ok=True)
        package = Path(folder, "wavefmm")
        # This Python has wavefmm, so the package needs no copy of its source.
        shutil.copytree(SOURCE, package, ignore=shutil.ignore_patterns("tools"))
        (package / "inst").mkdir(exist_ok=True)
        # Not resolved: the link is what selects a virtual environment.
        (package / "inst" / "python").write_bytes(os.fsencode(sys.executable) + b"\n")
        _run([program, "CMD", "INSTALL", "--library=" + str(target), str(package)])
    return target


def _require_rpy2() -> None:
    """In a process of its own, as a mismatch can crash it."""
    done = run_program([sys.executable, "-X", "utf8", "-P", "-c", _TRY_RPY2])
    if done.returncode:
        _, marked, reason = done.stderr.partition(_MARK)
        if marked:
            raise InputError(reason.strip())
        raise start_problem(f"it stopped with status {done.returncode}")


def _marked(output: str) -> list[str]:
    """Leave out whatever R's start-up files print."""
    return [line.removeprefix(_MARK) for line in output.splitlines() if line.startswith(_MARK)]


def _run(command: list[str]) -> str:
    done = run_program(command)
    if done.returncode:
        said = "\n".join(done.stderr.strip().splitlines()[-6:])
        raise InputError(
            f"R could not install the package. If the folder is the cause, use --library.\n{said}"
        )
    return done.stdout
