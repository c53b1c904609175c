"""Compiled code follows every source that went into it."""

import os
import shutil
import subprocess
import sys

import pytest

from tests.helpers.external import ROOT

CALLER = """
from .fitters.coefficients.sampler.solver import PRIOR_DF
from .support.kernels import kernel, log

@kernel
def answer():
    return log(1.0) + PRIOR_DF
"""
RUN = "from wavefmm.caller import answer; print(answer(), sum(answer.dispatcher.stats.cache_hits.values()))"


@pytest.fixture
def package(tmp_path):
    copy = shutil.copytree(ROOT / "wavefmm", tmp_path / "wavefmm", ignore=shutil.ignore_patterns("__py*"))
    (copy / "caller.py").write_text(CALLER)
    return copy


def run(package, **environment):
    inherited = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"} | environment
    command = [sys.executable, "-B", "-c", RUN]
    return subprocess.run(
        command, cwd=package.parent, env=inherited, capture_output=True, text=True, check=True
    )


def edit(path, old, new):
    assert old in path.read_text()
    path.write_text(path.read_text().replace(old, new))


def test_a_change_to_a_callee_or_a_constant_reaches_the_caller(package):
    assert [run(package).stdout.split() for _ in range(2)] == [["2.0", "0"], ["2.0", "1"]]
    edit(package / "support/kernels.py", "return np.int32(exponent)", "return 10 + np.int32(exponent)")
    assert run(package).stdout.split() == ["12.0", "0"]
    edit(package / "fitters/coefficients/sampler/solver.py", "PRIOR_DF = 2.0", "PRIOR_DF = 3.0")
    assert run(package).stdout.split() == ["13.0", "0"]


def test_windows_line_endings_do_not_hide_a_callee(package):
    callee = "from .support.kernels import kernel\n\n@kernel\ndef number():\n    return {}\n"
    caller = "from .callee import number\n" + CALLER.replace("log(1.0) + PRIOR_DF", "number()")
    (package / "caller.py").write_text(caller, newline="\r\n")
    for number in "12":
        (package / "callee.py").write_text(callee.format(number), newline="\r\n")
        assert run(package).stdout.split() == [number, "0"]


def test_with_nowhere_to_write_it_runs_and_says_so_once(package):
    blocked = package / "__pycache__"
    blocked.touch()  # a file, in which even root can make no folder
    done = run(package, HOME=str(blocked), XDG_CACHE_HOME=str(blocked))
    assert done.stdout.split() == ["2.0", "0"]
    assert done.stderr.count("set NUMBA_CACHE_DIR") == 1


def test_compiling_is_announced_to_someone_who_watches_and_loading_is_not(package):
    (package / "support/watching.py").write_text("def is_watched():\n    return True\n")
    assert [run(package).stderr.count("is compiling") for _ in range(2)] == [1, 0]
