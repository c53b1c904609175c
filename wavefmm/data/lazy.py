"""Curves that stay where they are, in a memory map, Zarr or Dask, and are read a block of rows at a time."""

import copy
import math
import mmap
import numbers
import sys
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from ..errors import InputError
from ..support.limits import crowds_memory, require_memory, slab_bytes

_BLOCK_BYTES = 1 << 24
#: A check, a mask and the coefficients would each copy an array that is held whole.
_COPIES_IF_WHOLE = 3


class LazyRows(ABC):
    """An array whose rows are made ``block`` at a time. It is indexed by its first axis alone."""

    def __init__(self, shape: tuple[int, ...], dtype: Any, block: int) -> None:
        self.dtype = np.dtype(dtype)
        self.ndim = len(shape)
        self.block = block
        self._rows = np.arange(shape[0])
        self._row_shape = shape[1:]
        self._latest: tuple[int, np.ndarray] | None = None

    @abstractmethod
    def _make(self, rows: slice) -> np.ndarray:
        """Return one block."""

    @property
    def shape(self) -> tuple[int, ...]:
        return len(self._rows), *self._row_shape

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def nbytes(self) -> int:
        return self.size * self.dtype.itemsize

    def __len__(self) -> int:
        return len(self._rows)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        require_memory(self.nbytes, f"Holding all {len(self):,} curves", "Use fewer, or a larger machine.")
        return np.asarray(self[:], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        picked = self._rows[index]
        blocks, places = np.divmod(np.ravel(picked), self.block)
        result = np.empty((len(blocks), *self._row_shape), self.dtype)
        for number in np.unique(blocks).tolist():
            if self._latest is None or self._latest[0] != number:
                self._latest = None  # so that two blocks are never held
                self._latest = number, self._make(slice(number * self.block, (number + 1) * self.block))
            result[blocks == number] = self._latest[1][places[blocks == number]]
        if self._rows[-1] in picked.reshape(-1):
            self._latest = None
        return result.reshape(*picked.shape, *self._row_shape)

    def subset(self, kept: np.ndarray) -> "LazyRows":
        """These rows, still unread."""
        part = copy.copy(self)
        part._rows = self._rows[kept]
        return part


Rows = np.ndarray | LazyRows


def stays_put(values: Any) -> bool:
    """Whether these are curves to read in batches: on disk, not yet computed, or too large to copy."""
    if len(getattr(values, "shape", ())) < 2:
        return False
    if type(values) is np.ndarray:
        return values.dtype.kind in "fiub" and crowds_memory(8 * _COPIES_IF_WHOLE * values.size)
    return isinstance(values, np.memmap | LazyCurves) or (
        hasattr(type(values), "chunks") and hasattr(values, "dtype")
    )


class LazyCurves(LazyRows):
    """``source`` as floats, with NaN outside ``mask``."""

    def __init__(self, source: Any, name: str, mask: np.ndarray | None = None) -> None:
        if not all(isinstance(length, numbers.Integral) for length in source.shape):
            raise InputError(f"The shape of {name} is not known yet. Call its compute_chunk_sizes() first.")
        shape = tuple(map(int, source.shape))
        dtype = np.dtype(source.dtype)
        if dtype.kind not in "fiub":
            raise InputError(f"{name} must be an array of real numbers, but it holds {dtype}.")
        dtype = dtype.newbyteorder("=") if dtype.kind == "f" else np.dtype(float)
        super().__init__(shape, dtype, _block_rows(source, max(1, dtype.itemsize * math.prod(shape[1:]))))
        self._source = source
        self._name = name
        self._mask = mask
        self._order: tuple[Any, ...] = ()

    def reordered(self, index: tuple[np.ndarray, ...]) -> "LazyCurves":
        """The same curves, still unread, with their points taken in this order."""
        other = copy.copy(self)
        other._order = index
        other._latest = None
        return other

    def _make(self, rows: slice) -> np.ndarray:
        block = np.asarray(_read(self._source, rows), self.dtype)
        if self._mask is not None:
            block = np.where(self._mask, block, np.nan)
        require_finite(block, self._name, rows.start)
        return block[:, *self._order]


def require_finite(values: np.ndarray, name: str, first_row: int = 0) -> None:
    if np.isinf(values).any():
        where = np.argwhere(np.isinf(values))[0]
        where[:1] += first_row
        raise InputError(
            f"{name} is infinite at index {tuple(where.tolist())}. Correct it, or use NaN to mark it missing."
        )


def _block_rows(source: Any, row_bytes: int) -> int:
    """Take whole chunks of the source if there is room, since a part of one costs as much as all of it."""
    count = source.shape[0]
    if chunks := getattr(source, "chunks", None):
        together = int(np.max(chunks[0]))
    else:
        together = count if isinstance(source, np.memmap) and _across_rows(source) else 1
    wanted = max(1, together) * max(1, _BLOCK_BYTES // max(1, together * row_bytes))
    return max(1, min(wanted, slab_bytes(count * row_bytes) // row_bytes))


def _across_rows(array: np.ndarray) -> bool:
    """Whether each curve is scattered over the whole file, as in Fortran's order."""
    return abs(array.strides[0]) < max(map(abs, array.strides))


def _read(source: Any, rows: slice) -> Any:
    part = source[rows]
    if isinstance(part, np.memmap):
        return _copy_and_release(part)
    if hasattr(part, "__dask_graph__") and part.__dask_graph__() is not None:
        # Left to a client, each batch would come back through its scheduler.
        on_cluster = "distributed" in sys.modules and sys.modules["distributed"].futures_of(part)
        part = part.compute(direct=True) if on_cluster else part.compute(scheduler="synchronous")
    return np.ma.filled(part.astype(float), np.nan) if isinstance(part, np.ma.MaskedArray) else part


def _copy_and_release(part: np.memmap) -> np.ndarray:
    """Pages that were read count as this process's memory until they are given back."""
    result = np.empty(part.shape, part.dtype)
    mapping = getattr(part, "_mmap", None)
    # Giving back the pages of a copy-on-write map would undo the user's changes.
    releases = mapping is not None and part.mode != "c" and hasattr(mmap, "MADV_DONTNEED")
    axis = int(np.argmax(np.abs(part.strides)))
    step = max(1, _BLOCK_BYTES // max(1, abs(part.strides[axis])))
    for start in range(0, part.shape[axis], step):
        piece = (*[slice(None)] * axis, slice(start, start + step))
        result[piece] = part[piece]
        if mapping is not None and releases:
            mapping.madvise(mmap.MADV_DONTNEED)
    return result
