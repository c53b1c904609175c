"""Save a fit, and load it."""

import os
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from ..atomic import writable
from ..engine.protocols import Arrays, TileDraws
from ..errors import InputError, warn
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
from .ledger import RUN, unfinished_chains, unjoined_tiles
from .sparse import sparse_fit, sparse_tree
from .stores import Archive, Folder, Source, new_archive

_BUILDERS: dict[str, Callable[..., Fit]] = {"dense": dense_fit, "sparse": sparse_fit}
#: Draws that would take more than this share of memory stay on disk.
_LOADED_SHARE = 0.5
_LOADED_FROM_STORE = 1 << 27


def save(fit: Fit, path: Any) -> Path:
    target = writable(path)
    if isinstance(fit, DenseFit):
        kind, model, tiles = "dense", dense_tree(fit._graph, fit._design, fit.rows), fit._draws.tiles
        data = sum(model["response"][name].nbytes for name in ("values", "coefficients"))
    else:
        assert isinstance(fit, SparseFit)
        model = sparse_tree(fit._formula, fit._table, fit.rows, fit._options, fit._data)
        kind, tiles, data = "sparse", fit._tiles, 8 * fit._table.size
    require_disk(data + _size(tiles), target, "Free some space, or save it on another disk.")
    header = layout.Header(kind, len(tiles), fit.settings, origin_of(fit), any(t.joint for t in tiles))
    with new_archive(target) as sink:
        layout.write_model(sink, header, model)
        for number, tile in enumerate(tiles):
            layout.write_tile(sink, number, tile, header.joined)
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
        path: The file, a folder into which it was unzipped, or the ``store`` of a finished fit.
        functions: Your own functions that the formula calls, which a file cannot hold.
        likelihoods: Your own likelihoods that the model has, likewise.
        lazy: Leave the draws and curves on disk, and read them as they are needed. By default, this is done
            if they would fill half of the memory or, in a folder, are not small.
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
            if (found / RUN).is_dir():
                _require_finished(found)
            header = layout.read_header(source)
            chains = header.settings.chains
            tiles = [layout.read_tile(source, n, chains, header.joined) for n in range(header.tiles)]
            sizes = _size(tiles), layout.data_bytes(source, header.kind)
            if lazy is not None:
                draws_stay = data_stay = lazy
            elif isinstance(source, Folder):
                draws_stay, data_stay = map(stays_in_store, sizes)
            else:
                room = _LOADED_SHARE * memory_limit()
                draws_stay, data_stay = sizes[0] > room, sum(sizes) > room
            on_disk = draws_stay or data_stay
            loaded = sizes[0] * (not draws_stay) + sizes[1] * (not data_stay)
            require_memory(loaded, f"Loading {found.name}", "Leave the draws on disk, with lazy=True.")
            if not draws_stay:
                bring_in(tiles)
            code = OwnCode(functions or {}, given)
            fit = _BUILDERS[header.kind](layout.read_model(source, data_stay), header.settings, tiles, code)
        finally:
            if isinstance(source, Archive) and not on_disk:
                source.close()
    fit._origin = header.origin
    if header.origin.get(layout.PREDATES_DEPENDENCE):
        warn(
            "This fit predates the correction for dependence between coefficients. Its draws are as they "
            "were saved, and on real curves its bands and variances can be far off. Fit the model again."
        )
    return fit


def stays_in_store(size: int) -> bool:
    """A store is for working from disk, so only what is small is brought into memory."""
    return size > min(_LOADED_FROM_STORE, _LOADED_SHARE / 4 * memory_limit())


def bring_in(tiles: list[TileDraws]) -> None:
    for group in _groups(tiles):
        group.update({name: np.asarray(record) for name, record in group.items()})


def _groups(tiles: list[TileDraws]) -> list[Arrays]:
    return [group for tile in tiles for group in (*tile.chains, tile.joint)]


def _require_finished(store: Path) -> None:
    state = "its data are not all written"
    if (store / "zarr.json").is_file():
        header = layout.read_header(Folder(store))
        left = unfinished_chains(store, header.tiles, header.settings.chains)
        if not left and not (header.joined and unjoined_tiles(store, header.tiles)):
            return
        state = f"{header.tiles - len(left):,} of its {header.tiles:,} tiles are done"
        state = state if left else "its tiles are sampled, but not all joined"
    raise InputError(f"The store {store.name} is unfinished: {state}. Run the same fit again to resume it.")


def _open(path: Path) -> Source:
    if path.is_dir():
        return Folder(path)
    with path.open("rb") as file:
        if file.read(2) != b"PK":
            raise InputError(f"{path.name} is not a saved wavefmm fit. Give a file that fit.save wrote.")
    return Archive(path)


def _size(tiles: list[TileDraws]) -> int:
    return sum(record.nbytes for group in _groups(tiles) for record in group.values())
