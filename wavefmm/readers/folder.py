"""A folder with a file for each curve or volume, and a sample sheet that says which is which."""

import re
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.curves import LONG_COLUMNS
from ..data.labels import is_even, names_an_axis
from ..data.nifti import is_volume
from ..data.objects import labelled
from ..errors import InputError, listing, suggestion, warn
from .join import key_labels
from .packing import require_room

FILE = "file"
_SHEET = re.compile(
    r"sample.?(sheet|list|info|table)|samples|meta.?data|covariates|design|participants", re.I
)
_MEMORY_PER_BYTE = 16


def data_files(folder: Path) -> list[Path]:
    """Leave out hidden files, and those that Excel keeps while a workbook is open."""
    return sorted(path for path in folder.iterdir() if path.is_file() and path.name[0] not in ".~")


def sample_sheet(folder: Path) -> Path | None:
    found = [path for path in data_files(folder) if _SHEET.fullmatch(_stem(path))]
    if len(found) > 1:
        raise InputError(
            f"{listing(path.name for path in found)} could each be the sample sheet. Use covariates=."
        )
    return found[0] if found else None


def read_folder(paths: list[Path], sheet: Any, key: Any, read: Callable[[Path], Any]) -> Any:
    """Return a long table, whose ``attrs`` name its curves and grid; or volumes, with their covariates."""
    if not paths:
        raise InputError("The folder has no files of data. Check the path.")
    if sheet is None:
        sheet = pd.DataFrame({FILE: [path.name for path in paths]})
    else:
        paths = _listed(paths, sheet, key)
        sheet = sheet.reset_index(drop=True).assign(
            **{} if FILE in sheet else {FILE: [p.name for p in paths]}
        )
    if all(map(is_volume, paths)):
        return dict(sheet) | {"y": labelled(paths)}
    require_room((_MEMORY_PER_BYTE + sheet.shape[1]) * sum(path.stat().st_size for path in paths))
    tables = [_curve_table(read(path), path) for path in paths]
    for table, path in zip(tables, paths, strict=True):
        if list(table) != list(tables[0]) or table.attrs != tables[0].attrs:
            raise InputError(
                f"{path.name} has other columns or units than {paths[0].name}: {listing(table, 5)}, against "
                f"{listing(tables[0], 5)}. Export them alike. If it is the sample sheet, name it with "
                "covariates=; if the names do not matter, rename them."
            )
    tables = _with_positions(tables)
    if shared := [repr(name) for name in sheet if name in tables[0]]:
        raise InputError(f"The sample sheet and the files both have {listing(shared)}. Rename it in one.")
    if sheet[FILE].duplicated().any() or sheet[FILE].isna().any():
        raise InputError(f"The sample sheet's column {FILE!r} must name each curve once. Rename it.")
    rows = np.repeat(np.arange(len(tables)), list(map(len, tables)))
    long = pd.concat([sheet.iloc[rows].reset_index(drop=True), pd.concat(tables, ignore_index=True)], axis=1)
    long.attrs = tables[0].attrs | {LONG_COLUMNS: (FILE, tables[0].columns[0])}
    return long


def _stem(path: Path) -> str:
    return Path(re.sub(r"\.(gz|xz|bz2)$", "", path.name)).stem


def _listed(paths: list[Path], sheet: pd.DataFrame, key: Any) -> list[Path]:
    """Return the file of each row. Only the folder's own files are matched, whatever path a cell gives."""
    known: dict[str, list[Path]] = {}
    for path in paths:
        for name in {path.name, _stem(path)}:
            known.setdefault(name, []).append(path)
    names = {number: [re.split(r"[/\\]", cell)[-1] for cell in key_labels(sheet[number])] for number in sheet}
    matches = {sheet_name: len(set(cells) & known.keys()) for sheet_name, cells in names.items()}
    best = [match for match in matches if matches[match] == max(matches.values()) > 0]
    if (
        key is None
        and len({tuple(tuple(known.get(cell, ())) for cell in names[candidate]) for candidate in best}) != 1
    ):
        raise InputError(
            f"{'More than one' if best else 'No'} column of the sample sheet names the files, such as "
            f"{paths[0].name}. Add one, or choose it with key=."
        )
    column = best[0] if key is None else key if isinstance(key, str) else next(iter(key))
    if column not in names:
        raise InputError(f"The sample sheet has no column {column!r} for key=. {suggestion(column, sheet)}")
    if unclear := [repr(name) for name in names[column] if len(known.get(name, ())) != 1]:
        raise InputError(
            f"The folder has no file, or several, for {listing(unclear, 5)} of the sample sheet. Give the "
            "whole name of each file, or delete those rows."
        )
    listed = [known[name][0] for name in names[column]]
    if len(set(listed)) < len(listed):
        raise InputError(f"The sample sheet names a file twice in {column!r}. Keep one row for each.")
    if others := sorted(path.name for path in set(paths) - set(listed)):
        warn(f"Left out {listing(others, 5)}, which the sample sheet does not list.")
    return listed


def _with_positions(tables: list[pd.DataFrame]) -> list[pd.DataFrame]:
    """Return the tables with positions first: their own, or else the number of each row."""
    first = tables[0].columns[0]
    if not all(table[first].dtype.kind in "fiu" for table in tables):
        return tables
    columns = [table[first].dropna().to_numpy(dtype=float) for table in tables]
    if all(np.array_equal(np.unique(column), np.unique(columns[0])) for column in columns) and columns[1:]:
        return tables  # the same in every file, in whatever order
    in_order = [(np.diff(column) >= 0).all() or (np.diff(column) <= 0).all() for column in columns]
    if 2 * sum(in_order) > len(columns):
        if not names_an_axis(first) and not any(map(is_even, columns)):
            warn(
                f"The first column, {first!r}, differs between the files and is unevenly spaced, and was "
                "taken for the positions. If it is a signal, put a column of positions before it."
            )
        return tables
    name = "row" if "position" in tables[0] else "position"
    warn(
        f"The files have no column of positions, since the first, {first!r}, is not in order. So their rows "
        f"were counted from 0, as {name!r}. If it does hold positions, fit with curve={FILE!r}, "
        f"grid={first!r}."
    )
    for table in tables:
        table.insert(0, name, np.arange(len(table)))
    return tables


def _curve_table(data: Any, path: Path) -> pd.DataFrame:
    """A file with no header holds values, or positions and values."""
    if isinstance(data, dict) and list(data) == ["y"] and np.ndim(data["y"]) == 1:
        data = pd.DataFrame(data)
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"{path.name} is not a table. Give each curve a table with a row for each point.")
    if list(data) in (["1"], ["1", "2"]):
        data = data.set_axis(["position", "y"][-data.shape[1] :], axis=1)
    if data.shape[1] == 1:
        data.insert(0, "position", np.arange(len(data)))
    return data
