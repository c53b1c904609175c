"""Share a few large pieces of work between the cores."""

from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from threading import Lock, current_thread
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .limits import usable_cores

A = TypeVar("A")
T = TypeVar("T")
_PREFIX = "wavefmm"


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes milliseconds. SciPy has a BLAS of its own, which is found only once it is loaded."""
    import scipy.linalg  # noqa: F401

    return ThreadpoolController()


class _BlasLimit:
    """The limit belongs to the process, so it is lifted only when the last of its users is done."""

    def __init__(self) -> None:
        self._lock = Lock()
        self._users = 0

    @contextmanager
    def held(self) -> Iterator[None]:
        with self._lock:
            if not self._users:
                self._limit = _libraries().limit(limits=1, user_api="blas")
            self._users += 1
        try:
            yield
        finally:
            with self._lock:
                self._users -= 1
                if not self._users:
                    self._limit.restore_original_limits()


#: With one, sums come out the same on a machine of any size, and no spare thread spins between products.
one_blas_thread = _BlasLimit().held


def run_each(work: Callable[[A], T], pieces: Iterable[A], threads: int | None = None) -> list[T]:
    if current_thread().name.startswith(_PREFIX):  # the cores are taken already
        return list(map(work, pieces))
    with one_blas_thread():
        if (threads := threads or usable_cores()) == 1:
            return list(map(work, pieces))
        pool = ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX)
        try:
            return list(pool.map(work, pieces))
        finally:
            pool.shutdown(cancel_futures=True)
