"""What the command says: results on standard output, and all else on standard error."""

import re
import sys
from collections.abc import Collection
from typing import Any, TextIO

_CONTROL = re.compile(r"[\x00-\x09\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069]")
_UNDERLINED = re.compile(r"\n    (.*)\n    ( *)(\^+)")

_ARGUMENT = re.compile(r"(?<![\w(=-])([a-z]+)=(True|False|'[^'\n]*'|[0-9]+|\[[0-9, ]+\]|(?![\w'\"]))")
_VALUES = {"True": "", "False": "no"}


def write(text: str, stream: TextIO) -> None:
    """A label from a file must not be able to send commands to the terminal."""
    text = _CONTROL.sub(lambda found: found[0].encode("unicode_escape").decode(), text)
    encoding = stream.encoding or "utf-8"
    print(text.encode(encoding, "backslashreplace").decode(encoding), file=stream, flush=True)


class Console:
    """``options`` are the command's own, which messages then name as ``--sheet`` and not ``sheet=``."""

    def __init__(self, quiet: bool = False, options: Collection[str] = ()) -> None:
        self._quiet = quiet
        self._options = set(options)
        self.warnings: list[str] = []

    def result(self, text: str) -> None:
        write(text, sys.stdout)

    def say(self, text: str) -> None:
        write(text, sys.stderr)

    def progress(self, text: str) -> None:
        if not self._quiet:
            self.say(text)

    def show_error(self, message: str) -> None:
        self.say(f"wavefmm: error: {self._one_line(message)}")

    def show_warning(self, message: Warning | str, category: type[Warning], *place: Any, **more: Any) -> None:
        line = self._one_line(str(message))
        if category.__name__ == "DataWarning":
            self.warnings.append(line)
        self.say(f"wavefmm: warning: {line}")

    def _one_line(self, message: str) -> str:
        def quoted(found: re.Match[str]) -> str:
            part = found[1][len(found[2]) :][: len(found[3])]
            return f" (at {part!r} in {found[1]!r})" if part else f" (at the end of {found[1]!r})"

        message = _with_flags(_UNDERLINED.sub(quoted, message), self._options)
        message = message.replace("use wf.fit_sparse", "leave out --curve").replace(
            "wf.load.", "wavefmm summary."
        )
        return re.sub(r"\s*\n\s*", " ", message)


def _with_flags(message: str, options: Collection[str]) -> str:
    """Return an error in which the arguments that it names are flags: ``--sheet``, and not ``sheet=``."""

    def flag(found: re.Match[str]) -> str:
        if found[1] not in options:
            return found[0]
        value = re.sub(r"[][ ]", "", found[2]) if found[2][:1] == "[" else found[2]
        return f"--{found[1]} {_VALUES.get(value, value)}".strip()

    return _ARGUMENT.sub(flag, message)
