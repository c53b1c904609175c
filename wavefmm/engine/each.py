"""Run a step once for each tile, on threads or on a cluster."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from .cluster import ONE_BLAS_THREAD
from .threads import available_cores

T = TypeVar("T")


def run_each(work: Callable[[int], T], tiles: Sequence[int], threads: int | None) -> list[T]:
    pool = ThreadPoolExecutor(threads or available_cores(), thread_name_prefix="wavefmm")
    with threadpool_limits(1, "blas"):
        try:
            return list(pool.map(work, tiles))
        finally:
            pool.shutdown(cancel_futures=True)


def run_each_on_cluster(work: Callable[[int], None], tiles: Sequence[int], client: Any) -> None:
    import cloudpickle

    futures = client.map(_on_worker, tiles, work=cloudpickle.dumps(work), key="wavefmm-join", pure=False)
    try:
        client.gather(futures)
    finally:
        if client.status == "running":
            client.cancel(futures)


def _on_worker(tile: int, work: bytes) -> None:
    import cloudpickle

    with ONE_BLAS_THREAD.held():
        cloudpickle.loads(work)(tile)
