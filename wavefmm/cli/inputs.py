"""From the arguments of ``wavefmm fit`` to its data."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.nifti import is_volume
from ..errors import InputError, suggestion
from ..readers.files import existing, read
from ..readers.folder import data_files


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read_data(arguments: Namespace) -> Any:
    common = given(arguments, "decimal", "encoding", "missing", "text")
    covariates = arguments.covariates
    if covariates is not None and not arguments.key and _is_bare_array(existing(arguments.file)):
        return _array_with_table(arguments, read(covariates, sheet=arguments.covariates_sheet, **common))
    delimiter = "\t" if arguments.delimiter in ("tab", r"\t") else arguments.delimiter
    options = given(arguments, "key", "sheet", "header", "layout", "covariates_sheet")
    return read(arguments.file, covariates, delimiter=delimiter, **options, **common)


def input_files(arguments: Namespace) -> list[Path]:
    """Every file that the data may come from."""
    mask = arguments.mask if is_volume(arguments.mask) else None
    names = _file_of_names(arguments.channels)
    paths = [existing(name) for name in (arguments.file, arguments.covariates, mask, names) if name]
    return list(
        dict.fromkeys(file for path in paths for file in (data_files(path) if path.is_dir() else [path]))
    )


def read_mask(name: str, data: Any) -> Any:
    """The mask is a NIfTI file, or an array of the data's own file."""
    if name not in data and not is_volume(name):
        raise InputError(f"The file has no {name!r} for --mask. {suggestion(name, data)}")
    return data.get(name, name)


def read_channels(words: list[str], data: Any) -> list[str] | str | bool:
    """One word is an entry or column of the data, or a table with the names in its first column."""
    if len(words) != 1:
        return words or True
    if words[0] in data:
        return words[0]
    if not _file_of_names(words):
        return words[0] != "no" and words[0]
    table = read(words[0])
    if not isinstance(table, pd.DataFrame):
        raise InputError(f"{words[0]} must be a table, with the names of the channels in its first column.")
    return table.iloc[:, 0].tolist()


def _file_of_names(words: list[str] | None) -> str | None:
    return words[0] if words and len(words) == 1 and Path(words[0]).expanduser().is_file() else None


def _is_bare_array(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"


def _array_with_table(arguments: Namespace, table: Any) -> dict[str, Any]:
    """An NPY file has no key, so the table follows its order. It stays on disk, bar --missing."""
    if arguments.missing:
        curves = read(arguments.file, missing=arguments.missing)["y"]
    else:
        try:
            curves = np.load(existing(arguments.file), mmap_mode="r", allow_pickle=False)
        except (ValueError, EOFError) as error:
            raise InputError(
                f"{arguments.file} cannot be read ({error}). Save it again, as numbers."
            ) from error
    if not isinstance(table, pd.DataFrame) or curves.shape[:1] != (len(table),) or "y" in table:
        raise InputError(
            f"{arguments.file} holds y, of shape {curves.shape}. --covariates must be a table with a row for "
            "each curve, in the same order, and no column y."
        )
    arguments.console.progress("The covariates are matched to the curves by their order")
    return {**dict(table), "y": curves}
