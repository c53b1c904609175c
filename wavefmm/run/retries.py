"""Keep a cluster's tasks going for as long as they make progress, and say when nothing can run them."""

import queue
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import Any

from ..errors import InputError, warn
from .protocols import ChainStore

#: A tile, and some of its chains.
Task = tuple[int, tuple[int, ...]]

_QUIET_SECONDS = 5.0
#: How often a task that has got no further is tried again after an error of input or output.
_IDLE_RETRIES = 2


def finished_tasks(
    tasks: Sequence[Task], submit: Callable[[Sequence[Task]], list[Any]], chain_store: ChainStore, client: Any
) -> Iterator[Any]:
    """Yield the result of each task. ``submit`` gives their futures, which are cancelled on leaving."""
    from distributed import KilledWorker

    done: queue.SimpleQueue[Any] = queue.SimpleQueue()
    running: dict[Any, Task] = {}
    reached: dict[Task, tuple[int, int]] = {}
    idle: Counter[Task] = Counter()

    def start(batch: Sequence[Task]) -> None:
        for future, task in zip(submit(batch), batch, strict=True):
            running[future] = task
            future.add_done_callback(done.put)

    try:
        start(tasks)
        arrivals = _arrivals(done, client)
        while running:
            task = running.pop(future := next(arrivals))
            try:
                yield future.result()
            except (KilledWorker, OSError, InputError) as error:
                killed = isinstance(error, KilledWorker)
                if not (killed or isinstance(error, OSError) or isinstance(error.__cause__, OSError)):
                    raise
                before = reached.get(task, (0, 0))
                reached[task] = _progress(chain_store, task)
                idle[task] = 0 if reached[task] > before else idle[task] + 1
                # Dask has already given a killed task several tries.
                if idle[task] > (0 if killed else _IDLE_RETRIES):
                    raise
                start([task])
    finally:
        if client.status == "running":
            client.cancel(list(running))


def _progress(chain_store: ChainStore, task: Task) -> tuple[int, int]:
    """The chains that are finished, and the iterations that the others' checkpoints hold."""
    number, chains = task
    left = [chain for chain in chains if not chain_store.finished(number, chain)]
    return len(chains) - len(left), sum(
        saved.done for c in left if (saved := chain_store.checkpoint(number, c))
    )


def _arrivals(done: "queue.SimpleQueue[Any]", client: Any) -> Iterator[Any]:
    """Yield each future as it ends, and warn once of each spell without workers."""
    had_workers = True
    while True:
        try:
            yield done.get(timeout=_QUIET_SECONDS)
        except queue.Empty:
            if client.status == "closed":
                raise InputError(
                    "client= was closed during the fit. Make a new one, and run it again."
                ) from None
            has_workers = bool(client.nthreads())
            if had_workers and not has_workers:
                warn(
                    "The cluster has no workers, so the fit is waiting. Start some, or interrupt it.",
                    UserWarning,
                )
            had_workers = has_workers
