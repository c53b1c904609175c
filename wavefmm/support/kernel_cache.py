"""Keep compiled kernels on disk for as long as their sources do not change, and say when they are compiled.

Numba stamps a kernel with its own file alone, though it compiles in the kernels that it calls and the
constants that it reads. So the name under which a kernel is cached carries a digest of all those files.
"""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import warn
from .watching import is_watched

_DEFINES_KERNEL = re.compile(rb"^@(kernel|inlined)$", re.MULTILINE)
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(rb"\b[A-Z][A-Z_0-9]+\b")


@cache
def _text(path: Path) -> bytes:
    """Return a source file with Unix line endings, which a checkout on Windows lacks."""
    return path.read_bytes().replace(b"\r\n", b"\n") if path.is_file() else b""


@cache
def _stamp(path: Path) -> bytes:
    """Return the digest of a file, and of those from which it takes a kernel or a constant."""
    digest = hashlib.sha256(_text(path))
    for dots, module, names in _RELATIVE_IMPORT.findall(_text(path)):
        source = path.parents[len(dots) - 1].joinpath(*module.decode().split(".")).with_suffix(".py")
        if _CONSTANT.search(names) or _DEFINES_KERNEL.search(_text(source)):
            digest.update(_stamp(source))
    return digest.digest()


@cache
def _say_compiling() -> None:
    if is_watched():
        print("wavefmm is compiling code for this machine. That is done once.", file=sys.stderr, flush=True)


@cache
def _say_uncached() -> None:
    warn(
        "There is no writable folder for wavefmm's compiled code, so each new process compiles it again. "
        "To keep it, set NUMBA_CACHE_DIR to a folder that you can write.",
        UserWarning,
    )


@cache
def _listen_for_compiling() -> None:
    """Numba sends this event only for a function that it did not find in the cache."""
    from numba.core import event

    class Announcer(event.Listener):
        def on_start(self, started: Any) -> None:
            if str(started.data["dispatcher"].py_func.__module__).startswith("wavefmm."):
                _say_compiling()

        def on_end(self, ended: Any) -> None:
            pass

    event.register("numba:compile", Announcer())


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a compiled function, if there is anywhere to write."""
    if not hasattr(dispatcher, "enable_caching"):  # NUMBA_DISABLE_JIT leaves a plain function
        return
    _listen_for_compiling()
    function = dispatcher.py_func
    name = function.__qualname__
    # Numba names the files of the cache after the function, as it is called at this moment.
    function.__qualname__ = f"{name}-{_stamp(Path(function.__code__.co_filename)).hex()[:12]}"
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        _say_uncached()
    finally:
        function.__qualname__ = name
