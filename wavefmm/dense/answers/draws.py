"""Read the draws of all tiles as if they were one array."""

from collections.abc import Callable, Hashable

import numpy as np

from ...engine.protocols import TileDraws
from ...support.limits import slab_bytes
from .read_ahead import ReadAhead

#: The effects that a fit reports. The record "effects" has them as sampled, paired with all other records.
JOINT_EFFECTS = "joint effects"


def _fitting(draws: int, width: int) -> int:
    """Cut a chunk's draws into even parts, if it was written with more memory than there is now."""
    most = max(1, slab_bytes(np.inf) // (8 * width))
    return -(-draws // -(-draws // most))


def _record(tile: TileDraws, name: str, chain: int) -> np.ndarray:
    if name == JOINT_EFFECTS:
        return tile.joint[f"effects.{chain}"] if tile.joint else tile.chains[chain]["effects"]
    return tile.chains[chain][name]


class Draws:
    """The records of a run, in the sampler's units, with the coefficient as the last axis."""

    def __init__(self, tiles: list[TileDraws]) -> None:
        self.tiles = tiles
        self.starts = np.append(0, np.cumsum([tile.constants["origin"].shape[1] for tile in tiles]))
        #: The tiles that sampled anything, each with the positions of its sampled coefficients.
        self.sampled = [
            (tile, start + tile.constants["live"])
            for tile, start in zip(tiles, self.starts, strict=False)
            if len(tile.constants["live"])
        ]
        #: The positions of all sampled coefficients.
        self.live = np.concatenate([columns for _, columns in self.sampled])
        effects = self.sampled[0][0].chains[0]["effects"]
        chunks = getattr(effects, "chunks", None)  # only draws on disk have them
        self._ahead = chunks and ReadAhead(len(effects), _fitting(chunks[0], int(self.starts[-1])))

    def streamed(self, key: Hashable, rows: slice, read: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Return ``read(rows)``, as (draws, coefficients). ``key`` names one quantity in one chain."""
        return self._ahead.take(key, rows, read) if self._ahead else read(rows)

    def constant(self, name: str) -> np.ndarray:
        """Return "origin", "estimate" or "variance", as (effects, coefficients)."""
        return np.concatenate([tile.constants[name] for tile in self.tiles], axis=-1)

    def read(
        self, name: str, chain: int, index: tuple[slice | int, ...] = (), pinned: float = 0.0
    ) -> np.ndarray:
        """Return ``record[index]`` for every coefficient, with ``pinned`` at those that were not sampled.

        ``index`` applies to the axes before the last. A block's "parameter" has one value for each
        group, which is repeated for its coefficients.
        """
        result = None
        for tile, columns in self.sampled:
            part = np.asarray(_record(tile, name, chain)[index])
            if name.startswith("parameter."):
                part = np.repeat(part, np.diff(tile.constants["bounds"]), axis=-1)
            if result is None:
                result = np.full((*part.shape[:-1], self.starts[-1]), pinned)
            whole = columns[-1] - columns[0] + 1 == len(columns)
            result[..., slice(columns[0], columns[-1] + 1) if whole else columns] = part
        assert result is not None
        return result

    def read_live(
        self, name: str, chain: int, index: tuple[slice | int, ...], part: slice = slice(None)
    ) -> np.ndarray:
        """As `read`, but for the coefficients ``live[part]`` alone, and touching only their tiles."""
        first, last, _ = part.indices(len(self.live))
        pieces, start = [], 0
        for tile, columns in self.sampled:
            own = slice(max(first - start, 0), min(last - start, len(columns)))
            start += len(columns)
            if own.start >= own.stop:
                continue
            record = _record(tile, name, chain)
            if name.startswith("parameter."):
                pieces.append(np.repeat(record[index], np.diff(tile.constants["bounds"]), axis=-1)[..., own])
            else:
                pieces.append(record[(*index, ..., own)])
        return np.concatenate(pieces, axis=-1, dtype=float)

    def shared(self, name: str, chain: int, index: tuple[slice | int, ...]) -> np.ndarray:
        """Read a record that belongs to no coefficient, such as "imputed" or "correlation.0"."""
        return np.asarray(self.sampled[0][0].chains[chain][name][index], dtype=float)

    def summed(self, name: str, chain: int) -> np.ndarray:
        """Add up, over the tiles, a record that each has summed over its own coefficients."""
        return np.asarray(
            sum(np.asarray(tile.chains[chain][name][...], dtype=float) for tile, _ in self.sampled)
        )

    def parameter_records(self, block: int) -> dict[str, str]:
        """Map the name of each of a block's own parameters to that of its record."""
        return {
            key.removeprefix("parameter.").removesuffix(f".{block}"): key
            for key in self.sampled[0][0].chains[0]
            if key.startswith("parameter.") and key.endswith(f".{block}")
        }

    def parameters(self, block: int, chain: int, rows: slice) -> dict[str, np.ndarray]:
        """Return a block's own parameters, such as degrees of freedom, as (draws, coefficients)."""
        return {  # a pinned coefficient has no variance, so any valid value will do there
            name: self.read(key, chain, (rows,), pinned=float(self.shared(key, chain, (0, 0))))
            for name, key in self.parameter_records(block).items()
        }

    def combination(
        self, weights: np.ndarray, chain: int, rows: slice, name: str = JOINT_EFFECTS
    ) -> np.ndarray:
        """Return a weighted sum of the sampler's effects, as (draws, coefficients)."""

        def read(rows: slice) -> np.ndarray:
            total = np.concatenate([weights @ tile.constants["origin"] for tile in self.tiles])
            for effect in np.flatnonzero(weights).tolist() or [0]:
                part = self.read(name, chain, (rows, effect))
                part *= weights[effect]
                total = np.add(total, part, out=part)
            return np.asarray(total)

        return self.streamed((name, weights.tobytes(), chain), rows, read)

    def average(self, name: str) -> float:
        """Return the mean of a total over tiles and chains, or NaN if it was not recorded."""
        values = [np.mean(chain[name]) for tile, _ in self.sampled for chain in tile.chains if name in chain]
        return float(np.mean(values)) if values else np.nan
