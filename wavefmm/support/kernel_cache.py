"""Keep compiled kernels on disk for as long as no kernel's source changes.

Numba stamps a kernel with its own file alone, though it compiles in the kernels that it calls and the
constants that it reads. So every kernel is stamped here with all of those files.
"""

import hashlib
import re
from functools import cache
from pathlib import Path
from typing import Any

from ..errors import warn

_PACKAGE = Path(__file__).parents[1]
_DEFINES_KERNEL = re.compile(rb"^@(kernel|inlined)$", re.MULTILINE)
_RELATIVE_IMPORT = re.compile(rb"^from (\.+)([\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_CONSTANT = re.compile(rb"\b[A-Z][A-Z_0-9]+\b")


def kernel_sources() -> list[Path]:
    """The files that define a kernel, and those from which they take a constant."""
    texts = {path: path.read_bytes() for path in _PACKAGE.rglob("*.py")}
    defining = [path for path, text in texts.items() if _DEFINES_KERNEL.search(text)]
    constants = {
        path.parents[len(dots) - 1].joinpath(*module.decode().split(".")).with_suffix(".py")
        for path in defining
        for dots, module, names in _RELATIVE_IMPORT.findall(texts[path])
        if _CONSTANT.search(names)
    }
    return sorted({*defining, *constants} & texts.keys())


@cache
def _stamp() -> str:
    return hashlib.sha256(b"".join(path.read_bytes() for path in kernel_sources())).hexdigest()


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
    index._source_stamp = index._source_stamp, _stamp()
