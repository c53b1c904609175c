"""Fit a simulated study, and write its data, fit and report.

example:
  wavefmm demo        then open demo-output/report.html
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from ..support.audience import audience
from .writing import add_force, add_full, claim, write_results

FORMULA = "y ~ diet*time + adduct + (1|rat)"


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "folder", nargs="?", default="demo-output", metavar="FOLDER", help="default: demo-output"
    )
    add_full(parser)
    add_force(parser)


def run(arguments: Namespace) -> None:
    from ..answers.fit import record_command
    from ..datasets import simulate_crypts
    from ..model.model import fit
    from ..support.atomic import replacing

    folder = Path(arguments.folder).expanduser()
    folder.mkdir(parents=True, exist_ok=True)
    data, out, report = (folder / name for name in ("crypts.csv", "crypts.wavefmm", "report.html"))
    claim([data, out, report], [], arguments.force)
    with replacing(data) as file:
        simulate_crypts(seed=1).round(4).to_csv(file, index=False)
    arguments.console.progress(f"Wrote {data}, which is simulated. Fitting.")
    result = fit(FORMULA, data, seed=1, progress=audience().progress)
    record_command(result, f"wavefmm fit {data.name} --formula '{FORMULA}' --seed 1 --report")
    write_results(result, arguments, out, report, title="Simulated colon crypts")
