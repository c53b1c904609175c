"""Arrays in one fixed layout of Zarr version 3.

The layout is written here, not by the zarr library, which takes its codecs from the file, reads a
lost chunk as zeros, and is free to change its defaults. The tests read these arrays with that library.
"""

import itertools
import json
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numcodecs import Zstd

from ..limits import require_memory
from .damage import check, reporting_damage
from .stores import Sink, Source

TYPES = {"bool", "float16", "float32", "float64"} | {f"{u}int{n}" for u in ("", "u") for n in (8, 16, 32, 64)}
_CHUNK_BYTES, _LARGEST_CHUNK, _LARGEST_METADATA = 1 << 20, 1 << 28, 1 << 16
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
        chunks[axis] = -(-length // -(-length // most))
    return chunks


def _key(path: str, place: Sequence[int]) -> str:
    return f"{path}/{'.'.join(['c', *map(str, place)])}"


def write_array(sink: Sink, path: str, array: Any) -> dict[str, Any]:
    """Write a chunk at a time, and return the arguments of its `StoredArray`."""
    shape, dtype = [int(length) for length in array.shape], np.dtype(array.dtype)
    chunks = _chunk_shape(shape, dtype.itemsize)
    for place in np.ndindex(*(-(-length // size) for length, size in zip(shape, chunks, strict=True))):
        part = array[tuple(slice(n * size, (n + 1) * size) for n, size in zip(place, chunks, strict=True))]
        chunk = np.zeros(chunks, dtype.newbyteorder("<"))
        chunk[tuple(map(slice, np.shape(part)))] = part
        sink.put(_key(path, place), bytes(_ZSTD.encode(chunk.reshape(-1).view(np.uint8))))
    sink.put(f"{path}/zarr.json", json.dumps(_metadata(shape, dtype.name, chunks)).encode())
    return {"shape": shape, "dtype": dtype.name, "chunks": chunks}


class StoredArray:
    """An array on disk. Indexing it by integers, slices and ``...`` reads only the chunks needed."""

    def __init__(self, source: Source, path: str, shape: list[int], dtype: str, chunks: list[int]) -> None:
        found = json.loads(source.get(f"{path}/zarr.json", _LARGEST_METADATA))
        if dtype not in TYPES or found != _metadata(shape, dtype, chunks):
            raise ValueError(f"{path} is not in the layout and codecs of this format")
        self._source, self._path, self._chunks = source, path, tuple(chunks)
        self.shape, self.dtype, self.ndim = tuple(shape), np.dtype(dtype), len(shape)
        self.nbytes = math.prod(shape) * self.dtype.itemsize
        sound = len(chunks) == len(shape) and min(chunks, default=1) > 0 and min(shape, default=0) >= 0
        check(sound and math.prod(chunks) * self.dtype.itemsize <= _LARGEST_CHUNK, f"chunks in {path}")

    def __len__(self) -> int:
        return self.shape[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        require_memory(self.nbytes, f"Reading {self._path}", "Open the fit on a larger machine.")
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        index = index if isinstance(index, tuple) else (index,)
        gap = index.index(...) if ... in index else len(index)
        spare = self.ndim - len(index) + (gap < len(index))
        index = (*index[:gap], *[slice(None)] * spare, *index[gap + 1 :])
        picked = [range(length)[part] for length, part in zip(self.shape, index, strict=True)]
        spans = [own if isinstance(own, range) else range(own, own + 1) for own in picked]
        result = np.empty([len(span) for span in spans], self.dtype)
        with reporting_damage(self._source.path):
            for parts in itertools.product(*map(_pieces, spans, self._chunks)):
                place, inside, target = (tuple(part[n] for part in parts) for n in range(3))
                result[target] = self._chunk(place)[inside]
        return result.reshape([len(own) for own in picked if isinstance(own, range)])

    def _chunk(self, place: Sequence[Any]) -> np.ndarray:
        chunk, key = np.empty(self._chunks, self.dtype.newbyteorder("<")), _key(self._path, place)
        data = self._source.get(key, 2 * chunk.nbytes + 1024)
        check(_checked_size(data) == chunk.nbytes, f"sizes in {key}")
        _ZSTD.decode(data, chunk.reshape(-1).view(np.uint8))
        return chunk


def _pieces(span: range, size: int) -> list[tuple[int, slice, slice]]:
    """For each chunk that a span touches: its number, the part of it to read, and where that part goes."""
    if span.step < 0:
        raise IndexError("a stored array is read forwards")
    pieces, done = [], 0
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
    start, width = 6 - single, (single, 2, 4, 8)[frame[4] >> 6]
    return int.from_bytes(frame[start : start + width], "little") + 256 * (width == 2)
