"""One installation of the R package, in a library and a home folder of the tests' own."""

import importlib.util
import os
import subprocess
import sys

import pytest

from tests.helpers.external import require_r


class R:
    """Runs scripts with the R package attached."""

    def __init__(self, folder):
        self.library = folder / "a library"
        variables = {"HOME": str(folder), "R_LIBS_USER": str(self.library), "WAVEFMM_PYTHON": ""}
        # The user's libraries may hold the R packages that the tests need, and are only read.
        ask = ["Rscript", "-e", "cat('\\n', paste(.libPaths(), collapse = .Platform$path.sep), sep = '')"]
        known = subprocess.check_output(ask, text=True).splitlines()[-1]
        self.environment = os.environ | variables | {"R_LIBS": f"{self.library}{os.pathsep}{known}"}

    def start(self, code, folder, **variables):
        (folder / "script.R").write_text(f"library(wavefmm)\n{code}\n", encoding="utf-8")
        return subprocess.Popen(
            ["Rscript", "script.R"],
            cwd=folder,
            env=self.environment | {"TMPDIR": str(folder)} | variables,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            encoding="utf-8",
        )

    def run(self, code, folder, **variables):
        process = self.start(code, folder, **variables)
        output, errors = process.communicate()
        assert not process.returncode, output + errors
        return output

    def python(self, *words, folder=None, **variables):
        """R is never embedded in the process of the tests, where it would change signals and variables."""
        command, environment = [sys.executable, *map(str, words)], self.environment | variables
        return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


@pytest.fixture(scope="session")
def r(tmp_path_factory):
    require_r("nlme", "processx")
    if importlib.util.find_spec("rpy2") is None:
        (pytest.fail if os.environ.get("WAVEFMM_REQUIRE_R") else pytest.skip)("rpy2 is not installed")
    session = R(tmp_path_factory.mktemp("home"))
    done = session.python("-m", "wavefmm", "install-r", "--library", session.library)
    assert not done.returncode, done.stderr
    return session
