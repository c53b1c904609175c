"""Write a whole fit to one file, and bring stored draws into memory."""

from pathlib import Path
from typing import Any

import pandas as pd

from ..support.limits import memory_limit, require_disk
from ..support.packing import in_memory
from .hierarchy import Header, write_model, write_tile
from .records import Arrays, TileDraws
from .stores import new_archive
from .values import Tree

#: Draws that would take more than this share of memory stay on disk.
LOADED_SHARE = 0.5
_LOADED_FROM_STORE = 1 << 27


def write_fit(path: Path, header: Header, model: Tree, tiles: list[TileDraws]) -> None:
    require_disk(
        _tree_bytes(model) + record_bytes(tiles), path, "Free some space, or save it on another disk."
    )
    with new_archive(path) as sink:
        write_model(sink, header, model)
        for number, tile in enumerate(tiles):
            write_tile(sink, number, tile, header.joined)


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
