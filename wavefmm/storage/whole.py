"""Write a whole fit to one file, and bring stored draws into memory."""

from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from ..support.limits import memory_limit, require_disk
from ..support.packing import in_memory
from .hierarchy import TIMING, Header, write_adjustments, write_model, write_tile
from .records import Arrays, TileDraws
from .stores import Sink, Subfolder, new_archive
from .values import Tree

#: Draws that would take more than this share of memory stay on disk.
LOADED_SHARE = 0.5
_LOADED_FROM_STORE = 1 << 27


class SavedParts(NamedTuple):
    header: Header
    model: Tree
    tiles: list[TileDraws]
    adjustments: Tree


def write_fit(path: Path, fit: SavedParts, timing: SavedParts | None = None) -> None:
    """Write a fit, and within it any fit of its ``timing``."""
    size = sum(
        _tree_bytes([parts.model, parts.adjustments]) + record_bytes(parts.tiles)
        for parts in (fit, timing)
        if parts
    )
    require_disk(size, path, "Free some space, or save it on another disk.")
    with new_archive(path) as sink:
        _write_parts(sink, fit)
        if timing:
            _write_parts(Subfolder(sink, TIMING), timing)


def _write_parts(sink: Sink, parts: SavedParts) -> None:
    write_model(sink, parts.header, parts.model)
    write_adjustments(sink, parts.adjustments)
    for number, tile in enumerate(parts.tiles):
        write_tile(sink, number, tile, parts.header.joined)


def stays_in_store(size: int) -> bool:
    """A store is for working from disk, so only what is small is brought into memory."""
    return size > min(_LOADED_FROM_STORE, LOADED_SHARE / 4 * memory_limit())


def bring_in(tiles: list[TileDraws]) -> None:
    for group in _groups(tiles):
        group.update({name: in_memory(record) for name, record in group.items()})


def _groups(tiles: list[TileDraws]) -> list[Arrays]:
    return [group for tile in tiles for group in (*tile.chains, tile.joint)]


def record_bytes(tiles: list[TileDraws]) -> int:
    return sum(record.nbytes for group in _groups(tiles) for record in group.values())


def _tree_bytes(part: Any) -> int:
    if isinstance(part, dict | list):
        return sum(map(_tree_bytes, part.values() if isinstance(part, dict) else part))
    return 8 * part.size if isinstance(part, pd.DataFrame) else int(getattr(part, "nbytes", 0))
