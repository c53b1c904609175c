"""Print the findings of a saved fit.

examples:
  wavefmm summary colon.wavefmm
  wavefmm summary colon.wavefmm --full
  wavefmm summary colon.wavefmm --anova
  wavefmm summary colon.wavefmm --pairs diet --by time --at time=0 time=12
"""

from argparse import ArgumentParser, Namespace

from .comparisons import add_comparisons, asks_for_comparisons, in_text
from .writing import add_full, add_rule, add_saved_fit


def add_arguments(parser: ArgumentParser) -> None:
    add_saved_fit(parser)
    add_rule(parser, regions=False)
    add_full(parser)
    parser.add_argument("--timing", action="store_true", help="of a fit with --align: its displacements")
    add_comparisons(parser)


def run(arguments: Namespace) -> None:
    from ..errors import InputError
    from ..saving import load

    compares = asks_for_comparisons(arguments)
    fit = load(arguments.fit)
    if arguments.timing:
        if fit.timing is None:
            raise InputError("These curves were not aligned, so they have no timing. Fit them with --align.")
        fit = fit.timing
    arguments.console.result(in_text(fit, arguments) if compares else str(fit.summary(arguments.level)))
