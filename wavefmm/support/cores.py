"""Share a few large pieces of work between the cores."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from threading import current_thread
from typing import TypeVar

from threadpoolctl import ThreadpoolController

from .limits import usable_cores

A = TypeVar("A")
T = TypeVar("T")
_PREFIX = "wavefmm"


@cache
def _libraries() -> ThreadpoolController:
    """Finding them takes milliseconds. NumPy's and SciPy's are loaded before any draw is made."""
    return ThreadpoolController()


def run_each(work: Callable[[A], T], pieces: Iterable[A], threads: int | None = None) -> list[T]:
    """The linear algebra has one thread, so that sums come out the same on a machine of any size."""
    if current_thread().name.startswith(_PREFIX):  # the cores are taken already
        return list(map(work, pieces))
    with _libraries().limit(limits=1, user_api="blas"):
        if (threads := threads or usable_cores()) == 1:
            return list(map(work, pieces))
        pool = ThreadPoolExecutor(threads, thread_name_prefix=_PREFIX)
        try:
            return list(pool.map(work, pieces))
        finally:
            pool.shutdown(cancel_futures=True)
