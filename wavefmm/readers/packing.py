"""Compressed files, unpacked only as far as memory allows."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..support.limits import memory_in_use, memory_limit, require_memory

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"BZh61AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_ZSTD = b"\x28\xb5\x2f\xfd"
_BLOCK = 1 << 24
_STRINGS = 1 << 16
_MEMORY_PER_STRING = 400
SMALLER_FILE = "Save the curves as a NumPy or Parquet file, or use a larger machine."


def require_room(size: float) -> None:
    """A large read must also leave room for all that the process holds already."""
    require_memory(size + (memory_in_use() if size > _BLOCK else 0), "Reading it", SMALLER_FILE)


def require_room_for_strings(count: int, at_once: bool = False) -> None:
    """Distinct strings cost far more than their bytes, so look again each time that many have been met."""
    if at_once or not count % _STRINGS:
        require_room(_MEMORY_PER_STRING * count)


def unpacked(path: Path, cost: float) -> bytes:
    """Return a file's content. Each byte of it will take ``cost`` bytes of memory to read."""
    with path.open("rb") as file:
        start = file.read(16)
    if start.startswith(_ZSTD):
        raise InputError(
            "It is compressed with zstd, which cannot be read. Unpack it, or save it with gzip: in R, "
            "saveRDS(data, file, compress = 'gzip')."
        )
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
    if opener is None:
        require_room(cost * path.stat().st_size)
        return path.read_bytes()
    blocks = []
    size = 0
    most = memory_limit() / cost
    with opener(path) as file:
        while size <= most and (block := file.read(_BLOCK)):
            blocks.append(block)
            size += len(block)
    require_room(cost * size)
    return b"".join(blocks)


def check_archive(path: Path, cost: float) -> None:
    """As `unpacked`, for a zip archive that another library will open."""
    with zipfile.ZipFile(path) as archive:
        require_room(cost * sum(member.file_size for member in archive.infolist()))
