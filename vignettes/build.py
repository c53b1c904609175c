"""Run the vignettes into Markdown with their output and figures, which docs/build.py puts on the site."""

import argparse
import base64
import os
import re
import shutil
import subprocess
import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from tempfile import TemporaryDirectory

import jupytext
import nbformat
from jupyter_client import AsyncKernelManager
from nbclient import NotebookClient

HERE = Path(__file__).parent.resolve()
# A progress bar is noise on a finished page, and a warning's file and line are those of this machine.
# A tutorial must teach a formula that passes the check of errors, so a ModelWarning stops the build.
_SETUP = """
%config InlineBackend.figure_formats = ['retina']
%matplotlib inline
import warnings, wavefmm
warnings.formatwarning = lambda message, category, *_: f"{{category.__name__}}: {{message}}\\n"
warnings.simplefilter("error", wavefmm.ModelWarning)
def quietly(fit, always_samples):
    def call(*given, **options):
        samples = always_samples or options.get("likelihood", "gaussian") != "gaussian"
        return fit(*given, **options | ({short} if samples else {{}}), progress=False)
    return call
wavefmm.fit, wavefmm.fit_sparse = quietly(wavefmm.fit, False), quietly(wavefmm.fit_sparse, True)
"""
_KNIT = """given <- commandArgs(TRUE)
knitr::opts_chunk$set(calling.handlers = list(wavefmm_model_warning = function(w) stop(conditionMessage(w))))
knitr::opts_chunk$set(error = FALSE, dpi = 150, fig.cap = "The plot that the code above draws",
                      fig.path = paste0(sub("[.]Rmd$", "", given[2]), "-"))
invisible(knitr::knit(given[1], given[2], quiet = TRUE))"""
_QUICK = "Any chains on this page were cut short, only to check that the code runs. Do not trust its output."
#: What a plotting call returns, which a notebook would print above the figure.
_DRAWN = re.compile(r"<Axes|<matplotlib\.|Text\(")


def printed(cell: nbformat.NotebookNode, figures: Iterator[Path]) -> Iterator[str]:
    """Yield a cell's outputs as Markdown, and write its figures."""
    for output in cell.outputs:
        data = output.get("data", {"text/plain": output.get("text", "")})
        if "image/png" in data:
            (figure := next(figures)).write_bytes(base64.b64decode(data["image/png"]))
            width = output.metadata["image/png"]["width"]
            yield f"![The plot that the code above draws]({figure.name}){{width={width}px}}"
        elif "text/html" in data:
            body = re.sub(r"<style scoped>.*?</style>", "", data["text/html"], flags=re.S)
            yield f'```{{raw}} html\n<div class="output">{body}</div>\n```'
        elif data["text/plain"].strip() and not _DRAWN.search(data["text/plain"]):  # a bar leaves blanks
            yield f"```text\n{data['text/plain'].rstrip()}\n```"


def run_python(source: Path, out: Path, quick: bool) -> str:
    notebook = jupytext.read(source)
    short = {"chains": 2, "warmup": 60, "draws": 80} if quick else {}
    notebook.cells.insert(0, nbformat.v4.new_code_cell(_SETUP.format(short=short)))
    with TemporaryDirectory() as folder:
        manager = AsyncKernelManager(transport="ipc", ip=str(Path(folder, "kernel")))  # so no port is opened
        client = NotebookClient(notebook, manager, timeout=1800, coalesce_streams=True)
        client.execute(cwd=folder, cleanup_kc=True)
    parts, figures = [], (out / f"{source.stem}-{number}.png" for number in range(1, 100))
    for cell in notebook.cells[1:]:
        code = cell.cell_type == "code"
        parts += [f"```python\n{cell.source}\n```", *printed(cell, figures)] if code else [cell.source]
    return "\n\n".join(parts) + "\n"


def run_r(source: Path, out: Path) -> str:
    """Knit with the R package of this checkout, installed in a library of its own."""
    with TemporaryDirectory() as library, TemporaryDirectory() as folder:
        subprocess.run([sys.executable, "-m", "wavefmm", "install-r", "--library", library], check=True)
        libraries = os.pathsep.join(filter(None, [library, os.environ.get("R_LIBS")]))
        command = ["Rscript", "-e", _KNIT, shutil.copy(source, Path(folder, "source.Rmd")), source.name]
        subprocess.run(command, check=True, cwd=folder, env=os.environ | {"R_LIBS": libraries})
        for figure in Path(folder).glob("*.png"):
            shutil.copy(figure, out)
        return Path(folder, source.name).read_text(encoding="utf-8")


def unrun(source: Path) -> str:
    """The page as it is, with R's chunks as plain code."""
    text = re.sub(r"^```\{r, include = FALSE\}.*?^```\n", "", source.read_text("utf-8"), flags=re.S | re.M)
    return re.sub(r"^```\{r.*", "```r", text, flags=re.M)


def obstacle(source: Path) -> str | None:
    if "COLON_MAT" in source.read_text(encoding="utf-8") and not Path(os.environ["COLON_MAT"]).is_file():
        return "it needs the file coloncancer_data2.mat, whose path goes in COLON_MAT"
    if source.suffix == ".Rmd" and not (os.environ.get("WAVEFMM_REQUIRE_R") or r_is_ready()):
        return "it needs rpy2, and R with knitr and MALDIquant"
    return None


def r_is_ready() -> bool:
    probe = ["Rscript", "-e", "library(MALDIquant); library(knitr)"]
    found = find_spec("rpy2") and shutil.which("Rscript")
    return bool(found) and not subprocess.run(probe, capture_output=True).returncode


def build(source: Path, out: Path, quick: bool) -> None:
    for stale in out.glob(f"{source.stem}-*.png"):
        stale.unlink()
    if reason := obstacle(source):
        text, note = unrun(source), f"This page was built without its output: {reason}."
    elif source.suffix == ".Rmd":  # whose fits run no chain, and so need no cutting short
        text, note = run_r(source, out), ""
    else:
        text, note = run_python(source, out, quick), _QUICK if quick else ""
    if note:
        text = text.replace("\n", f"\n\n```{{note}}\n{note}\n```\n", 1)  # below the title
    (out / source.name).write_text(text, encoding="utf-8")
    print(f"Did not run {source.name}: {reason}." if reason else f"Ran {source.name}", flush=True)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("sources", nargs="*", type=Path, default=sorted(HERE.glob("[0-9]*md")))
    parser.add_argument("--quick", action="store_true", help="run short chains, to check that the code runs")
    parser.add_argument("--out", type=Path, default=HERE.parent / "build" / "vignettes")
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    data = Path(os.environ.get("WAVEFMM_DATA", HERE.parents[1] / "shared" / "data"))
    os.environ["COLON_MAT"] = str(Path(os.environ.get("COLON_MAT", data / "colon.mat")).resolve())
    for source in options.sources:
        build(source, options.out.resolve(), options.quick)
