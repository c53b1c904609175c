"""The one writer of a store: a folder that becomes a saved fit as its chains finish."""

import dataclasses
import json
import os
import secrets
import shutil
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError, listing, warn
from ..storage import hierarchy
from ..storage.damage import reporting_damage
from ..storage.provenance import Provenance
from ..storage.stores import Folder
from ..storage.values import Tree
from ..support.limits import require_disk
from ..support.settings import Settings
from ..support.versions import versions
from .chain_store import RUN, FolderChainStore, reporting_writes, unjoined_tiles
from .identity import differences

_CLAIM = f"{RUN}/claim.json"
_LARGEST_CLAIM = 1 << 20
#: What a file manager leaves in a folder that looks empty.
_LITTER = {".DS_Store", "Thumbs.db", "desktop.ini"}


def store_path(store: Any) -> Path:
    """Return the path of a store, or of a place for a new one. Nothing is written."""
    if not isinstance(store, str | os.PathLike) or not os.fspath(store) or "://" in str(store):
        raise InputError(f"store= is the path of a folder on a local or shared disk, not {store!r}.")
    path = Path(os.path.expanduser(store)).absolute()
    if not path.parent.is_dir():
        raise InputError(f"There is no folder {path.parent}. Create it first.")
    if os.path.lexists(path) and not path.is_dir():
        raise InputError(f"{path} is a file, and a store is a folder. Give store= a new name.")
    if not os.access(path if path.exists() else path.parent, os.R_OK | os.W_OK):
        raise InputError(f"{path} may not be written. Choose another place, or change its permissions.")
    if path.exists() and set(os.listdir(path)) - _LITTER - {RUN} and not (path / _CLAIM).is_file():
        raise InputError(f"{path} is not a store, and is not empty. Give store= a new or empty folder.")
    return path


@contextmanager
def writing(path: Path) -> Iterator["Writer"]:
    """Hold the store's lock, which the system releases however this process ends."""
    with reporting_writes(path):
        (path / RUN).mkdir(parents=True, exist_ok=True)
        lock = (path / RUN / "lock").open("ab")
    with lock:
        _lock(lock.fileno(), path)
        _end_runs(path)
        try:
            yield Writer(path)
        finally:
            _end_runs(path)


def record_provenance(path: Path, provenance: Provenance) -> None:
    """Replace what a finished store says of how it was made."""
    with writing(path) as writer, reporting_writes(path):
        header = hierarchy.read_header(writer.folder)
        hierarchy.write_header(writer.folder, dataclasses.replace(header, provenance=provenance))


def record_adjustments(path: Path, adjustments: Tree) -> None:
    """Write what was decided of a store's errors, which finishes it."""
    with writing(path) as writer, reporting_writes(path):
        hierarchy.write_adjustments(writer.folder, adjustments)


def _lock(file: int, path: Path) -> None:
    try:
        if sys.platform == "win32":
            import msvcrt

            msvcrt.locking(file, msvcrt.LK_NBLCK, 1)
        else:
            import fcntl

            fcntl.flock(file, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError) as error:
        raise InputError(
            f"Another fit is writing to {path}. Wait for it, stop it, or give store= another folder."
        ) from error
    except OSError as error:
        raise InputError(
            f"{path} cannot be locked against a second writer ({error.strerror}). Put the store on a file "
            "system that has locks (on Lustre, one mounted with flock)."
        ) from error


def _end_runs(path: Path) -> None:
    """Workers outlive a client that was killed. They stop once their token is gone."""
    for token in (path / RUN).glob("*.token"):
        token.unlink(missing_ok=True)


class Writer:
    """``claim`` says what the store was begun with, and is None for a new one."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self.folder = Folder(path)
        self.claim: Tree | None = None
        if (path / _CLAIM).is_file():
            with reporting_damage(path):
                found = json.loads(self.folder.get(_CLAIM, _LARGEST_CLAIM))
                self.claim = {name: found[name] for name in ("identity", "versions", "chunk_draws")}
                self.claim["settings"] = hierarchy.settings_from(found["settings"])

    @property
    def has_model(self) -> bool:
        return (self.path / "zarr.json").is_file()

    def settings_for(self, settings: Settings, seeded: bool) -> Settings:
        """Return the settings to run with: without a seed of the user's, that of the store."""
        if self.claim is None:
            return settings
        stored = self.claim["settings"]
        settings = settings if seeded else dataclasses.replace(settings, seed=stored.seed)
        if other := [f"{n}={value}" for n, value in vars(stored).items() if value != getattr(settings, n)]:
            raise self._refusal(f"with {listing(other)}")
        return settings

    def require_same(self, identity: Tree) -> None:
        if self.claim and (other := differences(self.claim["identity"], identity)):
            if "dependence" in other and "dependence" not in self.claim["identity"]["parts"]:
                raise InputError(
                    f"The store {self.path} predates the correction for dependence between coefficients. "
                    "Give store= another folder. If the old one is finished, wf.load opens it."
                )
            raise self._refusal(f"for a fit that differs in its {other[0]}")

    def begin(
        self,
        identity: Tree,
        settings: Settings,
        tiles: int,
        chains: int,
        chunk: int,
        interval: float,
        needed: float,
    ) -> FolderChainStore:
        """Clear away what a crash left half written, check for ``needed`` bytes, and claim a new store."""
        token = f"{secrets.token_hex(8)}.token"
        claim = self.claim or {"identity": identity, "versions": versions(), "chunk_draws": chunk}
        chain_store = FolderChainStore(self.path, token, tiles, chains, claim["chunk_draws"], interval)
        with reporting_writes(self.path):
            if self.claim:
                self._tidy(chain_store)
            require_disk(needed, self.path, "Free some space, or put the store on another disk.")
            if not self.claim:
                self.folder.put(
                    _CLAIM, json.dumps(claim | {"settings": hierarchy.settings_tree(settings)}).encode()
                )
            (self.path / RUN / token).touch()
        return chain_store

    def _tidy(self, chain_store: FolderChainStore) -> None:
        assert self.claim is not None
        if not self.has_model:
            shutil.rmtree(self.path / "model", ignore_errors=True)
        left = chain_store.unfinished()
        drafts = [*self.path.glob(".*.partial"), *(self.path / RUN).glob(".*.partial")]
        unfinished = {*left, *unjoined_tiles(self.path, chain_store.tiles)}
        for draft in drafts + [d for n in unfinished for d in (self.path / f"tiles/{n}").rglob(".*.partial")]:
            draft.unlink(missing_ok=True)
        for saved in (self.path / RUN).glob("*.*.checkpoint"):
            if chain_store.finished(*map(int, saved.stem.split("."))):
                saved.unlink(missing_ok=True)
        other = [
            f"{n} {version}" for n, version in self.claim["versions"].items() if versions().get(n) != version
        ]
        if left and other:
            warn(
                f"{self.path.name} was begun with {listing(other)}, so its draws may not be those of an "
                "unbroken run. To be able to repeat them, fit again into a new store.",
                UserWarning,
            )

    def _refusal(self, reason: str) -> InputError:
        return InputError(
            f"The store {self.path} was begun {reason}. Run the same fit to resume it; or give store= "
            "another folder, or delete this one."
        )


def was_begun_by_sampling(store: Path | None) -> bool:
    """Return whether a store was claimed for chains, so that it must be resumed in that way."""
    try:
        return (
            store is not None
            and "method" not in json.loads((store / _CLAIM).read_bytes())["identity"]["parts"]
        )
    except (OSError, ValueError, KeyError, TypeError):  # the writer says what is wrong with it
        return False
