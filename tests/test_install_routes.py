"""Each way to install the R package reaches the README's example, with no virtualenv and no compiler.

These download the backend's libraries.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from tests.helpers.external import ROOT, copy_repository, require_r
from tests.helpers.pages import blocks

README = ROOT / "README.md"
(FROM_CLONE,) = (block for block in blocks(README, "sh") if block.startswith("R CMD INSTALL"))
# The clone is removed, so that the package has only the source that it carries.
FROM_SOURCE_PACKAGE = """
make r-package
mv dist/wavefmm_*.tar.gz ..
cd .. && rm -rf clone
R CMD INSTALL wavefmm_*.tar.gz
Rscript -e 'wavefmm::install_backend()'
"""
FROM_GIT = """
git init --quiet && git add --all
git -c user.name=test -c user.email=test@example.org commit --quiet --message test
cd ..
mkdir -p empty/src/contrib && touch empty/src/contrib/PACKAGES
Rscript -e 'here <- paste0("file://", getwd()); options(repos = c(CRAN = file.path(here, "empty")))' \
    -e 'remotes::install_git(file.path(here, "clone"), subdir = "r_bridge/rpkg")'
rm -rf clone
Rscript -e 'wavefmm::install_backend()'
"""


def plain_machine(folder, with_uv):
    """Return the variables of a user whose compilers all fail, and who has no virtual environment."""
    programs = folder / "bin"
    library = folder / "R library"
    programs.mkdir()
    library.mkdir()
    for compiler in ("cc", "c++", "gcc", "g++", "clang", "x86_64-linux-gnu-gcc"):
        (programs / compiler).write_text("#!/bin/sh\nexit 1\n")
        (programs / compiler).chmod(0o755)
    virtual = Path(sys.executable).parent
    if with_uv:
        (programs / "uv").symlink_to(virtual / "uv")
    path = [str(programs), *(entry for entry in os.get_exec_path() if Path(entry) != virtual)]
    inherited = {name: os.environ[name] for name in os.environ if not re.match("PYTHON|WAVEFMM_|VIRT", name)}
    return inherited | {
        "PATH": os.pathsep.join(path),
        "CC": "cc",
        "R_LIBS": os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")])),
        "R_USER_DATA_DIR": str(folder / "José's data"),
    }


@pytest.mark.parametrize(
    ("commands", "with_uv"),
    [
        pytest.param(FROM_CLONE, True, id="clone", marks=pytest.mark.readme),
        pytest.param(FROM_SOURCE_PACKAGE, False, id="source package", marks=pytest.mark.routes),
        pytest.param(FROM_GIT, True, id="git", marks=pytest.mark.routes),
    ],
)
def test_the_readme_runs_in_r(tmp_path, commands, with_uv):
    require_r("nlme", "processx", *(["remotes"] if commands is FROM_GIT else []))
    copy_repository(tmp_path / "clone")
    (tmp_path / "readme.R").write_text("\n".join([*blocks(README, "r"), "remove_backend()"]))
    done = subprocess.run(
        ["bash", "-ec", f'{commands}\ncd "$0"\nRscript readme.R', tmp_path],
        cwd=tmp_path / "clone",
        env=plain_machine(tmp_path, with_uv),
        capture_output=True,
        text=True,
    )
    assert not done.returncode, done.stdout[-2000:] + done.stderr
    assert "Where each effect differs from zero" in done.stdout
    assert (tmp_path / "Rplots.pdf").is_file()
