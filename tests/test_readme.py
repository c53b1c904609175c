"""Every command of the README runs, with no outside data, and it prints what the README shows."""

import os
import re
import subprocess
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest

from tests.helpers.external import ROOT, copy_repository, require_r
from tests.helpers.pages import blocks, run_python

README = ROOT / "README.md"
COMMANDS = [line.split("#")[0].strip() for block in blocks(README, "sh") for line in block.splitlines()]
NUMBER = r"<?-?\d[\d,]*(?:\.\d+)?(?:e-\d+)?"
#: The dependencies are there already, so pip needs no network.
OFFLINE_PIP = 'pip() { python -m pip "$@" --no-index --no-build-isolation; }'


def wording(summary):
    """Other random numbers move the digits, and can split a region."""
    return re.sub(r"#( to #)?(,? #( to #)?)*", "#", " ".join(re.sub(NUMBER, "#", summary).split()))


def flagged(summary):
    return {
        (effect, point)
        for effect, places in re.findall(r"^  (\S+) +\w+ at (.*)", summary, re.M)
        for start, end in re.findall(r"(\d+) to (\d+)", places)
        for point in range(int(start), int(end) + 1)
    }


def sizes(summary):
    """The extremes of each effect, and each standard deviation."""
    rows = re.findall(rf"^\S+ +({NUMBER})(?: +({NUMBER}))? +\d+%", summary, re.M)
    return [float(size) for row in rows for size in row if size]


@pytest.mark.filterwarnings("error::wavefmm.ModelWarning")
def test_the_summary_is_the_one_that_the_code_prints(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    run_python(README)
    (shown,), printed = blocks(README, "text"), capsys.readouterr().out
    assert printed.split("\n\n")[0] == shown.split("\n\n")[0] and wording(printed) == wording(shown)
    assert len(sizes(shown)) == 12 and sizes(printed) == pytest.approx(sizes(shown), rel=0.03, abs=0.03)
    assert len(flagged(printed) & flagged(shown)) > 0.6 * len(flagged(printed) | flagged(shown))


def test_ci_runs_the_make_targets_and_no_other_block_is_left_out():
    """A test cannot run `make test` itself."""
    targets = {line.split()[1] for line in COMMANDS if line.startswith("make ")} | {"check-readme"}
    assert targets <= set(re.findall(r"^make (\S+)", (ROOT / ".ci" / "run").read_text(), re.M))
    text = README.read_text(encoding="utf-8")
    assert text.count("```") == 2 * sum(
        len(blocks(README, language)) for language in ("python", "sh", "r", "text")
    )


def test_the_citation_has_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text()


def environment_without_wavefmm(folder):
    """Make a virtual environment that has links to every other package of this one."""
    venv.create(folder, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", "venv", {"base": folder}))
    for entry in Path(sysconfig.get_path("purelib")).iterdir():
        if "wavefmm" not in entry.name and entry.name != "__pycache__":
            (packages / entry.name).symlink_to(entry)


@pytest.mark.readme
def test_the_shell_commands_run_after_a_fresh_install(tmp_path):
    """Those for R are in test_install_routes.py."""
    require_r("nlme", "processx")
    clone, home, library = tmp_path / "clone", tmp_path / "venv", tmp_path / "r"
    copy_repository(clone)
    environment_without_wavefmm(home)
    library.mkdir()
    lines = [
        OFFLINE_PIP,
        *(command for command in COMMANDS if not command.startswith(("make ", "R ", "Rscript "))),
        "wavefmm install-r",
        "Rscript -e 'stopifnot(nrow(wavefmm::simulate_crypts()) == 750)'",
    ]
    variables = {name: value for name, value in os.environ.items() if not re.match("PYTHON|WAVEFMM_", name)}
    variables["PATH"] = f"{home / 'bin'}{os.pathsep}{os.environ['PATH']}"
    variables["R_LIBS"] = os.pathsep.join(filter(None, [str(library), os.environ.get("R_LIBS")]))
    done = subprocess.run(
        ["bash", "-ec", "\n".join(lines)], cwd=clone, env=variables, capture_output=True, text=True
    )
    assert not done.returncode, done.stdout[-2000:] + done.stderr
    assert done.stdout.count("Where each effect differs from zero") == 2  # the demo, and the fit
    assert (library / "wavefmm" / "python").read_text().startswith(str(home))
    assert all((clone / name).is_file() for name in ("demo-output/report.html", "report.html"))
