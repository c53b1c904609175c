"""Install the R package, and tie it to this Python.

example:
  wavefmm install-r        then, in R: library(wavefmm)
"""

from argparse import ArgumentParser, Namespace


def add_arguments(parser: ArgumentParser) -> None:
    parser.add_argument(
        "--library",
        metavar="FOLDER",
        help="the R library; default: the one that install.packages() would use",
    )


def run(arguments: Namespace) -> None:
    from wavefmm_r.install import install

    arguments.console.result(f"Installed the R package wavefmm in {install(arguments.library)}")
