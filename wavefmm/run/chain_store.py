"""The chains of a store as they finish, and the checkpoints of those that have not."""

import io
import json
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..storage import hierarchy
from ..storage.damage import reporting_damage
from ..storage.records import Arrays
from ..storage.stores import Folder
from ..support.atomic import replacing
from ..support.settings import Settings
from .protocols import Checkpoint, Closing, Join

#: The folder of a store that holds all that is not part of the saved fit.
RUN = "wavefmm-run"
_PARTS = ("state", "draws", "probes")


@contextmanager
def reporting_writes(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(
            f"The store {path} could not be written ({error.strerror or error}). What was finished is safe. "
            "Free some space, or move the folder to another disk, and run the same fit again to resume."
        ) from error


def is_finished(path: Path, tile: int, chain: int) -> bool:
    return (path / f"tiles/{tile}/{chain}/zarr.json").is_file()


def unfinished_chains(path: Path, tiles: int, chains: int) -> dict[int, tuple[int, ...]]:
    left = {n: tuple(c for c in range(chains) if not is_finished(path, n, c)) for n in range(tiles)}
    return {number: chains for number, chains in left.items() if chains}


def unjoined_tiles(path: Path, tiles: int) -> list[int]:
    return [n for n in range(tiles) if not (path / f"tiles/{n}/joint/zarr.json").is_file()]


@dataclass(frozen=True)
class FolderChainStore:
    """A `ChainStore` that any process may use, for as long as the store's writer keeps this ``token`` in it.

    ``chunk_draws`` is how many draws of a whole curve a reader will hold at once.
    """

    path: Path
    token: str
    tiles: int
    chains: int
    chunk_draws: int
    interval: float

    def require_current(self) -> None:
        try:
            current = (self.path / RUN / self.token).is_file()
        except PermissionError:
            current = False
        if not current:
            raise InputError(
                f"A worker cannot see the store {self.path}, or its run has ended. Give store= a folder "
                "that has the same path on every machine, on a shared file system."
            )

    def finished(self, tile: int, chain: int) -> bool:
        return is_finished(self.path, tile, chain)

    def unfinished(self) -> dict[int, tuple[int, ...]]:
        return unfinished_chains(self.path, self.tiles, self.chains)

    def keep_chain(self, tile: int, chain: int, constants: Arrays, records: Arrays) -> None:
        self.require_current()
        folder = Folder(self.path)
        with reporting_writes(self.path):
            if not (self.path / f"tiles/{tile}/zarr.json").is_file():
                hierarchy.write_constants(folder, tile, constants)
            hierarchy.write_chain(folder, tile, chain, records, self.chunk_draws)
            self._file(tile, chain).unlink(missing_ok=True)

    def join(self, join: Join, settings: Settings, tile: int) -> None:
        """Take the step that follows a tile's chains, and keep its result."""
        folder = Folder(self.path)
        if not self.chains:  # which would have begun the tile's group
            self.require_current()
            with reporting_writes(self.path):
                hierarchy.write_constants(folder, tile, {})
        with reporting_damage(self.path):
            draws = hierarchy.read_tile(folder, tile, self.chains, joined=False)
        joint = join(tile, draws, settings)
        self.require_current()
        with reporting_writes(self.path):
            hierarchy.write_joint(folder, tile, joint, self.chunk_draws)

    def close(self, closing: Closing, settings: Settings) -> None:
        """Take the step that follows all the tiles, and keep its result."""
        folder = Folder(self.path)
        with reporting_damage(self.path):
            tiles = [hierarchy.read_tile(folder, n, self.chains, joined=False) for n in range(self.tiles)]
        joint = closing(tiles, settings)
        with reporting_writes(self.path):
            for number in range(self.tiles):
                hierarchy.write_joint(folder, number, {} if number else joint)

    def keep_checkpoint(self, tile: int, chain: int, checkpoint: Checkpoint) -> None:
        self.require_current()
        parts = {part: getattr(checkpoint, part) for part in _PARTS}
        head = {"done": checkpoint.done, "generator": checkpoint.generator}
        head |= {part: list(arrays) for part, arrays in parts.items()}
        with (
            reporting_writes(self.path),
            replacing(self._file(tile, chain)) as file,
            zipfile.ZipFile(file, "w") as archive,
        ):
            archive.writestr("head.json", json.dumps(head, default=np.ndarray.tolist))
            for part, arrays in parts.items():
                for number, array in enumerate(arrays.values()):
                    with archive.open(f"{part}.{number}.npy", "w", force_zip64=True) as member:
                        np.lib.format.write_array(member, array, allow_pickle=False)

    def checkpoint(self, tile: int, chain: int) -> Checkpoint | None:
        """A damaged checkpoint is none: the chain starts again, and reaches the same draws."""

        def array(name: str) -> np.ndarray:  # read whole, so that its checksum is tested
            return np.asarray(np.load(io.BytesIO(archive.read(name)), allow_pickle=False))

        try:
            with zipfile.ZipFile(self._file(tile, chain)) as archive:
                head = json.loads(archive.read("head.json"))
                parts = [
                    {name: array(f"{part}.{number}.npy") for number, name in enumerate(head[part])}
                    for part in _PARTS
                ]
            return Checkpoint(head["done"], head["generator"], *parts)
        except (OSError, zipfile.BadZipFile, KeyError, ValueError, EOFError, RuntimeError):
            return None

    def _file(self, tile: int, chain: int) -> Path:
        return self.path / RUN / f"{tile}.{chain}.checkpoint"
