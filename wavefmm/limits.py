"""Refuse work that cannot fit in memory or on disk, before it starts."""

import os
import shutil
from pathlib import Path

from .errors import InputError

_OVERRIDE = "WAVEFMM_MEMORY_GB"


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


def require_memory(size: float, work: str, remedy: str) -> None:
    """Refuse ``work``, such as "Reading a.csv", if it needs more bytes than there are."""
    if size > (limit := memory_limit()):
        raise InputError(
            f"{work} needs about {in_units(size)} of memory, and there is {in_units(limit)}. {remedy}"
        )


def require_disk(size: float, path: Path, remedy: str) -> None:
    """Refuse to write this many bytes at ``path`` if its disk lacks the room."""
    folder = next(parent for parent in path.absolute().parents if parent.exists())
    if size > (free := shutil.disk_usage(folder).free):
        raise InputError(
            f"Writing {path} needs up to {in_units(size)}, and its disk has {in_units(free)} free. {remedy}"
        )
