"""The command, the report and the exports."""

import csv
import html
import shlex
import shutil
import subprocess
import sys
from html.parser import HTMLParser
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from scipy import io

import wavefmm as wf
from tests.helpers.studies import small_study
from wavefmm.cli.main import main
from wavefmm.support.audience import Audience, speaking_to

DATA = small_study(points=16)
TINY = "--chains 2 --warmup 20 --draws 40 --threads 1"
FIXTURES = Path(__file__).parents[1] / "storage" / "fixtures"
NASTY = ["<script>alert(1)</script>", "=1+1", r"$\bad$ {{ 7*7 }}", "\x1b[2J"]


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    def run(line):
        try:
            status = main(shlex.split(line))
        except SystemExit as stop:
            status = stop.code
        return status, *capsys.readouterr()

    monkeypatch.chdir(tmp_path)
    table = pd.DataFrame({name: DATA[name] for name in ("group", "x", "visit", "subject")})
    table.join(pd.DataFrame(DATA["y"]).add_prefix("y_")).to_csv("a.csv", index=False)
    return run


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.text = [], [], ""
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_fit_summary_and_export(run):
    status, printed, said = run(f"fit a.csv --formula 'y ~ group + (1|subject)' --seed 3 --out a.fit {TINY}")
    fit = wf.fit("y ~ group + (1|subject)", DATA, chains=2, warmup=20, draws=40, seed=3)
    with speaking_to(Audience("command")):
        expected = f"{fit.summary()}\n"
    assert (status, printed) == (0, expected) and "Sampling" in said
    assert run("summary a.fit") == (0, printed, "")
    assert (
        run("export a.fit --out e.csv --quiet")
        == run("export a.fit --out e.mat --with-draws --quiet")
        == (0, "", "")
    )
    pd.testing.assert_frame_equal(pd.read_csv("e.csv"), fit.to_frame(), check_dtype=False, atol=1e-5)
    found = io.loadmat("e.mat", simplify_cells=True)
    assert list(found["effects"]["names"]) == fit.effect_names
    np.testing.assert_allclose(
        found["effects"]["draws"][1], fit.effect("group").draws.reshape(80, 16), atol=1e-5
    )
    np.testing.assert_array_equal(found["regions"]["start"], fit.regions()["start"])


def test_the_recorded_command_repeats_the_fit(run):
    options = "--likelihood student --by group --correlation ar1 --time visit --within subject"
    assert run(f"fit a.csv --formula 'y ~ x' {options} --out a.fit --force {TINY}")[0] == 0
    first = wf.load("a.fit")
    assert first._fitter.graph.blocks[0].likelihood == wf.StudentT(
        by="group", correlation=wf.AR1("visit", "subject")
    )
    assert run(first.provenance.command.removeprefix("wavefmm "))[0] == 0
    np.testing.assert_array_equal(wf.load("a.fit").effect("x").draws, first.effect("x").draws)


def test_users_text_stays_text(run):
    table = pd.read_csv("a.csv").rename(columns={"x": "=2+2"})
    table["group"], table["subject"] = (
        np.take(NASTY, table["subject"] % 4),
        "=" + table["subject"].astype(str),
    )
    table.to_csv("a.csv", index=False)
    line = f"fit a.csv --formula 'y ~ 0 + group + `=2+2` + (1|subject)' --out a.fit --report {TINY}"
    status, printed, said = run(line)
    assert status == 0 and "\x1b" not in printed + said
    page, fit = Page("report.html"), wf.load("a.fit")
    assert "script" not in page.tags and all(name in page.text for name in NASTY[:3])
    assert page.tags.count("img") >= 5 and all(link.startswith(("#", "data:image/")) for link in page.links)
    for fact in (str(fit.settings.seed), fit.provenance.checksum, np.__version__, "Morris and Carroll, 2006"):
        assert fact in page.text
    for name in ("effects", "regions", "variances", "outliers", "diagnostics"):
        assert run(f"export a.fit --out {name}.csv --table {name}")[0] == 0
        cells = [cell for row in csv.reader(Path(f"{name}.csv").read_text().splitlines()) for cell in row]
        assert not any(cell.startswith("=") for cell in cells)
    assert "'=2+2" in Path("effects.csv").read_text() and "'=11" in Path("outliers.csv").read_text()


def test_report_of_images(run):
    np.savez(
        "a.npz", y=DATA["y"].reshape(48, 4, 4), group=DATA["group"], inside=np.arange(16).reshape(4, 4) > 1
    )
    assert run(f"fit a.npz --formula 'y ~ group' --mask inside --report --delta 0.2 {TINY}")[0] == 0
    page = Page("report.html")
    assert "4 x 4 points" in page.text and "false discovery rate of 0.1" in page.text
    assert not pyplot.get_fignums()


def test_sparse_curves(run):
    pd.read_csv("a.csv").rename(columns={"y_0": "count"}).to_csv("a.csv", index=False)
    assert run(f"fit a.csv --formula 'count ~ group + (1|subject)' --grid x --out a.fit {TINY}")[0] == 0
    assert run("report a.fit --title '<b>CD4'")[0] == run("export a.fit --out e.mat")[0] == 0
    assert "Thompson, W. K." in Page("report.html").text
    assert html.escape("<b>CD4") in Path("report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("line", "words"),
    [
        ("fit", "required: FILE"),
        ("fit a.csv", "--formula"),
        ("fit b.csv --formula 'y ~ x'", "Did you mean 'a.csv'"),
        ("fit a.csv --formula 'y ~ grup'", "Did you mean 'group'? (at 'grup' in 'y ~ grup')"),
        ("fit a.csv --formula 'y ~ x' --likelihood cauchy", "no likelihood named"),
        ("fit a.csv --formula 'y ~ x' --sheet one", "Leave out --sheet."),
        ("fit a.csv --formula 'y ~ x' --draws 1000000000000", "Keep fewer --draws"),
        ("fit a.csv --formula 'y ~ x' --out kept", "--force"),
        ("fit a.csv --formula 'y ~ x' --report kept", "--force"),
        ("fit a.csv --formula 'y ~ x' --out a.csv --force", "already an input"),
        ("fit a.csv --formula 'y ~ x' --out same --report same", "already an input or an output"),
        ("fit a.csv --formula 'y ~ x' --out no/a.fit", "no folder"),
        ("fit a.csv --formula 'y ~ x' --report --fdr 0.1", "--fdr needs --delta"),
        ("summary a.csv", "not a saved"),
        (f"export {FIXTURES}/dense-1.wavefmm --out a.csv", "--force"),
        (f"report {FIXTURES}/dense-1.wavefmm --out kept", "--force"),
        ("export kept --out a.txt", ".csv or .mat"),
    ],
)
def test_errors_are_one_line(run, line, words):
    Path("kept").write_text("a result")
    before = {path: path.read_bytes() for path in Path().iterdir()}
    status, printed, said = run(f"{line} --quiet")
    assert (status, printed, said.count("\n")) == (2, "", 1) and words in said
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


def test_full_disk_is_refused_before_sampling(run, monkeypatch):
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=1000))
    status, _, said = run("fit a.csv --formula 'y ~ x' --out a.fit")
    assert status == 2 and "1 kB free" in said and "Sampling" not in said


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "wavefmm", "--help"], capture_output=True
    )
    assert b"export" in done.stdout and b"argparse" in done.stderr and b"numpy" not in done.stderr


def test_the_coefficients_can_be_taken_as_independent(run):
    for flag, dependence in (("", True), ("--independent", False)):
        assert run(f"fit a.csv --formula 'y ~ group' {TINY} --out fit.wavefmm --force {flag}")[0] == 0
        assert wf.load("fit.wavefmm")._fitter.graph.dependence is dependence
