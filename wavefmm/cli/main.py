"""Choose the subcommand, and turn whatever goes wrong into one line."""

import argparse
import os
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from typing import Any, NoReturn

from ..support.audience import Audience, speaking_to
from .console import Console

#: Each is a module of this package, with _ for -.
COMMANDS = ("demo", "fit", "summary", "report", "export", "install-r")
_FAILED = 2
_INTERRUPTED = 130
_PIPE_CLOSED = 141


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        Console().say(f"wavefmm: error: {message}. See {self.prog} --help.")
        sys.exit(_FAILED)


class _Version(argparse.Action):
    def __call__(self, *arguments: Any, **keywords: Any) -> NoReturn:
        print("wavefmm", import_module("importlib.metadata").version("wavefmm"))
        sys.exit(0)


def build_parser() -> argparse.ArgumentParser:
    parser = _Parser(
        prog="wavefmm",
        description="Bayesian functional mixed models: where along a curve does each factor matter?",
        epilog="Start with 'wavefmm demo'. 'wavefmm COMMAND --help' describes each command.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="print the version and exit")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for name in COMMANDS:
        module = import_module(f".{name.replace('-', '_')}", __package__)
        purpose, _, examples = (module.__doc__ or "").partition("\n\n")
        command = commands.add_parser(
            name,
            help=purpose,
            description=purpose,
            epilog=examples,
            allow_abbrev=False,  # or a new option could break someone's script
            formatter_class=argparse.RawDescriptionHelpFormatter,
        )
        module.add_arguments(command)
        command.add_argument("--quiet", action="store_true", help="show no progress")
        command.set_defaults(run=module.run)
    return parser


def main(words: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    words = list(sys.argv[1:] if words is None else words)
    arguments = build_parser().parse_args(words or ["--help"])
    console = Console(arguments.quiet, vars(arguments))
    arguments.words = words
    arguments.console = console
    progress = getattr(arguments, "progress", False) or (False if arguments.quiet else None)
    os.environ["MPLBACKEND"] = "Agg"  # plots go to files, and there may be no screen
    try:
        from ..errors import InputError

        with (
            warnings.catch_warnings(),
            speaking_to(Audience("command", progress, getattr(arguments, "full", False))),
        ):
            warnings.showwarning = console.show_warning
            try:
                arguments.run(arguments)
            except BrokenPipeError:  # as after "| head"
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
                return _PIPE_CLOSED
            except (InputError, OSError, MemoryError) as error:
                console.show_error(str(error) or "Out of memory. Keep fewer draws=, or use a larger machine.")
                return _FAILED
    except KeyboardInterrupt:
        console.say("wavefmm: interrupted")
        return _INTERRUPTED
    return 0
