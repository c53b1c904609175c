"""Where a fit is sampled, and where its draws go: threads or a cluster, and memory or a store."""

import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

from .engine import cluster, threads
from .engine.protocols import Join, Problem, TileDraws
from .engine.settings import Settings
from .errors import InputError, require_count, require_number, warn
from .footprint import Footprint
from .results.versions import versions
from .storage import layout
from .storage.damage import reporting_damage
from .storage.designs import Tree
from .storage.fits import bring_in, stays_in_store
from .storage.groups import write_group
from .storage.ledger import reporting_writes, unfinished_chains, unjoined_tiles
from .storage.stores import Folder
from .storage.writer import store_path, writing


@dataclass(frozen=True)
class Job:
    """What a kind of fit must say of itself to be sampled into a store.

    ``model`` gives its saved form, and ``inputs`` the part of that which the tiles read. ``problem`` gives
    the tiles, reading from the store. ``coupling`` says why they are all one, if they are. ``join`` gives
    the step that follows a problem's chains, if there is one.
    """

    kind: str
    footprint: Footprint
    identity: Callable[[], Tree]
    model: Callable[[], Tree]
    inputs: Callable[[], Tree]
    problem: Callable[[Folder], Problem]
    coupling: str | None
    join: Callable[[Any], Join] | None = None


@dataclass(frozen=True)
class Execution:
    """The arguments of a fit that leave its draws as they are."""

    threads: int | None
    progress: bool | None
    store: Path | None
    client: Any
    checkpoint: float

    @classmethod
    def checked(
        cls, threads: int | None, progress: bool | None, store: Any, client: Any, checkpoint: float
    ) -> "Execution":
        if client is not None:
            cluster.require_client(client)
            if threads is not None:
                raise InputError("With client=, the cluster's workers set the threads. Leave out threads=.")
        if require_number("checkpoint", checkpoint) < 0:
            raise InputError(f"checkpoint= is the seconds between checkpoints, so it cannot be {checkpoint}.")
        threads = None if threads is None else require_count("threads", threads, 1)
        return cls(threads, progress, None if store is None else store_path(store), client, checkpoint)

    @property
    def in_memory(self) -> bool:
        return self.store is None and self.client is None

    def require_room(self, footprint: Footprint) -> None:
        footprint.require_memory(self.threads if self.client is None else 1, self.store is not None)

    def sample(self, problem: Problem, settings: Settings, join: Join | None = None) -> list[TileDraws]:
        tiles = threads.sample(problem, settings, self.threads, self.progress)
        if join is None:
            return tiles
        joints = threads.run_each(lambda n: join(n, tiles[n], settings), range(len(tiles)), self.threads)
        return [replace(tile, joint=joint) for tile, joint in zip(tiles, joints, strict=True)]

    def sample_into_store(
        self, job: Job, settings: Settings, seeded: bool
    ) -> tuple[Settings, list[TileDraws], dict[str, Any]]:
        """Begin or resume a store. Return the settings, which have its seed; the draws; and `Fit._origin`."""
        size = job.footprint
        with self._place() as path, writing(path) as writer:
            settings = writer.settings_for(settings, seeded)
            identity = job.identity() if self.store else {}
            writer.require_same(identity)
            left = sum(map(len, unfinished_chains(path, size.tiles, settings.chains).values()))
            unjoined, joined = unjoined_tiles(path, size.tiles), job.join is not None
            needed = (size.draws - size.joint) * left / settings.chains + size.joint * len(unjoined)
            needed = needed / size.tiles + size.data * (not writer.has_model)
            ledger = writer.begin(identity, settings, size.tiles, size.chunk_draws, self.checkpoint, needed)
            origin = {"versions": dict(versions())} | ({"checksum": identity["checksum"]} if identity else {})
            with reporting_writes(path):
                if not self.store:
                    write_group(writer.folder, "model", job.inputs())
                elif not writer.has_model:
                    header = layout.Header(job.kind, size.tiles, settings, origin, joined)
                    layout.write_model(writer.folder, header, job.model())
            with reporting_damage(path):
                origin = layout.read_header(writer.folder).origin if self.store else origin
                problem = job.problem(writer.folder)
            if self.client is None:
                threads.sample_into(ledger, problem, settings, self.threads, self.progress)
            else:
                if job.coupling and left:
                    most = f"at most {settings.chains} of the cluster's threads will work on it"
                    warn(f"{job.coupling}, so this model spreads by chain: {most}.", UserWarning)
                cluster.sample_on_cluster(problem, settings, ledger, self.client, self.progress)
            if job.join:
                work = partial(ledger.join, job.join(problem), settings)
                if self.client is None:
                    threads.run_each(work, unjoined, size.joins_at_once(self.threads))
                else:
                    cluster.run_each_on_cluster(work, unjoined, ledger, self.client)
            with reporting_damage(path):
                tiles = [
                    layout.read_tile(writer.folder, n, settings.chains, joined) for n in range(size.tiles)
                ]
                if not (self.store and stays_in_store(size.draws)):
                    bring_in(tiles)
        return settings, tiles, origin

    @contextmanager
    def _place(self) -> Iterator[Path]:
        """A cluster with no store= gets one that lasts as long as the sampling."""
        if self.store:
            yield self.store
        else:
            with tempfile.TemporaryDirectory(prefix="wavefmm-", ignore_cleanup_errors=True) as folder:
                yield Path(folder).absolute()
