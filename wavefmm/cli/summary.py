"""Print the findings of a saved fit.

example:
  wavefmm summary colon.wavefmm
"""

from argparse import ArgumentParser, Namespace

from .writing import add_rule, add_saved_fit


def add_arguments(parser: ArgumentParser) -> None:
    add_saved_fit(parser)
    add_rule(parser, regions=False)


def run(arguments: Namespace) -> None:
    from ..saving import load

    arguments.console.result(str(load(arguments.fit).summary(arguments.level)))
