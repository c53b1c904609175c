"""Fit a model to a data file, and print the findings.

examples:
  a row for each curve, in columns y_1, y_2, ...:
    wavefmm fit colon.csv --formula "y ~ diet*time + (1|rat)" --out colon.wavefmm --report
  a row for each point:
    wavefmm fit gait.xlsx --formula "angle ~ group + (1|subject)" --curve subject trial --grid percent
  a few irregular points for each subject:
    wavefmm fit cd4.csv --formula "count ~ 1 + (1|subject)" --grid month
  several channels, in columns hip_1, ..., knee_1, ...; or along an axis of an array:
    wavefmm fit gait.csv --formula "cbind(hip, knee) ~ group" --report
    wavefmm fit eeg.npz --formula "voltage ~ group + (1|subject)" --channels Fz Cz Pz --report
  an input file of the WFMM program:
    wavefmm fit colon.mat --report
  volumes larger than memory, in the order of the rows of people.csv; run it again to resume:
    wavefmm fit scans.npy --covariates people.csv --formula "y ~ age + sex" --store scans.store
"""

import re
from argparse import ArgumentParser, ArgumentTypeError, Namespace

from .writing import add_force, add_full, add_rule, claim, write_results


def _rows(text: str) -> int | list[int]:
    if not re.fullmatch(r"-?[0-9]+(,[0-9]+)*", text):
        raise ArgumentTypeError(f"{text!r} is not the number of a row, or several with commas between")
    return [int(part) for part in text.split(",")] if "," in text else int(text)


def _turn(text: str) -> str | float:
    return float(text) if re.fullmatch(r"[0-9]+\.?[0-9]*", text) else text != "no" and text


def add_arguments(parser: ArgumentParser) -> None:
    parser.usage = "%(prog)s FILE --formula FORMULA [--out FILE] [--report [FILE]] [options]"
    parser.add_argument(
        "file", metavar="FILE", help="CSV, TSV, Excel, Parquet, NPZ, RDS, RData, MAT, NIfTI, or a folder"
    )
    add = parser.add_argument_group("model").add_argument
    add("--formula", help='as in lme4, in quotes: "y ~ diet*time + (1|rat)"; none for a WFMM file')
    add(
        "--likelihood",
        metavar="NAME",
        help="gaussian (default); neg or student, which resist outliers; binomial, poisson or "
        "negative_binomial",
    )
    add("--trials", metavar="NAME", help="for binomial: a number, or the column or curve that has them")
    add(
        "--transform",
        metavar="NAME",
        help="wavelet (default), db8 and the like, fourier, cosine, spline, pca, identity",
    )
    add("--prior", metavar="NAME", help="spikeslab (default) or flat")
    add("--independent", action="store_true", default=None, help="take coefficients as independent")
    add("--by", metavar="COLUMN", help="give each level of this column its own residual variance")
    add("--weights", metavar="COLUMN", help="divide each curve's residual variance by this column")
    add(
        "--errors",
        choices=["auto", "model", "robust"],
        help="the model's, the clusters', or the safer (default)",
    )
    add("--cluster", metavar="COLUMN", help="the independent units (default: the random terms' levels)")
    add("--correlation", choices=["ar1", "exponential", "compound"], help="between the residuals of curves")
    add("--time", metavar="COLUMN", help="what orders the curves, for ar1 and exponential")
    add("--within", metavar="COLUMN", help="what marks the series of correlated curves")

    add = (group := parser.add_argument_group("results")).add_argument
    add("--out", metavar="FILE", help="save the fit, for summary, report, export and wf.load")
    add(
        "--report",
        nargs="?",
        const="report.html",
        metavar="FILE",
        help="write a report (default: report.html)",
    )
    add_rule(group)
    add_full(group)
    add_force(group)

    add = parser.add_argument_group("layout of the data").add_argument
    add("--grid", metavar="COLUMN", help="the position of each point; without --curve, long data are sparse")
    add("--curve", nargs="+", metavar="COLUMN", help="what identifies a curve in long data")
    add(
        "--resample", nargs="?", const=True, type=int, metavar="POINTS", help="interpolate curves to one grid"
    )
    add("--layout", choices=["rows", "columns"], help="what each curve of a table fills (default: rows)")
    add(
        "--align",
        nargs="?",
        const="elastic",
        choices=["elastic", "shift"],
        help="line the curves up in time, and fit their timing apart (default: elastic)",
    )
    add(
        "--x-label", nargs="+", metavar="TEXT", help="what to call each axis of the grid, such as 'Time (ms)'"
    )
    add("--y-label", metavar="TEXT", help="what to call the response, such as 'Force (N)'")
    add("--unwrap", type=_turn, metavar="TURN", help="for angles: degrees, radians or a number; or no")
    add(
        "--mask",
        metavar="NAME",
        help="the array of the file, or a NIfTI file, that marks the points to model",
    )
    add(
        "--channels",
        nargs="*",
        metavar="NAME",
        help="the names along an axis of channels; or the one array, column or file that has them; or no",
    )
    add("--channel-axis", type=int, metavar="N", help="that axis of one curve: 0 is the first, -1 the last")
    add("--covariates", metavar="FILE", help="a second file, with a row for each value of --key")
    add("--key", nargs="+", metavar="COLUMN", help="what joins the two (default: the columns they share)")

    add = parser.add_argument_group("reading (an error names the one that a file needs)").add_argument
    add("--sheet", metavar="NAME", help="the sheet of a workbook, or the object of an R file")
    add("--covariates-sheet", metavar="NAME", help="the same, for the covariates")
    add("--header", type=_rows, metavar="ROW", help="the row of column names, or several, as 3,4; 0 if none")
    add("--delimiter", metavar="CHARACTER", help="what separates cells, or the word tab")
    add("--decimal", metavar="MARK", help="the decimal mark: . or ,")
    add("--encoding", metavar="NAME", help="such as cp1250")
    add("--missing", nargs="+", action="extend", default=[], metavar="WORD", help="more spellings of missing")
    add("--text", nargs="+", action="extend", default=[], metavar="COLUMN", help="columns of labels")

    add = parser.add_argument_group("sampling").add_argument
    add(
        "--method",
        choices=("auto", "direct", "mcmc"),
        help="direct needs no chain (default: auto, direct where it can be)",
    )
    add("--seed", type=int, metavar="N", help="makes the run repeatable (default: one is chosen, and shown)")
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--warmup", type=int, metavar="N", help="iterations thrown away (default: 500)")
    add("--draws", type=int, metavar="N", help="kept from each chain (default: 1000)")
    add("--thin", type=int, metavar="N", help="iterations for each draw kept (default: 1)")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--progress", action="store_true", help="show a bar even outside a terminal")

    add = parser.add_argument_group("long and large fits").add_argument
    add("--store", metavar="FOLDER", help="keep the draws on disk; the same command resumes after a crash")
    add("--checkpoint", type=float, metavar="SECONDS", help="between a chain's checkpoints (default: 60)")
    add("--scheduler", metavar="ADDRESS", help="of a Dask cluster, such as tcp://head:8786; or its JSON file")


def run(arguments: Namespace) -> None:
    from ..report.page import check_rule
    from .inputs import input_files
    from .models import fit_file

    rule = {name: getattr(arguments, name) for name in ("level", "delta", "fdr")}
    claim([arguments.out, arguments.report], input_files(arguments), arguments.force)
    check_rule(**rule)
    write_results(fit_file(arguments), arguments, arguments.out, arguments.report, **rule)
    if arguments.out is None and arguments.store is None:
        arguments.console.progress("The fit was not saved. To keep it, add --out FILE.")
