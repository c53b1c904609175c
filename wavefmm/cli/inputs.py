"""From the arguments of ``wavefmm fit`` to its data."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..readers.files import existing, read


def given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def read_data(arguments: Namespace) -> Any:
    common, covariates = given(arguments, "decimal", "encoding", "missing", "text"), arguments.covariates
    if arguments.covariates_sheet is not None:
        covariates = read(covariates or arguments.file, sheet=arguments.covariates_sheet, **common)
    if covariates is not None and not arguments.key and _is_bare_array(existing(arguments.file)):
        return _array_with_table(arguments, covariates, common)
    delimiter = "\t" if arguments.delimiter in ("tab", r"\t") else arguments.delimiter
    own = given(arguments, "key", "sheet", "header")
    return read(arguments.file, covariates, delimiter=delimiter, **own, **common)


def _is_bare_array(path: Path) -> bool:
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(6) == b"\x93NUMPY"


def _array_with_table(arguments: Namespace, covariates: Any, options: dict[str, Any]) -> dict[str, Any]:
    """An NPY file has no key, so the table follows its order. It stays on disk, bar --missing."""
    table = read(covariates, **options) if isinstance(covariates, str) else covariates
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
