"""Execute the vignettes into HTML: python vignettes/build.py [--quick] [--out FOLDER] [SOURCE ...]"""

import argparse
import html
import os
import shutil
import subprocess
import sys
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import jupytext
import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient
from nbconvert import HTMLExporter
from pygments.formatters import HtmlFormatter

HERE = Path(__file__).parent.resolve()
_SETUP = "%config InlineBackend.figure_formats = ['retina']\n%matplotlib inline\nimport wavefmm\n"
# A progress bar is noise on a finished page. A quick build also cuts every fit short.
_DEFAULTS = """
import functools
wavefmm.Model.fit = functools.partialmethod(wavefmm.Model.fit, progress=False, **{short})
wavefmm.fit_sparse = functools.partial(wavefmm.fit_sparse, progress=False, **{short})
"""
_STYLE = """
body { font: 16px/1.55 system-ui, sans-serif; max-width: 58rem; margin: 2rem auto; padding: 0 1rem }
pre { font-size: 13px; overflow-x: auto; padding: .6rem .8rem; margin: .4rem 0 }
img { max-width: 100%; height: auto } .anchor-link, .prompt { display: none }
table { border: 0; border-collapse: collapse; font-size: 14px; margin: .6rem 0 }
td, th { border: 0; border-bottom: 1px solid #ddd; padding: .2rem .6rem; text-align: right }
"""


def build_python(source: Path, target: Path, quick: bool) -> None:
    notebook = jupytext.read(source)
    short = {"chains": 2, "warmup": 60, "draws": 80} if quick else {}
    notebook.cells.insert(0, nbformat.v4.new_code_cell(_SETUP + _DEFAULTS.format(short=short)))
    with TemporaryDirectory() as folder:
        manager = AsyncKernelManager(transport="ipc", ip=str(Path(folder, "kernel")))  # so no port is opened
        NotebookClient(notebook, manager, timeout=1800).execute(cwd=folder, cleanup_kc=True)
    del notebook.cells[0]
    body, _ = HTMLExporter(template_name="basic").from_notebook_node(notebook)
    title = html.escape(source.read_text().splitlines()[0].lstrip("# "))
    style = _STYLE + HtmlFormatter().get_style_defs(".highlight")
    head = f'<meta charset="utf-8"><meta name="viewport" content="width=device-width"><title>{title}</title>'
    page = (
        f'<!doctype html><html lang="en"><head>{head}<style>{style}</style></head><body>{body}</body></html>'
    )
    target.write_text(page, encoding="utf-8")


def build_r(source: Path, target: Path, quick: bool) -> None:
    """Render with the R package of this checkout, installed in a library of its own."""
    render = """given <- commandArgs(TRUE)
    rmarkdown::render(given[1], output_file = given[2],
                      params = list(quick = given[3] == "True"), quiet = TRUE)"""
    with TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "wavefmm", "install-r", "--library", folder], check=True)
        command = ["Rscript", "-e", render, shutil.copy(source, folder), str(target), str(quick)]
        libraries = os.pathsep.join(filter(None, [folder, os.environ.get("R_LIBS")]))
        subprocess.run(command, check=True, env=os.environ | {"R_LIBS": libraries})


def obstacle(source: Path) -> str | None:
    if "COLON_MAT" in source.read_text() and not Path(os.environ["COLON_MAT"]).is_file():
        return "set COLON_MAT to the path of coloncancer_data2.mat"
    if source.suffix == ".Rmd" and not (os.environ.get("WAVEFMM_REQUIRE_R") or r_is_ready()):
        return "it needs rpy2, and R with rmarkdown, pandoc and MALDIquant"
    return None


def r_is_ready() -> bool:
    probe = ["Rscript", "-e", "library(MALDIquant); stopifnot(rmarkdown::pandoc_available())"]
    found = find_spec("rpy2") and shutil.which("Rscript")
    return bool(found) and not subprocess.run(probe, capture_output=True).returncode


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path, default=sorted(HERE.glob("[0-9]*md")))
    parser.add_argument("--quick", action="store_true", help="use few draws, to check that the code runs")
    parser.add_argument("--out", type=Path, default=HERE / "html")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    data = Path(os.environ.get("WAVEFMM_DATA", HERE.parents[1] / "shared" / "data"))
    os.environ["COLON_MAT"] = str(Path(os.environ.get("COLON_MAT", data / "colon.mat")).resolve())
    for source in options.sources:
        if reason := obstacle(source):
            print(f"Skipped {source.name}: {reason}.")
            continue
        target = options.out.resolve() / f"{source.stem}.html"
        (build_r if source.suffix == ".Rmd" else build_python)(source, target, options.quick)
        print(f"Wrote {target}", flush=True)
