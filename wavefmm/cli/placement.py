"""The store and the cluster of ``wavefmm fit``."""

import json
from argparse import Namespace
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from ..errors import InputError
from ..run.cluster import distributed
from ..run.writer import store_path


def check_store(arguments: Namespace) -> None:
    store = store_path(arguments.store).resolve()
    if any(store == Path(name).expanduser().resolve() for name in (arguments.out, arguments.report) if name):
        raise InputError("--store names a folder, and --out and --report files. Give each its own name.")


@contextmanager
def connected(scheduler: str | None) -> Iterator[Any]:
    if scheduler is None:
        yield None
        return
    dask = distributed()
    file = Path(scheduler).expanduser()
    try:
        address = json.loads(file.read_text())["address"] if file.is_file() else scheduler
        if ":" not in address:
            raise ValueError("it is neither a file nor an address with a port")
        client = dask.Client(address, set_as_default=False)
    except (OSError, ValueError, KeyError, TypeError) as error:
        raise InputError(
            f"The scheduler {scheduler!r} cannot be reached ({error}). Give the address that "
            "'dask scheduler' printed, such as tcp://head:8786, or its --scheduler-file."
        ) from error
    with client:
        yield client
