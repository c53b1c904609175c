"""Keep compiled kernels on disk for as long as their sources do not change, and say when they are compiled.

Numba stamps a kernel with its own file alone, though it compiles in the kernels that it calls and the
constants that it reads. So every kernel is stamped here with all of those files.
"""

import hashlib
import re
import sys
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import warn
from .collecting import uncollected
from .watching import is_watched

_DEFINES_KERNEL = re.compile(rb"^@(kernel|inlined)$", re.MULTILINE)
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(rb"\b[A-Z][A-Z_0-9]+\b")


@cache
def _text(path: Path) -> bytes:
    return path.read_bytes() if path.is_file() else b""


@cache
def _stamp(path: Path) -> bytes:
    """The digest of a file, and of those from which it takes a kernel or a constant."""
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


def keep_on_disk(dispatcher: Any) -> None:
    """Cache a compiled function, if there is anywhere to write."""
    if not hasattr(dispatcher, "enable_caching"):  # NUMBA_DISABLE_JIT leaves a plain function
        return
    try:
        dispatcher.enable_caching()
    except RuntimeError:
        _say_uncached()
        return
    index = dispatcher._cache._cache_file
    index._source_stamp = index._source_stamp, _stamp(Path(dispatcher.py_func.__code__.co_filename))
    load = uncollected()(dispatcher._cache.load_overload)  # the first load imports most of Numba
    dispatcher._cache.load_overload = lambda *arguments: load(*arguments) or _say_compiling()
