"""Read the draws of all tiles as if they were one array."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ....storage.records import Arrays, TileDraws
from ....support.limits import slab_bytes
from ....support.packing import add_weighted, codes_of
from ....support.settings import Settings
from ..sampler.compaction import LATENT

#: The effects that a fit reports. The record "effects" has them as sampled, paired with all other records.
JOINT_EFFECTS = "joint effects"


def _fitting(draws: int, width: int) -> int:
    """Cut a chunk's draws into even parts, if it was written with more memory than there is now."""
    most = max(1, slab_bytes(np.inf) // (8 * width))
    return -(-draws // -(-draws // most))


@dataclass(frozen=True, eq=False)
class _Thinned:
    """A record of one draw in ``every``, which stands for those that follow it too."""

    record: np.ndarray
    every: int
    draws: int

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        rows = np.arange(self.draws)[index[0] if index else slice(None)] // self.every
        return np.asarray(self.record[(rows if rows.ndim else int(rows), *index[1:])])


class Draws:
    """The records of a run, in the sampler's units, with the coefficient as the last axis."""

    #: The (effects, coefficients) posterior mean, if it is known without the draws.
    mean: np.ndarray | None = None

    def __init__(self, tiles: list[TileDraws], settings: Settings) -> None:
        self.tiles = tiles
        self._count = settings.draws
        self.starts = np.append(0, np.cumsum([tile.constants["origin"].shape[1] for tile in tiles]))
        #: The tiles that sampled anything, each with the positions of its sampled coefficients.
        self.sampled = [
            (tile, start + tile.constants["live"])
            for tile, start in zip(tiles, self.starts, strict=False)
            if len(tile.constants["live"])
        ]
        #: The positions of all sampled coefficients.
        self.live = np.concatenate([columns for _, columns in self.sampled])
        self.origin = self.constant("origin")
        records = self.sampled[0][0].chains[0]
        effects = records["effects"]
        latent = [record for name, record in records.items() if name.startswith(LATENT)]
        #: Random effects and missing points are kept with one draw in so many.
        self.every = settings.probe_every if any(len(record) < len(effects) for record in latent) else 1
        chunks = getattr(codes_of(effects), "chunks", None)  # only draws on disk have them
        self.in_memory = not chunks
        self._ahead = chunks and ReadAhead(len(effects), _fitting(chunks[0], int(self.starts[-1])))

    def _record(self, tile: TileDraws, name: str, chain: int) -> Any:
        if name == JOINT_EFFECTS:
            return tile.joint[f"effects.{chain}"] if tile.joint else tile.chains[chain]["effects"]
        record = tile.chains[chain][name]
        return (
            _Thinned(record, self.every, self._count)
            if name.startswith(LATENT) and self.every > 1
            else record
        )

    @property
    def joints(self) -> list[Arrays]:
        """The ``joint`` arrays of the tiles that sampled anything."""
        return [tile.joint for tile, _ in self.sampled]

    def covariance_moments(self, block: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray] | None:
        """Return the mean and sd of a sum of a block's covariances, if they are known without the draws."""
        return None

    def streamed(self, key: Hashable, rows: slice, read: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Return ``read(rows)``, as (draws, coefficients). ``key`` names one quantity in one chain."""
        return self._ahead.take(key, rows, read) if self._ahead else read(rows)

    def constant(self, name: str) -> np.ndarray:
        """Return "origin", "estimate" or "variance", as (effects, coefficients)."""
        return np.concatenate([tile.constants[name] for tile in self.tiles], axis=-1)

    def read(self, name: str, chain: int, index: tuple[Any, ...] = (), pinned: float = 0.0) -> np.ndarray:
        """Return ``record[index]`` for every coefficient, with ``pinned`` at those that were not sampled.

        ``index`` applies to the axes before the last. A block's "parameter" has one value for each
        group, which is repeated for its coefficients.
        """
        result = None
        for tile, columns in self.sampled:
            part = np.asarray(self._record(tile, name, chain)[index])
            if name.startswith("parameter."):
                part = np.repeat(part, np.diff(tile.constants["bounds"]), axis=-1)
            if result is None:
                result = np.full((*part.shape[:-1], self.starts[-1]), pinned)
            whole = columns[-1] - columns[0] + 1 == len(columns)
            result[..., slice(columns[0], columns[-1] + 1) if whole else columns] = part
        assert result is not None
        return result

    def read_live(
        self, name: str, chain: int, index: tuple[Any, ...], part: slice = slice(None)
    ) -> np.ndarray:
        """As `read`, but for the coefficients ``live[part]`` alone, and touching only their tiles."""
        first, last, _ = part.indices(len(self.live))
        pieces = []
        start = 0
        for tile, columns in self.sampled:
            within = slice(max(first - start, 0), min(last - start, len(columns)))
            start += len(columns)
            if within.start >= within.stop:
                continue
            record = self._record(tile, name, chain)
            if name.startswith("parameter."):
                pieces.append(
                    np.repeat(record[index], np.diff(tile.constants["bounds"]), axis=-1)[..., within]
                )
            else:
                pieces.append(record[(*index, ..., within)])
        return np.concatenate(pieces, axis=-1, dtype=float)

    def shared(self, name: str, chain: int, index: tuple[Any, ...]) -> np.ndarray:
        """Read a record that belongs to no coefficient, such as "imputed" or "correlation.0"."""
        return np.asarray(self._record(self.sampled[0][0], name, chain)[index], dtype=float)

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
            total = np.zeros((len(range(self._count)[rows]), len(self.live)))
            first = 0
            for tile, columns in self.sampled:
                record = self._record(tile, name, chain)
                for effect in np.flatnonzero(weights).tolist():
                    add_weighted(record, (rows, effect), weights[effect], total, first)
                first += len(columns)
            total = self.widen(total)
            return np.add(total, weights @ self.origin, out=total)

        return self.streamed((name, weights.tobytes(), chain), rows, read)

    def average(self, name: str) -> float:
        """Return the mean of a total over tiles and chains, or NaN if it was not recorded."""
        values = [np.mean(chain[name]) for tile, _ in self.sampled for chain in tile.chains if name in chain]
        return float(np.mean(values)) if values else np.nan

    def widen(self, values: np.ndarray) -> np.ndarray:
        """Put zeros at the coefficients that were not sampled."""
        if len(self.live) == self.starts[-1]:
            return values
        result = np.zeros((*values.shape[:-1], self.starts[-1]))
        result[..., self.live] = values
        return result


#: Arithmetic on curves reads several at once. Any more than this are read again.
_MOST_STREAMS = 6


class ReadAhead:
    """``chunk`` is the number of draws in a chunk of the records, which have ``draws`` in all."""

    def __init__(self, draws: int, chunk: int) -> None:
        self._draws = draws
        self._chunk = chunk
        self._ahead: dict[Hashable, tuple[range, np.ndarray]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return ReadAhead, (self._draws, self._chunk)

    def take(self, key: Hashable, rows: slice, read: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Return ``read(rows)``, and keep the rest of their last chunk for the next call with this key."""
        wanted = range(self._draws)[rows]
        parts = []
        if not wanted:
            return read(rows)
        held, values = self._ahead.pop(key, (range(0), np.empty(0)))
        while wanted:
            if not held or (held.start, held.step) != (wanted.start, wanted.step):
                end = min(self._draws, (wanted.start // self._chunk + 1) * self._chunk)
                held = range(wanted.start, end, wanted.step)
                values = np.empty(0)  # the old chunk goes first
                values = read(slice(held.start, held.stop, held.step))
            count = min(len(wanted), len(held))
            parts.append(values[:count].copy())
            wanted = wanted[count:]
            held = held[count:]
            values = values[count:]
        if held:
            self._ahead[key] = held, values
            for oldest in list(self._ahead)[:-_MOST_STREAMS]:
                self._ahead.pop(oldest, None)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
