"""Compressed files, unpacked only as far as memory allows."""

import bz2
import gzip
import lzma
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from ..limits import memory_limit, require_memory

_OPENERS: dict[bytes, Callable[..., Any]] = {
    b"\x1f\x8b": gzip.open,
    b"BZh91AY&SY": bz2.open,
    b"BZh61AY&SY": bz2.open,
    b"\xfd7zXZ\x00": lzma.open,
}
_BLOCK = 1 << 24


def require_room(size: float) -> None:
    require_memory(size, "Reading it", "Save the curves as a NumPy or Parquet file, or use a larger machine.")


def unpacked(path: Path, cost: float) -> bytes:
    """Return a file's content. Each byte of it will take ``cost`` bytes of memory to read."""
    with path.open("rb") as file:
        start = file.read(16)
    opener = next((opener for magic, opener in _OPENERS.items() if start.startswith(magic)), None)
    if opener is None:
        require_room(cost * path.stat().st_size)
        return path.read_bytes()
    blocks, size, most = [], 0, memory_limit() / cost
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
