"""The process that serves one R session: ``python -m wavefmm_r.worker FOLDER PID``.

For each line on standard input, it answers FOLDER/request.rds in FOLDER/reply.rds, and writes "done" on
standard output. Until then it may write percentages there, one a line. It ends when process PID does.
"""

import contextlib
import io
import os
import re
import shutil
import sys
import threading
import time
from pathlib import Path
from typing import NoReturn, TextIO

import psutil

from .embedding import base, start_bare_r_or_exit

_WATCH_SECONDS = 0.2


class _Progress(io.StringIO):
    """Takes the place of the terminal for the sampler's bar, so that R can draw its own."""

    def __init__(self, channel: TextIO) -> None:
        super().__init__()
        self._channel = channel

    def write(self, text: str) -> int:
        if found := re.search(r"(\d+)% \|", text):
            print(found[1], file=self._channel, flush=True)
        return len(text)


def _leave(folder: Path) -> NoReturn:
    """Skip the usual shutdown, which would wait for the sampler's threads."""
    for _ in range(3):  # the other thread may be writing a last reply into it
        shutil.rmtree(folder, ignore_errors=True)
    os._exit(0)


def _watch(parent: int, folder: Path) -> None:
    """The end of standard input is not enough: it goes unread during a fit, and forks of R hold it open."""
    with contextlib.suppress(psutil.NoSuchProcess):
        process = psutil.Process(parent)
        while process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
            time.sleep(_WATCH_SECONDS)
    _leave(folder)


def serve(folder: Path, parent: int) -> None:
    threading.Thread(target=_watch, args=(parent, folder), daemon=True).start()
    channel = os.fdopen(os.dup(1), "w", newline="\n")
    os.dup2(2, 1)  # whatever else is printed goes to the log
    os.environ["MPLBACKEND"] = "Agg"
    start_bare_r_or_exit()
    from .session import Session  # only now, as it loads NumPy

    session = Session(folder)
    with contextlib.suppress(BrokenPipeError):
        while sys.stdin.readline():
            with contextlib.redirect_stderr(_Progress(channel)):
                reply = session.answer(base("readRDS", str(folder / "request.rds")))
            base("saveRDS", reply, str(folder / "reply.rds"), compress=False)
            del reply
            print("done", file=channel, flush=True)
    _leave(folder)


if __name__ == "__main__":
    serve(Path(sys.argv[1]), int(sys.argv[2]))
