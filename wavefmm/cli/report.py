"""Write the report of a saved fit, as one page of HTML.

example:
  wavefmm report colon.wavefmm --out colon.html --delta 1
"""

from argparse import ArgumentParser, Namespace

from .writing import add_force, add_rule, add_saved_fit, claim


def add_arguments(parser: ArgumentParser) -> None:
    add_saved_fit(parser)
    parser.add_argument("--out", default="report.html", metavar="FILE", help="default: report.html")
    parser.add_argument("--title", help="the heading (default: the formula)")
    add_rule(parser)
    add_force(parser)


def run(arguments: Namespace) -> None:
    from ..saving import load

    claim([arguments.out], [arguments.fit], arguments.force)
    fit = load(arguments.fit)
    options = {n: getattr(arguments, n) for n in ("title", "level", "delta", "fdr")}
    arguments.console.progress(f"Wrote {fit.report(arguments.out, **options)}")
