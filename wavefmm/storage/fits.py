"""Save a fit, and load it."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import writable
from ..engine.protocols import TileDraws
from ..errors import InputError
from ..likelihoods.base import Likelihood
from ..limits import memory_limit, require_disk, require_memory
from ..readers.files import existing
from ..results.base import Fit
from ..results.dense import DenseFit
from ..sparse.fit import SparseFit
from . import layout
from .checksum import origin_of
from .damage import reporting_damage
from .dense import OwnCode, dense_fit, dense_tree
from .sparse import sparse_fit, sparse_tree
from .stores import Archive, Folder, Source, new_archive

_BUILDERS: dict[str, Callable[..., Fit]] = {"dense": dense_fit, "sparse": sparse_fit}
#: Draws that would take more than this share of memory stay on disk.
_LOADED_SHARE = 0.5


def save(fit: Fit, path: Any) -> Path:
    target = writable(path)
    if isinstance(fit, DenseFit):
        kind, model, tiles = "dense", dense_tree(fit._graph, fit._design, fit.rows), fit._draws.tiles
        data = sum(model["response"][name].nbytes for name in ("values", "coefficients"))
    else:
        assert isinstance(fit, SparseFit)
        kind, model, tiles, data = "sparse", sparse_tree(fit), fit._tiles, 8 * fit._table.size
    require_disk(data + _size(tiles), target, "Free some space, or save it on another disk.")
    with new_archive(target) as sink:
        layout.write_model(sink, layout.Header(kind, len(tiles), fit.settings, origin_of(fit)), model)
        for number, tile in enumerate(tiles):
            layout.write_tile(sink, number, tile)
    return target


def load(
    path: str | os.PathLike[str],
    *,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    likelihoods: Sequence[Likelihood] = (),
    lazy: bool | None = None,
) -> Any:
    """Open a fit that `Fit.save` wrote, in this release or any earlier one. No code in the file is run.

    Args:
        path: The file, or a folder into which it was unzipped.
        functions: Your own functions that the formula calls, which a file cannot hold.
        likelihoods: Your own likelihoods that the model has, likewise.
        lazy: Leave the draws on disk, and read them as they are needed. By default, this is done if they
            would fill half of the memory.
    """
    given: list[Any] = list(likelihoods) if isinstance(likelihoods, list | tuple) else [likelihoods]
    if not all(isinstance(own, Likelihood) for own in given):
        raise InputError(
            "likelihoods= is a list of your own Likelihood objects, as the model was given them."
        )
    if not isinstance(functions, Mapping | None):
        raise InputError("functions= is a dict from names to functions, as the model was given it.")
    found = existing(path)
    with reporting_damage(found):
        source, on_disk = _open(found), False
        try:
            header = layout.read_header(source)
            tiles = [layout.read_tile(source, n, header.settings.chains) for n in range(header.tiles)]
            on_disk = _size(tiles) > _LOADED_SHARE * memory_limit() if lazy is None else lazy
            if not on_disk:
                require_memory(
                    _size(tiles), f"Loading {found.name}", "Leave the draws on disk, with lazy=True."
                )
                for chain in (chain for tile in tiles for chain in tile.chains):
                    chain.update({name: np.asarray(record) for name, record in chain.items()})
            code = OwnCode(functions or {}, given)
            fit = _BUILDERS[header.kind](layout.read_model(source), header.settings, tiles, code)
        finally:
            if isinstance(source, Archive) and not on_disk:
                source.close()
    fit._origin = header.origin
    return fit


def _open(path: Path) -> Source:
    if path.is_dir():
        return Folder(path)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path.name} is not a saved wavefmm fit. Give a file that fit.save wrote.")
    return Archive(path)


def _size(tiles: list[TileDraws]) -> int:
    return sum(record.nbytes for tile in tiles for chain in tile.chains for record in chain.values())
