"""Write the numbers of a saved fit as CSV, MAT or NIfTI.

examples:
  wavefmm export colon.wavefmm --out effects.csv
  wavefmm export colon.wavefmm --out regions.csv --table regions --delta 1
  wavefmm export colon.wavefmm --out pairs.csv --pairs diet --table regions
  wavefmm export colon.wavefmm --out colon_results.mat --with-draws
  wavefmm export scans.wavefmm --out effects.nii.gz
"""

from argparse import ArgumentParser, Namespace
from pathlib import Path

from .comparisons import add_comparisons, asks_for_comparisons, family_of
from .writing import add_force, add_rule, add_saved_fit, claim

TABLES = ("effects", "regions", "variances", "outliers", "diagnostics")


def add_arguments(parser: ArgumentParser) -> None:
    add_saved_fit(parser)
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="its ending, .csv, .mat or .nii(.gz), sets the format"
    )
    parser.add_argument("--table", choices=TABLES, help="what a CSV file holds (default: effects)")
    parser.add_argument("--with-draws", action="store_true", help="put the effects' draws in a MAT file")
    add_rule(parser)
    add_force(parser)
    add_comparisons(parser)


def run(arguments: Namespace) -> None:
    from ..data.nifti import is_volume
    from ..errors import InputError
    from ..report import exports
    from ..saving import load

    out = Path(arguments.out).expanduser()
    is_mat = out.suffix.lower() == ".mat"
    rule = (arguments.level, arguments.delta, arguments.fdr)
    compares = asks_for_comparisons(arguments)
    tables = [None] if arguments.anova else [None, "regions"]
    if compares and (out.suffix.lower() != ".csv" or arguments.table not in tables):
        raise InputError("Comparisons go to a CSV file. Only --means and --pairs take a --table: regions.")
    if is_volume(out):
        _write_volumes(arguments, out)
        return
    if not is_mat and out.suffix.lower() != ".csv":
        raise InputError(
            f"The name {out.name!r} must end in .csv or .mat, or .nii or .nii.gz, which sets the format."
        )
    if arguments.table if is_mat else arguments.with_draws:
        raise InputError("--table is for CSV files, and --with-draws for MAT files. Leave it out.")
    if rule[1:] != (None, None) and not is_mat and arguments.table != "regions":
        raise InputError("--delta and --fdr are for regions. Add --table regions.")
    claim([out], [arguments.fit], arguments.force)
    fit = load(arguments.fit)
    if is_mat:
        exports.write_mat(fit, out, *rule, arguments.with_draws)
    elif arguments.anova:
        exports.write_csv(fit.anova(arguments.level).reset_index(), out)
    elif compares:
        family = family_of(fit, arguments)
        level, delta, fdr = rule
        exports.write_csv(
            family.regions(delta, fdr, level) if arguments.table else family.to_frame(level), out
        )
    else:
        exports.write_csv(exports.named_table(fit, arguments.table or "effects", *rule), out)
    arguments.console.progress(f"Wrote {out}")


def _write_volumes(arguments: Namespace, out: Path) -> None:
    from ..answers.fit import fitter_of
    from ..errors import InputError
    from ..saving import load

    if arguments.table or arguments.with_draws or (arguments.delta, arguments.fdr) != (None, None):
        raise InputError("A NIfTI file takes no --table, --with-draws, --delta or --fdr. Leave it out.")
    claim([out], [arguments.fit], arguments.force)
    fit = load(arguments.fit)
    curves = map(fit.effect, names := fitter_of(fit).fixed.names)
    fit.to_nifti([part for curve in curves for part in (curve.mean(), curve.sd(), curve.simbas())], out)
    arguments.console.progress(f"Wrote {out}: the mean, sd and simbas of each of {', '.join(names)}")
