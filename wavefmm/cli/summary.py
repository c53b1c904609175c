"""Print the findings of a saved fit.

example:
  wavefmm summary colon.wavefmm
"""

from argparse import ArgumentParser, Namespace

from .outputs import add_rule, add_saved_fit


def add_arguments(parser: ArgumentParser) -> None:
    add_saved_fit(parser)
    add_rule(parser, regions=False)


def run(arguments: Namespace) -> None:
    from ..storage.fits import load

    arguments.console.result(str(load(arguments.fit).summary(arguments.level)))
