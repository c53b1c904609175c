"""Where the files of a Zarr hierarchy are kept: a zip archive, or a folder."""

import io
import os
import shutil
import tempfile
import threading
import weakref
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import IO, Any, Protocol

from ..support.atomic import replacing


class Files(Protocol):
    path: Path

    def get(self, key: str, most: int) -> bytes:
        """Return a file of at most ``most`` bytes. One that is absent is a KeyError."""


class Sink(Protocol):
    def put(self, key: str, data: bytes) -> None: ...


class Folder:
    """Each file appears whole or not at all, so several processes may write different groups at once."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    def get(self, key: str, most: int) -> bytes:
        file = self.path / key
        if not file.is_file():
            raise KeyError(key)
        if file.stat().st_size > most:
            raise ValueError(f"{key} is too large")
        return file.read_bytes()

    def put(self, key: str, data: bytes) -> None:
        (self.path / key).parent.mkdir(parents=True, exist_ok=True)
        with replacing(self.path / key) as file:
            file.write(data)


class Subfolder:
    """A hierarchy that lies within another, to read or to write as that one allows."""

    def __init__(self, parent: Any, name: str) -> None:
        self._parent = parent
        self._name = name
        self.path: Path = getattr(parent, "path", Path(name))

    def get(self, key: str, most: int) -> bytes:
        return bytes(self._parent.get(f"{self._name}/{key}", most))

    def put(self, key: str, data: bytes) -> None:
        self._parent.put(f"{self._name}/{key}", data)


class _PrivateOffset(io.FileIO):
    """A file that keeps its own place. The system's is shared with every process that is forked."""

    _place = 0

    def tell(self) -> int:
        return self._place

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        place = offset + (0, self._place, os.fstat(self.fileno()).st_size)[whence]
        if place < 0:
            raise OSError("the file is too short")
        self._place = place
        return place

    def read(self, size: int | None = -1) -> bytes:
        left = max(0, os.fstat(self.fileno()).st_size - self._place)
        left = left if size is None or size < 0 else min(size, left)
        parts = []
        while left and (part := os.pread(self.fileno(), left, self._place)):
            parts.append(part)
            left = left - len(part)
            self._place = self._place + len(part)
        return b"".join(parts)


class _Detachable(io.RawIOBase):
    """A file to read on Windows, which can go on from a copy so that the original may be replaced."""

    def __init__(self, path: Path) -> None:
        self._lock = threading.Lock()
        self._source: IO[bytes] = io.FileIO(path)
        _DETACHABLE.add(self)

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = os.SEEK_SET) -> int:
        with self._lock:
            return self._source.seek(offset, whence)

    def read(self, size: int = -1) -> bytes:
        with self._lock:
            return self._source.read(size)

    def close(self) -> None:
        with suppress(AttributeError):  # the file could not be opened
            self._source.close()
        super().close()

    def detach_from(self, path: Path) -> None:
        """If this is the file at ``path``, close it, and read a temporary copy from now on."""
        with self._lock:
            if self.closed or not os.path.samestat(os.fstat(self._source.fileno()), path.stat()):
                return
            place = self._source.tell()
            copy = tempfile.TemporaryFile(dir=path.parent)  # noqa: SIM115
            try:
                self._source.seek(0)
                shutil.copyfileobj(self._source, copy)
            finally:
                self._source.seek(place)
            copy.seek(place)
            self._source.close()
            self._source = copy


_DETACHABLE: weakref.WeakSet[_Detachable] = weakref.WeakSet()


def _detach_readers(path: Path) -> None:
    """Let each fit that was left on disk at ``path`` keep its draws, as it does by itself on Unix."""
    if path.exists():
        for file in list(_DETACHABLE):
            file.detach_from(path)


class Archive:
    """A zip archive to read. It may hold the hierarchy in one folder, as file managers zip it."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self._file = _PrivateOffset(path) if hasattr(os, "pread") else _Detachable(path)
        self._close_file = weakref.finalize(self, self._file.close)
        self._zip = zipfile.ZipFile(self._file)
        roots = (name for name in self._zip.namelist() if os.path.basename(name) == "zarr.json")
        self._prefix = min(roots, key=len, default="").removesuffix("zarr.json")

    def __reduce__(self) -> tuple[Any, ...]:
        return Archive, (self.path,)

    def get(self, key: str, most: int) -> bytes:
        try:
            member = self._zip.getinfo(self._prefix + key)
        except KeyError:
            raise KeyError(key) from None
        if member.file_size > most or member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError(f"{key} is too large, or oddly packed")
        with self._zip.open(member) as file:
            return file.read(member.file_size + 1)

    def close(self) -> None:
        self._zip.close()
        self._close_file()


class _ArchiveSink:
    def __init__(self, archive: zipfile.ZipFile) -> None:
        self._zip = archive

    def put(self, key: str, data: bytes) -> None:
        member = zipfile.ZipInfo(key)  # with no date, so that the same fit gives the same bytes
        member.external_attr = 0o100644 << 16
        self._zip.writestr(
            member, data, zipfile.ZIP_DEFLATED if key.endswith(".json") else zipfile.ZIP_STORED
        )


@contextmanager
def new_archive(path: Path) -> Iterator[Sink]:
    """Write a zip archive, which replaces ``path`` only once it is complete."""
    with replacing(path, _detach_readers) as file, zipfile.ZipFile(file, "w") as archive:
        yield _ArchiveSink(archive)
