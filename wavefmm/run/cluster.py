"""Run the tiles on dask.distributed. Workers read and write the store; only the model's design is sent."""

import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

from ..errors import InputError
from ..support.cores import one_blas_thread
from ..support.settings import Settings
from .chains import run_into
from .protocols import ChainStore, Problem
from .retries import Task, finished_tasks
from .threads import progress_bar

#: With fewer tiles than this for each thread, the chains of a tile go apart, and each prepares it again.
_TILES_A_THREAD = 4
#: A guess at the size of a cluster whose workers have not started yet.
_THREADS_IF_QUEUED = 64
_CHECK_SECONDS = 1.0


def distributed() -> Any:
    try:
        import distributed
    except ImportError as error:
        raise InputError(
            "A cluster needs Dask. Install it with: pip install 'dask[array,distributed]'"
        ) from error
    return distributed


def require_client(client: Any) -> None:
    if not isinstance(client, distributed().Client):
        raise InputError(
            f"client= takes a dask.distributed.Client, not {type(client).__name__}. "
            "Make one with Client(cluster) or Client(address)."
        )
    if client.asynchronous or client.status != "running":
        raise InputError("client= is closed, or asynchronous. Make a new, ordinary Client.")


def sample_on_cluster(
    problem: Problem, settings: Settings, chain_store: ChainStore, client: Any, progress: bool | None
) -> None:
    """Run the chains that the store lacks. If a worker dies, another goes on from its checkpoints."""
    tasks = list(chain_store.unfinished().items())
    if not tasks:
        return
    threads = sum(client.nthreads().values()) or _THREADS_IF_QUEUED
    if len(tasks) < _TILES_A_THREAD * threads:
        tasks = [(number, (chain,)) for number, chains in tasks for chain in chains]
    total = problem.tile_count * settings.chains
    with progress_bar(total, progress, total - sum(len(chains) for _, chains in tasks)) as bar:
        for count in _run(partial(_work, problem, settings, chain_store), tasks, chain_store, client):
            bar.update(count)


def run_each_on_cluster(
    work: Callable[[int], None], tiles: Sequence[int], chain_store: ChainStore, client: Any
) -> None:
    list(_run(lambda task: work(task[0]), [(tile, ()) for tile in tiles], chain_store, client))


def _run(
    work: Callable[[Task], Any], tasks: Sequence[Task], chain_store: ChainStore, client: Any
) -> Iterator[Any]:
    import cloudpickle

    try:
        job = cloudpickle.dumps(work)
    except (pickle.PicklingError, TypeError, AttributeError) as error:
        raise InputError(
            f"The model cannot be sent to the workers ({error}). Make your own components picklable."
        ) from error

    def submit(batch: Sequence[Task]) -> list[Any]:
        # As a task, the job is sent once and outlives a worker. Dask's map mishandles a large plain argument.
        sent = client.submit(bytes, job, pure=False)
        return client.map(_on_worker, batch, job=sent, key="wavefmm", pure=False)

    try:
        yield from finished_tasks(tasks, submit, chain_store, client)
    except distributed().KilledWorker as error:
        raise InputError(
            "Several workers died on the same tile, perhaps for want of memory or time. Give each worker "
            "more, or fewer threads, and run this again: a store= keeps what is finished."
        ) from error


def _on_worker(task: Task, job: bytes) -> Any:
    with one_blas_thread():
        return pickle.loads(job)(task)


def _work(problem: Problem, settings: Settings, chain_store: ChainStore, task: Task) -> int:
    """Run on a worker, and return the number of chains. The task may have been begun by one that died."""
    number, chains = task
    chain_store.require_current()
    checked = time.monotonic()

    def tick(done: int) -> None:  # Dask cannot stop a running task, so it watches for the end of its run
        nonlocal checked
        if time.monotonic() - checked > _CHECK_SECONDS:
            chain_store.require_current()
            checked = time.monotonic()

    if left := [chain for chain in chains if not chain_store.finished(number, chain)]:
        tile = problem.prepare(number)
        for chain in left:
            run_into(chain_store, tile, settings, number, chain, tick)
    return len(chains)
