"""Run every (tile, chain) on a pool of threads."""

import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait
from typing import Any, TypeVar

from tqdm import tqdm

from ..errors import require_count
from ..storage.records import Arrays, TileDraws
from ..support.audience import audience
from ..support.cores import one_blas_thread
from ..support.limits import usable_cores
from ..support.settings import Settings
from ..support.watching import is_watched
from .chains import Tick, run_chain, run_into
from .protocols import ChainStore, Problem, Tile

_POLL_SECONDS = 0.1
_QUIET_SECONDS = 1.5
_SLOW_VALUES = 30_000_000

T = TypeVar("T")


def progress_bar(
    total: int, progress: bool | None, done: int = 0, label: str = "Sampling", **options: Any
) -> tqdm:
    """Return a bar on standard error. By default it shows only in a terminal or a notebook."""
    progress = is_watched() if progress is None else progress
    style = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    return tqdm(total=total, initial=done, desc=label, disable=not progress, bar_format=style, **options)


def answering_bar(label: str, steps: int, values: int) -> tqdm:
    """Return a bar for work on this many values of a fit. It shows only if that is long, and then clears."""
    delay = 0 if values > _SLOW_VALUES else _QUIET_SECONDS  # a delayed bar waits for the end of a step
    return progress_bar(steps, audience().progress, 0, label, delay=delay, leave=False)


class _SharedTile:
    """Prepared by the first of its chains to start, and let go when the last has it."""

    def __init__(self, problem: Problem, number: int, chains: int) -> None:
        self._problem = problem
        self._number = number
        self._waiting = chains
        self._lock = threading.Lock()
        self._tile: Tile | None = None

    def take(self) -> Tile:
        with self._lock:
            tile = self._tile or self._problem.prepare(self._number)
            self._waiting -= 1
            self._tile = tile if self._waiting else None
            return tile


def sample(
    problem: Problem, settings: Settings, threads: int | None, progress: bool | None
) -> list[TileDraws]:
    """Return each tile's draws, which do not depend on the number of threads."""

    def run(tile: Tile, number: int, chain: int, tick: Tick) -> tuple[Arrays, Arrays]:
        return tile.constants, run_chain(tile, settings, number, chain, tick)

    chains = dict.fromkeys(range(problem.tile_count), range(settings.chains))
    results = _run_all(run, problem, chains, settings, threads, progress, patient=False)
    by_tile = (results[first : first + settings.chains] for first in range(0, len(results), settings.chains))
    return [
        TileDraws(tile_records[0][0], [records for _, records in tile_records]) for tile_records in by_tile
    ]


def sample_into(
    chain_store: ChainStore, problem: Problem, settings: Settings, threads: int | None, progress: bool | None
) -> None:
    """Run the chains that the store lacks, and keep none of them in memory."""

    def run(tile: Tile, number: int, chain: int, tick: Tick) -> None:
        run_into(chain_store, tile, settings, number, chain, tick)

    _run_all(run, problem, chain_store.unfinished(), settings, threads, progress, patient=True)


def on_one_thread(work: Callable[..., T], *arguments: Any) -> T:
    with one_blas_thread():
        return work(*arguments)


def _run_all(
    run: Callable[[Tile, int, int, Tick], T],
    problem: Problem,
    chains: Mapping[int, Sequence[int]],
    settings: Settings,
    threads: int | None,
    progress: bool | None,
    patient: bool,
) -> list[T]:
    """Run these chains of each tile. If ``patient``, no thread is still at work when an error leaves."""
    workers = usable_cores() if threads is None else require_count("threads", threads, 1)
    tiles = {number: _SharedTile(problem, number, len(numbers)) for number, numbers in chains.items()}
    tasks = [(number, chain) for number, numbers in chains.items() for chain in numbers]
    done = [0] * len(tasks)
    stop = threading.Event()

    def work(task: int) -> T:
        def tick(iterations: int) -> None:
            done[task] = iterations
            if stop.is_set():
                raise CancelledError

        number, chain = tasks[task]
        return run(tiles[number].take(), number, chain, tick)

    total = problem.tile_count * settings.chains * settings.iterations
    earlier = total - len(tasks) * settings.iterations
    pool = ThreadPoolExecutor(workers, thread_name_prefix="wavefmm")
    with one_blas_thread(), progress_bar(total, progress, earlier) as bar:
        try:
            futures = [pool.submit(work, task) for task in range(len(tasks))]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                bar.update(earlier + sum(done) - bar.n)
        finally:
            stop.set()
            pool.shutdown(wait=patient, cancel_futures=True)
    return [future.result() for future in futures]
