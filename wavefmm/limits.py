"""Refuse work that cannot fit in memory or on disk, before it starts."""

import os
import shutil
from pathlib import Path

from .errors import InputError

_OVERRIDE = "WAVEFMM_MEMORY_GB"
#: Below this, asking the system for its limit would cost more than the work.
_SLIGHT = 1 << 22
_SLAB_SHARE, _USUAL_SLAB, _MOST_SLABS = 1 / 8, 1 << 27, 16


class TooLargeError(InputError):
    """The work would not fit in memory."""


def in_units(size: float) -> str:
    """Write a number of bytes as people say it."""
    for unit, scale in (("TB", 1e12), ("GB", 1e9), ("MB", 1e6)):
        if size >= scale:
            return f"{size / scale:,.1f} {unit}"
    return f"{size / 1e3:.0f} kB"


def memory_limit() -> float:
    """The bytes that this process may use: the machine's, or less in a container or a cluster's job."""
    if text := os.environ.get(_OVERRIDE):
        try:
            if float(text) > 0:
                return float(text) * 1e9
        except ValueError:
            pass
        raise InputError(f"{_OVERRIDE} is {text!r}. Set it to a number of gigabytes, or unset it.")
    import psutil

    return float(min([psutil.virtual_memory().total, *_group_limits()]))


def _group_limits(groups: Path = Path("/proc/self/cgroup"), root: Path = Path("/sys/fs/cgroup")) -> list[int]:
    """The limits of this process's Linux control group, and of those above it."""
    limits = []
    try:
        for line in groups.read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            own = Path(name.lstrip("/"))
            for folder in (own, *own.parents):
                file = (
                    root / controllers / folder / ("memory.limit_in_bytes" if controllers else "memory.max")
                )
                if file.is_file() and (text := file.read_text().strip()).isdigit():
                    limits.append(int(text))
    except (OSError, ValueError):
        pass
    return limits


def crowds_memory(size: float) -> bool:
    """Whether this many bytes are more than there are. It is quick for small sizes."""
    return (size > _SLIGHT or _OVERRIDE in os.environ) and size > memory_limit()


def slab_bytes(total: float) -> int:
    """How much of an array of ``total`` bytes to hold at once, to read it across the way that it lies."""
    return int(min(_SLAB_SHARE * memory_limit(), max(_USUAL_SLAB, total / _MOST_SLABS)))


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse ``work``, such as "Reading a.csv", if it needs more bytes than there are."""
    if size > (limit := memory_limit()):
        raise TooLargeError(
            f"{work} needs about {in_units(size)} of memory, and there is {in_units(limit)}. {remedy}"
        )


def require_disk(size: float, path: Path, remedy: str) -> None:
    """Refuse to write this many bytes at ``path`` if its disk lacks the room."""
    folder = next(parent for parent in (path, *path.absolute().parents) if parent.is_dir())
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"Writing {path} needs up to {in_units(size)}, and its disk has {in_units(free)} free. {remedy}"
        )
