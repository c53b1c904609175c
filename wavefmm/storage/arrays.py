"""Arrays in one fixed layout of Zarr version 3.

The layout is written here, not by the zarr library, which takes its codecs from the file, reads a
lost chunk as zeros, and is free to change its defaults. The tests read these arrays with that library.
"""

import itertools
import json
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numcodecs import Zstd

from ..data.lazy import LazyRows
from ..support.limits import crowds_memory, require_memory, slab_bytes
from ..support.packing import Packed
from .damage import check, reporting_damage
from .stores import Files, Sink

TYPES = {"bool", "float16", "float32", "float64"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_CHUNK_BYTES = 1 << 20
_LARGEST_CHUNK = 1 << 28
_LARGEST_METADATA = 1 << 16
_ZSTD = Zstd(level=1, checksum=True)


def _metadata(shape: Sequence[int], dtype: str, chunks: Sequence[int]) -> dict[str, Any]:
    return {
        "zarr_format": 3,
        "node_type": "array",
        "shape": list(shape),
        "data_type": dtype,
        "chunk_grid": {"name": "regular", "configuration": {"chunk_shape": list(chunks)}},
        "chunk_key_encoding": {"name": "default", "configuration": {"separator": "."}},
        "fill_value": False if dtype == "bool" else 0,
        "codecs": [
            {"name": "bytes", "configuration": {"endian": "little"}},
            {"name": "zstd", "configuration": {"level": 1, "checksum": True}},
        ],
    }


def _chunk_shape(shape: Sequence[int], item: int) -> list[int]:
    """Cut the leading axes, evenly, until a chunk is small."""
    chunks = [max(1, int(length)) for length in shape]
    for axis, length in enumerate(chunks):
        most = max(1, _CHUNK_BYTES // (item * math.prod(chunks[axis + 1 :])))
        chunks[axis] = _even(length, most)
    return chunks


@dataclass(frozen=True, eq=False)
class Chunked:
    """An array to write, with chunks that suit the way it will be read."""

    array: Any
    chunks: list[int]


def _even(length: int, most: int) -> int:
    return -(-length // -(-length // max(1, most)))


def by_columns(array: Any, width: int) -> Chunked:
    """For a matrix that is made a slab of rows at a time, and read ``width`` columns at a time."""
    rows, columns = array.shape
    item = array.dtype.itemsize
    width = min(width, columns)
    most = min(2 * _CHUNK_BYTES // (item * width), slab_bytes(array.nbytes) // (item * columns))
    return Chunked(array, [_even(rows, most), width])


def by_curve(record: np.ndarray | Packed, draws: int) -> Chunked | Packed:
    """For (draw, ..., coefficient) records, of which one effect is read at a time, so many draws at once."""
    if isinstance(record, Packed):
        return replace(record, codes=by_curve(record.codes, draws))
    most = min(draws, _CHUNK_BYTES // (record.itemsize * record.shape[-1]))
    return Chunked(record, [_even(len(record), most), *[1] * (record.ndim - 2), record.shape[-1]])


def _key(path: str, place: Sequence[int]) -> str:
    return f"{path}/{'.'.join(['c', *map(str, place)])}"


def write_array(sink: Sink, path: str, array: Any) -> dict[str, Any]:
    """Write a chunk at a time, and return the arguments of its `StoredArray`."""
    chunks = list(array.chunks) if isinstance(array, Chunked | StoredArray) else None
    array = array.array if isinstance(array, Chunked) else array
    shape = [int(length) for length in array.shape]
    dtype = np.dtype(array.dtype)
    chunks = chunks or _chunk_shape(shape, dtype.itemsize)
    slab = array
    for place in np.ndindex(*(-(-length // size) for length, size in zip(shape, chunks, strict=True))):
        box = tuple(slice(n * size, (n + 1) * size) for n, size in zip(place, chunks, strict=True))
        if isinstance(array, LazyRows):
            if not any(place[1:]):
                slab = part = None  # so that two slabs are never held
                slab = array[box[0]]
            box = (slice(None), *box[1:])
        part = slab[box]
        chunk = np.zeros(chunks, dtype.newbyteorder("<"))
        chunk[tuple(map(slice, np.shape(part)))] = part
        sink.put(_key(path, place), bytes(_ZSTD.encode(chunk.reshape(-1).view(np.uint8))))
    sink.put(f"{path}/zarr.json", json.dumps(_metadata(shape, dtype.name, chunks)).encode())
    return {"shape": shape, "dtype": dtype.name, "chunks": chunks}


class StoredArray:
    """An array on disk. An index of integers, slices, ``...`` and one array reads only what it spans."""

    def __init__(self, source: Files, path: str, shape: list[int], dtype: str, chunks: list[int]) -> None:
        found = json.loads(source.get(f"{path}/zarr.json", _LARGEST_METADATA))
        if dtype not in TYPES or found != _metadata(shape, dtype, chunks):
            raise ValueError(f"{path} is not in the layout and codecs of this format")
        self._source = source
        self._path = path
        self.chunks = tuple(chunks)
        self.shape = tuple(shape)
        self.dtype = np.dtype(dtype)
        self.ndim = len(shape)
        self.size = math.prod(shape)
        self.nbytes = math.prod(shape) * self.dtype.itemsize
        sound = len(chunks) == len(shape) and min(chunks, default=1) > 0 and min(shape, default=0) >= 0
        check(sound and math.prod(chunks) * self.dtype.itemsize <= _LARGEST_CHUNK, f"chunks in {path}")

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        gap = next((axis for axis, part in enumerate(index) if part is ...), len(index))
        spare = self.ndim - len(index) + (gap < len(index))
        index = (*index[:gap], *[slice(None)] * spare, *index[gap + 1 :])
        for axis, part in enumerate(index):
            if isinstance(part, np.ndarray):  # read the span that holds them all
                places = np.arange(self.shape[axis])[part]
                first, last = (places.min(), places.max()) if len(places) else (0, -1)
                span = self[(*index[:axis], slice(first, last + 1), *index[axis + 1 :])]
                before: list[Any] = [slice(None) for position in index[:axis] if isinstance(position, slice)]
                return np.asarray(span[(*before, places - first)])
        picked = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        spans = [
            positions if isinstance(positions, range) else range(positions, positions + 1)
            for positions in picked
        ]
        size = math.prod(map(len, spans)) * self.dtype.itemsize
        if crowds_memory(size):
            require_memory(size, f"Reading {self._path}", "Open the fit on a larger machine.")
        result = np.empty([len(span) for span in spans], self.dtype)
        with reporting_damage(self._source.path):
            for parts in itertools.product(*map(_pieces, spans, self.chunks)):
                place, inside, target = (tuple(part[n] for part in parts) for n in range(3))
                result[target] = self._chunk(place)[inside]
        return result.reshape([len(positions) for positions in picked if isinstance(positions, range)])

    def _chunk(self, place: Sequence[Any]) -> np.ndarray:
        chunk = np.empty(self.chunks, self.dtype.newbyteorder("<"))
        key = _key(self._path, place)
        data = self._source.get(key, 2 * chunk.nbytes + 1024)
        check(_checked_size(data) == chunk.nbytes, f"sizes in {key}")
        _ZSTD.decode(data, chunk.reshape(-1).view(np.uint8))
        return chunk


def _pieces(span: range, size: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that a span touches: its number, the part of it to read, and where that part goes."""
    if span.step < 0:
        raise IndexError("a stored array is read forwards")
    pieces = []
    done = 0
    while done < len(span):
        number, first = divmod(span[done], size)
        count = min(len(span) - done, len(range(first, size, span.step)))
        pieces.append((number, slice(first, first + count * span.step, span.step), slice(done, done + count)))
        done += count
    return pieces


def _checked_size(frame: bytes) -> int | None:
    """The size that a Zstandard frame states (RFC 8878, section 3.1.1.1), if it has a checksum."""
    if len(frame) < 6 or frame[4] & 0b111 != 0b100:
        return None
    single = frame[4] >> 5 & 1
    start = 6 - single
    width = (single, 2, 4, 8)[frame[4] >> 6]
    return int.from_bytes(frame[start : start + width], "little") + 256 * (width == 2)
