"""Run every (tile, chain) on a pool of threads."""

import os
import sys
import threading
from concurrent.futures import FIRST_EXCEPTION, CancelledError, ThreadPoolExecutor, wait

from threadpoolctl import threadpool_limits
from tqdm import tqdm

from ..errors import require_count
from .chain import run_chain
from .protocols import Arrays, Problem, Tile, TileDraws
from .settings import Settings

_POLL_SECONDS = 0.1


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def progress_bar(total: int, progress: bool | None) -> tqdm:
    """Return a bar on standard error. By default it shows only in a terminal or a notebook."""
    if progress is None:
        progress = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
    style = "{desc} {percentage:3.0f}% |{bar}| {elapsed}, {remaining} left"
    return tqdm(total=total, desc="Sampling", disable=not progress, bar_format=style)


class _SharedTile:
    """Prepared by the first of its chains to start, and let go when the last has it."""

    def __init__(self, problem: Problem, number: int, chains: int) -> None:
        self._problem, self._number, self._waiting = problem, number, chains
        self._lock = threading.Lock()
        self._tile: Tile | None = None
        self.constants: Arrays = {}

    def take(self) -> Tile:
        with self._lock:
            tile = self._tile or self._problem.prepare(self._number)
            self._waiting -= 1
            self._tile, self.constants = tile if self._waiting else None, tile.constants
            return tile


def sample(
    problem: Problem, settings: Settings, threads: int | None, progress: bool | None
) -> list[TileDraws]:
    """Return each tile's draws, which do not depend on the number of threads."""
    workers = available_cores() if threads is None else require_count("threads", threads, 1)
    tiles = [_SharedTile(problem, number, settings.chains) for number in range(problem.tile_count)]
    done = [0] * (len(tiles) * settings.chains)
    stop = threading.Event()

    def work(task: int) -> Arrays:
        def tick() -> None:
            done[task] += 1
            if stop.is_set():
                raise CancelledError

        number, chain = divmod(task, settings.chains)
        return run_chain(tiles[number].take(), settings, settings.stream(number, chain), tick)

    pool = ThreadPoolExecutor(workers, thread_name_prefix="wavefmm")
    # One BLAS thread: the tiles fill the cores, and sums come out the same on any machine size.
    with threadpool_limits(1, "blas"), progress_bar(len(done) * settings.iterations, progress) as bar:
        try:
            futures = [pool.submit(work, task) for task in range(len(done))]
            pending = set(futures)
            while pending:
                finished, pending = wait(pending, _POLL_SECONDS, FIRST_EXCEPTION)
                for future in finished:
                    future.result()
                bar.update(sum(done) - bar.n)
        finally:
            stop.set()
            pool.shutdown(wait=False, cancel_futures=True)
    records = (future.result() for future in futures)
    return [TileDraws(tile.constants, [next(records) for _ in range(settings.chains)]) for tile in tiles]
