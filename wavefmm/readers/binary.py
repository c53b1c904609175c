"""NumPy, NIfTI and Parquet files, which state their own types."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.objects import as_pandas, labelled
from ..data.recordings import recorded_covariates
from ..errors import InputError
from .options import Options
from .packing import check_archive, require_room

#: Single precision becomes double, and is copied once.
_FIF_MEMORY_PER_BYTE = 4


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


def read_fif(path: Path, options: Options) -> dict[str, Any]:
    """Return MNE's epochs, or its averages, as ``y``, with their covariates."""
    try:
        import mne
    except ImportError as error:
        raise InputError("A FIF file needs MNE. Install it with: pip install mne") from error

    require_room(_FIF_MEMORY_PER_BYTE * path.stat().st_size)
    with mne.use_log_level("ERROR"):
        kind = mne.what(path)
        if kind not in ("epochs", "evoked"):
            raise InputError(f"It holds no epochs or averages (MNE finds: {kind}). Cut it into Epochs first.")
        recording = mne.read_epochs(path) if kind == "epochs" else mne.read_evokeds(path)
    covariates = {name: pd.Series(values).array for name, values in recorded_covariates(recording).items()}
    if "y" in covariates:
        raise InputError("Its metadata have a column y, which is the name of the signals. Rename it.")
    return covariates | {"y": recording}


def read_parquet(path: Path, options: Options) -> pd.DataFrame:
    from pyarrow import parquet

    with path.open("rb") as source:
        file = parquet.ParquetFile(source)
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        require_room(16 * sum(g.column(n).num_values for g in groups for n in range(g.num_columns)))
        table = as_pandas(file.read())
    named = any(name is not None and name not in table.columns for name in table.index.names)
    return table.reset_index(drop=not named)
