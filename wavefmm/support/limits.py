"""What this process may use. Work that cannot fit in memory or on disk is refused before it starts."""

import contextlib
import math
import os
import shutil
from functools import cache
from pathlib import Path

from ..errors import InputError

_OVERRIDE = "WAVEFMM_MEMORY_GB"
#: Below this, asking the system for its limit would cost more than the work.
_SLIGHT = 1 << 22
_SLAB_SHARE = 1 / 8
_USUAL_SLAB = 1 << 27
_MOST_SLABS = 16
_GROUPS = Path("/proc/self/cgroup")
_GROUP_ROOT = Path("/sys/fs/cgroup")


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
    return float(min([_machine_memory(), *_group_limits()]))


@cache
def _machine_memory() -> int:
    import psutil

    return int(psutil.virtual_memory().total)


def memory_in_use() -> int:
    import psutil

    return int(psutil.Process().memory_info().rss)


def usable_cores() -> int:
    """The cores that this process may run on, or fewer if a container's quota allows less."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return min([cores, *map(math.ceil, _group_quotas())])


@cache
def _group_limits(groups: Path = _GROUPS, root: Path = _GROUP_ROOT) -> list[int]:
    found = (
        _numbers(folder, "memory.max", "memory.limit_in_bytes") for folder in _group_folders(groups, root)
    )
    return [numbers[0] for numbers in found if numbers]


@cache
def _group_quotas(groups: Path = _GROUPS, root: Path = _GROUP_ROOT) -> list[float]:
    """A quota is a time that may be used in each period, and so a number of cores."""
    names = "cpu.max", "cpu.cfs_quota_us", "cpu.cfs_period_us"
    found = (_numbers(folder, *names) for folder in _group_folders(groups, root))
    return [numbers[0] / numbers[1] for numbers in found if len(numbers) == 2 and all(numbers)]


def _group_folders(groups: Path, root: Path) -> list[Path]:
    """The folders of this process's Linux control groups, and of those above them."""
    try:
        entries = [line.split(":", 2)[1:] for line in groups.read_text().splitlines()]
        places = [(root / controllers, Path(name.lstrip("/"))) for controllers, name in entries]
    except (OSError, ValueError):
        return []
    return [top / folder for top, within in places for folder in (within, *within.parents)]


def _numbers(folder: Path, *names: str) -> list[int]:
    """The numbers in those of the files that exist. No limit is written as "max" or -1."""
    words: list[str] = []
    for name in names:
        with contextlib.suppress(OSError):
            words += (folder / name).read_text().split()
    return [int(word) for word in words if word.isdigit()]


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
