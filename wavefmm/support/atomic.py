"""Write a file so that a failure leaves the previous one whole."""

import errno
import glob
import os
import secrets
import shutil
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, BinaryIO

from ..errors import InputError

_ABANDONED_SECONDS = 3600
#: Seconds to wait before each new try at replacing a file that is open, as a virus scanner's soon is not.
_PAUSES = (0.05, 0.2, 0.5)


def writable(path: Any) -> Path:
    """Return a path at which a file can be written."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"A path is text or a Path, not {type(path).__name__}.")
    found = Path(os.path.expanduser(path))
    if found.exists() and not found.is_file():
        raise InputError(f"{found} is a folder or a device. Give the name of a file.")
    if not found.parent.is_dir():
        raise InputError(f"There is no folder {found.parent}. Create it first.")
    if not os.access(found.parent, os.W_OK) or (found.exists() and not os.access(found, os.W_OK)):
        raise InputError(f"{found} may not be written. Choose another place, or change its permissions.")
    _remove_abandoned_drafts(Path(os.path.realpath(found)))
    return found


@contextmanager
def replacing(path: Path, release: Callable[[Path], None] | None = None) -> Iterator[BinaryIO]:
    """Yield a new file beside ``path``, which takes its place when the block ends without an error.

    Windows does not replace a file that is open. There, ``release`` is asked to close it in this process.
    """
    path = Path(os.path.realpath(path))
    draft = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        with draft.open("xb") as file:
            if path.exists():
                shutil.copymode(path, draft)  # a private file stays private
            yield file
            file.flush()
            os.fsync(file.fileno())
        _replace(draft, path, release)
    except OSError as error:
        if error.errno in (errno.ENOSPC, errno.EDQUOT) and error.filename is None:
            error.filename = str(path)  # a failed write does not know where it was
        raise
    finally:
        draft.unlink(missing_ok=True)


def _remove_abandoned_drafts(path: Path) -> None:
    """A process that was killed leaves its draft. One that is still being written has changed lately."""
    for draft in path.parent.glob(f".{glob.escape(path.name[:50])}.{'[0-9a-f]' * 8}.partial"):
        with suppress(OSError):
            if time.time() - draft.stat().st_mtime > _ABANDONED_SECONDS:
                draft.unlink()


def _replace(draft: Path, path: Path, release: Callable[[Path], None] | None) -> None:
    for pause in (*_PAUSES, None):
        try:
            os.replace(draft, path)
            return
        except PermissionError as error:
            if pause is None:
                raise InputError(
                    f"{path} cannot be replaced, and is as it was. If another program has it open, close "
                    "that one; or choose another name."
                ) from error
            if release is not None:
                release(path)
            time.sleep(pause)
