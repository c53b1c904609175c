"""Options and checks for the files that commands write."""

from argparse import ArgumentParser, Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any


def add_force(parser: Any) -> None:
    parser.add_argument("--force", action="store_true", help="replace results that are already there")


def add_full(parser: Any) -> None:
    parser.add_argument("--full", action="store_true", help="print every region and channel, however many")


def add_saved_fit(parser: ArgumentParser) -> None:
    parser.add_argument("fit", metavar="FIT", help="a fit that 'wavefmm fit --out' or fit.save() wrote")


def add_rule(parser: Any, regions: bool = True) -> None:
    parser.add_argument("--level", type=float, default=0.95, help="of intervals and bands (default: 0.95)")
    if regions:
        parser.add_argument("--delta", type=float, help="find regions where an effect is larger than this")
        parser.add_argument("--fdr", type=float, help="their false discovery rate (default: 0.1)")


def claim(outputs: Sequence[str | Path | None], inputs: Sequence[str | Path | None], force: bool) -> None:
    """Check before any work that the outputs can be written, and would replace nothing unasked."""
    from ..errors import InputError
    from ..support.atomic import writable

    taken = [Path(name).expanduser() for name in inputs if name is not None]
    for path in (writable(name) for name in outputs if name is not None):
        if any(_same_file(path, other) for other in taken):
            raise InputError(f"{path} is already an input or an output of this command. Choose another name.")
        if path.exists() and not force:
            raise InputError(f"{path} already exists. Choose another name, or replace it with --force.")
        taken.append(path)


def _same_file(first: Path, second: Path) -> bool:
    return (
        first.samefile(second) if first.exists() and second.exists() else first.resolve() == second.resolve()
    )


def write_results(fit: Any, arguments: Namespace, out: Any, report: Any, **options: Any) -> None:
    """Save first, so that the draws are safe whatever follows."""
    console = arguments.console
    if out is not None:
        claim([out], [], arguments.force)  # again, as another run may have taken the name meanwhile
        console.progress(f"Wrote {fit.save(out)}")
    console.result(str(fit.summary(options.get("level", 0.95))))
    if report is not None:
        claim([report], [], arguments.force)
        console.progress("Drawing the report")
        console.progress(f"Wrote {fit.report(report, **options)}")
