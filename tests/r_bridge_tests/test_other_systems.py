"""Finding and starting R on Windows, on macOS and beside conda, each by a stand-in."""

import contextlib
import locale
import os
import subprocess
import sys
from types import SimpleNamespace

import pytest

from wavefmm import InputError
from wavefmm_r import embedding, local_r


@pytest.fixture
def system(monkeypatch, tmp_path):
    """Return a function that names the system, and gives its PATH only these programs."""

    def pretend(platform, *programs):
        monkeypatch.setattr(local_r, "sys", SimpleNamespace(platform=platform))
        monkeypatch.setenv("PATH", str(tmp_path))
        monkeypatch.setenv("R_HOME", "")
        for name in programs:
            (tmp_path / name).touch(0o755)

    return pretend


def registry(monkeypatch, **homes):
    def open_key(root, name):
        if root not in homes or name != r"Software\R-core\R":
            raise FileNotFoundError(name)
        return contextlib.nullcontext({"InstallPath": (str(homes[root]), 1)})

    stand_in = SimpleNamespace(
        HKEY_CURRENT_USER="user", HKEY_LOCAL_MACHINE="machine", OpenKey=open_key, QueryValueEx=dict.get
    )
    monkeypatch.setitem(sys.modules, "winreg", stand_in)


def test_on_windows_r_is_found_by_the_registry(system, monkeypatch, tmp_path):
    program = tmp_path / "Program Files" / "R" / "bin" / "Rscript"
    program.parent.mkdir(parents=True)
    program.touch(0o755)
    system("win32")
    registry(monkeypatch, user=tmp_path / "uninstalled", machine=program.parents[1])
    assert local_r.find_program("Rscript") == str(program)


@pytest.mark.parametrize(
    ("platform", "programs", "advice"),
    [
        ("win32", [], "for Windows"),
        ("darwin", ["apt"], "for macOS"),
        ("linux", [], "package manager"),
        ("linux", ["apt"], "apt install"),
    ],
)
def test_advice_names_the_users_system(system, monkeypatch, platform, programs, advice):
    system(platform, *programs)
    registry(monkeypatch)
    with pytest.raises(InputError, match=advice):
        local_r.find_program("R")
    assert ("apt" in local_r.how_to_install_packages(["processx"])) == (advice == "apt install")


@pytest.mark.parametrize("encoding", ["utf-8", "cp1252"])
def test_the_output_of_a_new_or_an_old_r_is_read_under_a_windows_code_page(monkeypatch, encoding):
    monkeypatch.setattr(locale, "getencoding", lambda: "cp1252")
    code = f"import sys; sys.stdout.buffer.write({'C:/Users/José'.encode(encoding)})"
    assert local_r.run_program([sys.executable, "-c", code]).stdout == "C:/Users/José"


@pytest.mark.parametrize(("programs", "advice"), [(["uv"], "uv pip install"), ([], "-m ensurepip")])
def test_repair_advice_needs_no_pip(system, monkeypatch, programs, advice):
    system("linux", *programs)
    monkeypatch.setattr(embedding, "find_spec", lambda name: None)
    monkeypatch.setattr(embedding, "r_version", lambda: (4, 5))
    assert advice in str(embedding.start_problem("a symbol is missing"))


def test_the_worker_starts_r_before_it_loads_numpy(tmp_path):
    """NumPy loads the system's C++ library, which is too old for an R from conda."""
    (tmp_path / "rpy2.py").write_text("import sys\nsys.exit(f'NumPy first: {\"numpy\" in sys.modules}')")
    (tmp_path / "R").touch(0o755)
    variables = os.environ | {"PYTHONPATH": str(tmp_path), "PATH": str(tmp_path), "R_HOME": ""}
    command = [sys.executable, "-m", "wavefmm_r.worker", str(tmp_path), str(os.getpid())]
    done = subprocess.run(command, env=variables, stdin=subprocess.DEVNULL, capture_output=True, text=True)
    assert done.stderr.strip() == "NumPy first: False"
