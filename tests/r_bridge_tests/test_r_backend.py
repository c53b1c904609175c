"""What install_backend() does around the installers, for which a script stands in.

tests/test_install_routes.py runs the real ones.
"""

import os
import shutil
import signal
import subprocess
import sys
import tarfile
import time
import tomllib

import pytest

from tests.helpers.external import ROOT, require_r
from tests.r_bridge_tests.conftest import R
from wavefmm_r.embedding import rpy2_requirement

PACKAGE = ROOT / "r_bridge" / "rpkg"
#: Notes its arguments. While the file `hold` is there it waits, and it fails if `fail` is.
UV = """#!/bin/sh
echo "$@" >>"$NOTES/calls"
if [ "$1" = venv ]; then
    mkdir -p "$4/bin" && ln -s "$NOTES/succeed" "$4/bin/python"
    exit
fi
find source -type f >"$NOTES/source"
while [ -e "$NOTES/hold" ]; do sleep 0.05; done
if [ -e "$NOTES/fail" ]; then echo "the network is down"; exit 1; fi
"""
TRY_TO_USE = "cat(tryCatch(wavefmm:::find_python(), wavefmm_worker_error = conditionMessage), '\\n')\n"


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The R package from a clone as Windows has it, with no links."""
    require_r("nlme", "processx")
    session = R(tmp_path_factory.mktemp("home"))
    session.library.mkdir()
    clone = tmp_path_factory.mktemp("clone")
    shutil.copytree(PACKAGE, clone / "r_bridge" / "rpkg", ignore=shutil.ignore_patterns("tools"))
    for part in ("pyproject.toml", "README.md", "LICENSE", "wavefmm", "formulas", "r_bridge/wavefmm_r"):
        (clone / part).symlink_to(ROOT / part)
    command = ["R", "CMD", "INSTALL", "--no-docs", "--no-byte-compile", "--no-test-load", "r_bridge/rpkg"]
    subprocess.run(command, cwd=clone, env=session.environment, check=True, capture_output=True)
    return session


@pytest.fixture
def variables(tmp_path):
    """The variables of a machine that has the stand-in for uv, and one Python."""
    programs = tmp_path / "bin"
    programs.mkdir()
    for path, text in [(programs / "uv", UV), (tmp_path / "succeed", "#!/bin/sh\n")]:
        path.write_text(text)
        path.chmod(0o755)
    (programs / "python3").symlink_to(sys.executable)
    path = f"{programs}{os.pathsep}{os.environ['PATH']}"
    return {"PATH": path, "NOTES": str(tmp_path), "R_USER_DATA_DIR": str(tmp_path / "José's [data]")}


def backends(folder):
    return sorted(path.name for path in folder.glob("*/R/wavefmm/backend/*"))


def wait_for_installers(folder, count):
    calls = folder / "calls"
    for _ in range(1200):
        if calls.exists() and calls.read_text().count("pip install") >= count:
            return
        time.sleep(0.05)
    pytest.fail("the installer was not started")


def test_a_backend_is_asked_for_installed_once_upgraded_and_removed(installed, variables, tmp_path):
    code = f"""{TRY_TO_USE}
    first <- install_backend()
    install_backend()
    {TRY_TO_USE}
    assignInNamespace("python_digest", "newer", "wavefmm")
    {TRY_TO_USE}
    second <- install_backend()
    stopifnot(identical(list.files(dirname(first)), basename(second)), first != second)
    remove_backend()
    """
    absent, python, outdated = installed.run(code, tmp_path, **variables).splitlines()
    assert "not installed yet. Run wavefmm::install_backend()" in absent
    assert python.startswith(variables["R_USER_DATA_DIR"])
    assert "has changed" in outdated and "install_backend()" in outdated
    assert (tmp_path / "calls").read_text().count(rpy2_requirement()) == 2
    assert backends(tmp_path) == []
    carried = set((tmp_path / "source").read_text().splitlines())
    assert {"source/wavefmm/report/page.html", "source/r_bridge/wavefmm_r/worker.py"} <= carried
    assert not any("__pycache__" in path for path in carried)


def test_a_person_is_offered_it(installed, variables, tmp_path):
    typed = "".join(f"{TRY_TO_USE}{answer}\n" for answer in ("no", "yes"))
    command = ["R", "--interactive", "--no-save", "--no-echo", "--no-readline"]
    environment = installed.environment | variables
    done = subprocess.run(command, input=typed, env=environment, capture_output=True, text=True)
    assert done.stdout.count("install it now?") == 2 and done.stdout.count("Run wavefmm::install_") == 1
    assert len(backends(tmp_path)) == 1


def test_a_failure_keeps_the_backend_that_was_there(installed, variables, tmp_path):
    code = """
    folder <- install_backend()
    stopifnot(file.create("fail"))
    cat(tryCatch(install_backend(force = TRUE), wavefmm_worker_error = conditionMessage))
    cat(tryCatch(install_backend(python = "succeed"), wavefmm_input_error = conditionMessage))
    stopifnot(file.exists(file.path(folder, "bin", "python")))
    """
    said = installed.run(code, tmp_path, **variables)
    assert "the network is down" in said and "succeed is not a Python from 3.11" in said
    assert len(backends(tmp_path)) == 1


def test_of_three_at_once_one_is_interrupted_and_two_finish(installed, variables, tmp_path):
    (tmp_path / "hold").touch()
    sessions = []
    try:
        for count in (1, 2, 3):
            sessions.append(installed.start("install_backend()", tmp_path, **variables))
            wait_for_installers(tmp_path, count)
        sessions[0].send_signal(signal.SIGINT)
        sessions[0].communicate()
        assert [name.split("-")[0] for name in backends(tmp_path)] == ["unfinished"] * 2
    finally:
        (tmp_path / "hold").unlink()
    for session in sessions[1:]:
        assert "The backend is ready" in session.communicate()[1]
    (name,) = backends(tmp_path)
    assert name.startswith("R")


def test_with_no_python_uv_is_downloaded_and_asked_for_one(installed, variables, tmp_path):
    with tarfile.open(tmp_path / "release.tar.gz", "w:gz") as archive:
        archive.add(tmp_path / "bin" / "uv", "release/uv")
    code = """
    for (system in c("unknown-linux-gnu", "apple-darwin")) {
      file.copy("release.tar.gz", paste0("uv-", R.version$arch, "-", system, ".tar.gz"))
    }
    unlockBinding("Sys.which", baseenv())
    assign("Sys.which", function(names) rep("", length(names)), baseenv())
    install_backend()
    """
    installed.run(code, tmp_path, **variables, UV_DOWNLOAD_URL=tmp_path.as_uri())
    assert (tmp_path / "calls").read_text().startswith("venv --python cpython-3.")
    assert len(backends(tmp_path)) == 1


def test_a_wheel_has_every_part_of_the_r_package():
    hatch = tomllib.loads((ROOT / "pyproject.toml").read_text())["tool"]["hatch"]
    included = {path.rpartition("/")[2] for path in hatch["build"]["targets"]["wheel"]["force-include"]}
    assert included == {path.name for path in PACKAGE.glob("[!.]*")} - {"tests", "tools"}
