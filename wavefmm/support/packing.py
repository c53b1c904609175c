"""Draws as small whole numbers, which take a quarter or a half of the room of single precision."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .kernels import kernel

#: Rounding may move a value by at most half of this share of its column's mean absolute deviation.
_COARSEST_STEP = 0.2
#: The levels of a column in one byte; and in two, for a column with and without zeros.
_COARSE = 255
_FINE_WITH_ZEROS = 511
_FINE = 4095


@dataclass(frozen=True, eq=False)
class Packed:
    """Reads like a single-precision array. Code 0 is zero, and any other is ``base + step * code``.

    ``base`` and ``step`` lack the first axis of the ``codes``, which may be on disk. If ``logarithmic``, that
    sum is the logarithm of the value.
    """

    codes: Any
    base: np.ndarray
    step: np.ndarray
    logarithmic: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(self.codes.shape)

    @property
    def nbytes(self) -> int:
        return int(self.codes.nbytes + self.base.nbytes + self.step.nbytes)

    def __len__(self) -> int:
        return len(self.codes)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return np.asarray(self[...], dtype)

    def __getitem__(self, index: Any) -> np.ndarray:
        codes = self.codes[index]
        values = np.asarray(codes, np.float32)
        values *= np.broadcast_to(self.step, self.shape)[index]
        values += np.broadcast_to(self.base, self.shape)[index]
        if self.logarithmic:
            return np.asarray(np.exp(values, out=values))
        values *= codes != 0
        return values


def codes_of(record: Any) -> Any:
    """The array that holds a record's bulk, in memory or on disk."""
    return record.codes if isinstance(record, Packed) else record


def in_memory(record: Any) -> Any:
    return (
        replace(record, codes=np.asarray(record.codes)) if isinstance(record, Packed) else np.asarray(record)
    )


def packed(record: np.ndarray, coarse: bool, logarithmic: bool = False) -> Any:
    """Round each column to evenly spaced levels between its extremes, and keep zeros as they are.

    With ``coarse`` that adds about 0.01% to a variance, and otherwise far less. A record with a column whose
    tails are too long for its levels gets finer ones, or is returned as it is.
    """
    with np.errstate(all="ignore"):
        flat = np.ascontiguousarray(np.log(record) if logarithmic else record, np.float32).reshape(
            len(record), -1
        )
        low, high, deviation, count = _extent(flat, logarithmic)
        fine = np.where(count < len(flat), _FINE_WITH_ZEROS, _FINE)
        choices: list[tuple[Any, type]] = [(_COARSE, np.uint8), (fine, np.uint16), (2**16 - 1, np.uint16)]
        for levels, dtype in choices[not coarse :]:
            step = ((high - low) / (levels - 1)).astype(np.float32)
            if (step <= _COARSEST_STEP * deviation).all() and np.isfinite(deviation).all():
                codes: np.ndarray = np.empty(flat.shape, dtype)
                shape = record.shape
                _encode(flat, low, np.where(step > 0, 1 / step, 0).astype(np.float32), logarithmic, codes)
                return Packed(
                    codes.reshape(shape),
                    (low - step).reshape(shape[1:]),
                    step.reshape(shape[1:]),
                    logarithmic,
                )
    return record


@kernel
def _extent(values: np.ndarray, with_zeros: bool) -> np.ndarray:
    """Return each column's least and largest value, mean absolute deviation and count, zeros aside."""
    rows, columns = values.shape
    found = np.zeros((4, columns), np.float32)
    zero = np.float32(0)
    one = np.float32(1)
    low = found[0]
    high = found[1]
    deviation = found[2]
    count = found[3]
    mean = np.zeros(columns, np.float32)
    for k in range(columns):
        low[k] = np.inf
        high[k] = -np.inf
    for row in range(rows):
        for k in range(columns):
            value = values[row, k]
            counted = (value != 0) | with_zeros
            low[k] = value if counted & (value < low[k]) else low[k]
            high[k] = value if counted & (value > high[k]) else high[k]
        for k in range(columns):
            mean[k] += values[row, k]
            count[k] += one if (values[row, k] != 0) | with_zeros else zero
    for k in range(columns):
        if not count[k]:
            low[k] = high[k] = 0
        mean[k] /= max(count[k], one)
    for row in range(rows):
        for k in range(columns):
            distance = abs(values[row, k] - mean[k])
            deviation[k] += distance if (values[row, k] != 0) | with_zeros else zero
    for k in range(columns):
        deviation[k] /= max(count[k], one)
    return found


@kernel
def _encode(
    values: np.ndarray, low: np.ndarray, rate: np.ndarray, with_zeros: bool, codes: np.ndarray
) -> None:
    for row in range(len(values)):
        for k in range(len(low)):
            code = np.int32((values[row, k] - low[k]) * rate[k] + np.float32(1.5))
            codes[row, k] = code if (values[row, k] != 0) | with_zeros else np.int32(0)


def read_into(result: np.ndarray, record: Any) -> None:
    """Set an array of zeros to a whole record."""
    if isinstance(record, Packed) and not record.logarithmic:
        codes = np.asarray(record.codes)
        base = record.base.ravel()
        step = record.step.ravel()
        _add_decoded(codes.reshape(len(codes), -1), base, step, result.reshape(len(codes), -1), 0)
    else:
        result[...] = record


def add_weighted(record: Any, index: tuple[Any, ...], weight: float, total: np.ndarray, first: int) -> None:
    """Add ``weight * record[index]``, which has two axes, to the columns of ``total`` from ``first``."""
    if isinstance(record, Packed) and not record.logarithmic:
        base, step = (weight * part[index[1:]].astype(float) for part in (record.base, record.step))
        _add_decoded(np.ascontiguousarray(record.codes[index]), base, step, total, first)
    else:
        values = record[index]
        total[:, first : first + values.shape[1]] += np.multiply(values, weight, dtype=float)


@kernel
def _add_decoded(
    codes: np.ndarray, base: np.ndarray, step: np.ndarray, total: np.ndarray, first: int
) -> None:
    for row in range(len(codes)):
        run = total[row, first:]
        for k in range(len(base)):
            code = np.int32(codes[row, k])
            run[k] += (base[k] + step[k] * np.float32(code)) * np.float32(code != 0)
