"""NumPy, NIfTI and Parquet files, which state their own types."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.objects import as_pandas, labelled
from ..errors import InputError
from .options import Options
from .packing import check_archive, require_room


def read_npz(path: Path, options: Options) -> dict[str, Any]:
    check_archive(path, 1)
    arrays = {}
    with np.load(path, allow_pickle=False) as archive:
        for name in archive.files:
            try:
                array = archive[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                raise InputError(
                    f"{name!r} is an array of Python objects, and loading those can run code. "
                    "Save it as numbers or as text, with astype(str)."
                ) from error
            if not isinstance(array, np.ndarray):
                raise InputError(f"It is a zip archive, and {name!r} is not a NumPy array. Unpack it first.")
            arrays[name] = (
                np.char.decode(array, options.encoding or "utf-8") if array.dtype.kind == "S" else array
            )
    return arrays


def read_npy(path: Path, options: Options) -> dict[str, Any]:
    require_room(path.stat().st_size)
    return {"y": np.load(path, allow_pickle=False)}


def read_nifti(path: Path, options: Options) -> dict[str, Any]:
    return {"y": labelled(path)}


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    from pyarrow import parquet

    with path.open("rb") as source:
        file = parquet.ParquetFile(source)
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        require_room(16 * sum(g.column(n).num_values for g in groups for n in range(g.num_columns)))
        table = as_pandas(file.read())
    named = any(name is not None and name not in table.columns for name in table.index.names)
    return table.reset_index(drop=not named)
