"""Read stored draws a whole chunk at a time, for callers that take a few at a time, in order."""

from collections.abc import Callable, Hashable

import numpy as np

#: Arithmetic on curves reads several at once. Any more than this are read again.
_MOST_STREAMS = 6


class ReadAhead:
    """``chunk`` is the number of draws in a chunk of the records, which have ``draws`` in all."""

    def __init__(self, draws: int, chunk: int) -> None:
        self._draws, self._chunk = draws, chunk
        self._ahead: dict[Hashable, tuple[range, np.ndarray]] = {}

    def __reduce__(self) -> tuple[object, ...]:
        return ReadAhead, (self._draws, self._chunk)

    def take(self, key: Hashable, rows: slice, read: Callable[[slice], np.ndarray]) -> np.ndarray:
        """Return ``read(rows)``, and keep the rest of their last chunk for the next call with this key."""
        wanted, parts = range(self._draws)[rows], []
        if not wanted:
            return read(rows)
        held, values = self._ahead.pop(key, (range(0), np.empty(0)))
        while wanted:
            if not held or (held.start, held.step) != (wanted.start, wanted.step):
                end = min(self._draws, (wanted.start // self._chunk + 1) * self._chunk)
                held, values = range(wanted.start, end, wanted.step), np.empty(0)  # the old chunk goes first
                values = read(slice(held.start, held.stop, held.step))
            count = min(len(wanted), len(held))
            parts.append(values[:count].copy())
            wanted, held, values = wanted[count:], held[count:], values[count:]
        if held:
            self._ahead[key] = held, values
            for oldest in list(self._ahead)[:-_MOST_STREAMS]:
                self._ahead.pop(oldest, None)
        return parts[0] if len(parts) == 1 else np.concatenate(parts)
