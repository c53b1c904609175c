"""Where a fit is sampled, and where its draws go: threads or a cluster, and memory or a store."""

import tempfile
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any, ClassVar

from ..errors import InputError, require_count, require_number, warn
from ..storage import hierarchy
from ..storage.damage import reporting_damage
from ..storage.groups import write_group
from ..storage.hierarchy import Header
from ..storage.provenance import Provenance
from ..storage.records import TileDraws
from ..storage.stores import Folder
from ..storage.values import Tree
from ..storage.whole import bring_in, stays_in_store
from ..support.cores import run_each
from ..support.settings import Settings, checked_settings
from . import cluster, threads
from .chain_store import reporting_writes, unfinished_chains, unjoined_tiles
from .footprint import Footprint
from .protocols import Closing, Join, Problem
from .writer import store_path, writing


class Job(ABC):
    """A model as `Execution` sees it, so that every kind runs in threads, on a cluster and into a store."""

    kind: ClassVar[str]
    #: Otherwise the step that would follow a tile's chains is all that there is to do.
    has_chains: ClassVar[bool] = True

    @abstractmethod
    def footprint(self, settings: Settings) -> Footprint: ...

    @abstractmethod
    def identity(self) -> Tree:
        """The `claim_of` this model, by which a store refuses any other."""

    @abstractmethod
    def saved_form(self) -> Tree: ...

    @abstractmethod
    def problem(self, store: Folder | None) -> Problem:
        """The tiles, which read the `inputs` from the store if there is one."""

    def inputs(self) -> Tree:
        """The part of the saved form that the tiles read."""
        return {}

    def coupling(self) -> str | None:
        """Why the tiles are all one, if they are."""
        return None

    def joiner(self) -> Callable[[Any], Join] | None:
        """What makes, of a problem, the step that follows its chains."""
        return None

    def closing(self) -> Closing | None:
        """A step that needs all the tiles, in place of one for each. It runs in this process."""
        return None


@dataclass(frozen=True)
class Execution:
    """The arguments of a fit that leave its draws as they are. ``seeded`` says that the user gave a seed."""

    threads: int | None
    progress: bool | None
    store: Path | None
    client: Any
    checkpoint: float
    seeded: bool

    def require_room(self, footprint: Footprint) -> None:
        footprint.require_memory(self.threads if self.client is None else 1, self.store is not None)

    def sample(self, job: Job, settings: Settings) -> tuple[Header, list[TileDraws]]:
        """Return the draws, under a header whose settings have the seed of a store that was resumed."""
        if self.store is not None or self.client is not None:
            return self._sample_into_store(job, settings)
        problem = job.problem(None)
        joiner = job.joiner()
        if job.has_chains:
            tiles = threads.sample(problem, settings, self.threads, self.progress)
        else:
            tiles = [TileDraws({}, [])] * job.footprint(settings).tiles
        if joiner:
            join = joiner(problem)
            joints = run_each(lambda n: join(n, tiles[n], settings), range(len(tiles)), self.threads)
            tiles = [replace(tile, joint=joint) for tile, joint in zip(tiles, joints, strict=True)]
        if closing := job.closing():
            tiles[0] = replace(tiles[0], joint=threads.on_one_thread(closing, tiles, settings))
        joined = bool(joiner or closing)
        return Header(job.kind, len(tiles), settings, Provenance(), joined, has_chains=job.has_chains), tiles

    def _sample_into_store(self, job: Job, settings: Settings) -> tuple[Header, list[TileDraws]]:
        size = job.footprint(settings)
        joiner = job.joiner()
        closing = job.closing()
        with self._place() as path, writing(path) as writer:
            settings = writer.settings_for(settings, self.seeded)
            identity = job.identity() if self.store else {}
            writer.require_same(identity)
            chains = settings.chains if job.has_chains else 0
            left = sum(map(len, unfinished_chains(path, size.tiles, chains).values()))
            unjoined = unjoined_tiles(path, size.tiles)
            joined = bool(joiner or closing)
            needed = (size.draws - size.joint) * left / settings.chains + size.joint * len(unjoined)
            needed = needed / size.tiles + size.data * (not writer.has_model)
            chain_store = writer.begin(
                identity, settings, size.tiles, chains, size.chunk_draws, self.checkpoint, needed
            )
            provenance = Provenance(checksum=identity.get("checksum", ""))
            header = Header(job.kind, size.tiles, settings, provenance, joined, has_chains=job.has_chains)
            with reporting_writes(path):
                if not self.store:
                    write_group(writer.folder, "model", job.inputs())
                elif not writer.has_model:
                    hierarchy.write_model(writer.folder, header, job.saved_form())
            with reporting_damage(path):
                header = hierarchy.read_header(writer.folder) if self.store else header
                problem = job.problem(writer.folder)
            if chains and self.client is None:
                threads.sample_into(chain_store, problem, settings, self.threads, self.progress)
            elif chains:
                if job.coupling() and left:
                    most = f"at most {settings.chains} of the cluster's threads will work on it"
                    warn(f"{job.coupling()}, so this model spreads by chain: {most}.", UserWarning)
                cluster.sample_on_cluster(problem, settings, chain_store, self.client, self.progress)
            if joiner:
                work = partial(chain_store.join, joiner(problem), settings)
                if self.client is None:
                    run_each(work, unjoined, size.joins_at_once(self.threads))
                else:
                    cluster.run_each_on_cluster(work, unjoined, chain_store, self.client)
            if closing and unjoined:
                threads.on_one_thread(chain_store.close, closing, settings)
            with reporting_damage(path):
                tiles = [hierarchy.read_tile(writer.folder, n, chains, joined) for n in range(size.tiles)]
                if not (self.store and stays_in_store(size.draws)):
                    bring_in(tiles)
        return header, tiles

    @contextmanager
    def _place(self) -> Iterator[Path]:
        """A cluster with no store= gets one that lasts as long as the sampling."""
        if self.store:
            yield self.store
        else:
            with tempfile.TemporaryDirectory(prefix="wavefmm-", ignore_cleanup_errors=True) as folder:
                yield Path(folder).absolute()


def planned(
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    thin: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    store: Any = None,
    client: Any = None,
    checkpoint: float = 60.0,
) -> tuple[Settings, Execution]:
    """Check the arguments of `Model.fit`."""
    settings = checked_settings(chains, warmup, draws, thin, seed)
    if client is not None:
        cluster.require_client(client)
        if threads is not None:
            raise InputError("With client=, the cluster's workers set the threads. Leave out threads=.")
    if require_number("checkpoint", checkpoint) < 0:
        raise InputError(f"checkpoint= is the seconds between checkpoints, so it cannot be {checkpoint}.")
    threads = None if threads is None else require_count("threads", threads, 1)
    path = None if store is None else store_path(store)
    return settings, Execution(threads, progress, path, client, checkpoint, seed is not None)
