"""MATLAB's MAT files."""

import subprocess
import sys
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import scipy  # its io is loaded at first use
from scipy import sparse

from ..errors import InputError, listing, suggestion, warn
from .matlab_hdf5 import load_hdf5
from .options import Options
from .packing import require_room

_MEMORY_PER_VALUE = 16
#: How the system ends a process that takes too much memory.
_KILLED = -9
_TRIAL = "import sys, scipy.io; scipy.io.loadmat(sys.argv[1], appendmat=False)"


def read_matlab(path: Path, options: Options) -> dict[str, Any]:
    """Return the variables by name. A struct is a dict, a vector has one axis, and text is str."""
    with path.open("rb") as file:
        is_hdf5 = scipy.io.matlab.matfile_version(file)[0] == 2
    raw = load_hdf5(path, _MEMORY_PER_VALUE) if is_hdf5 else _load(path)
    found = {name: _convert(value) for name, value in raw.items() if not name.startswith("__")}
    if unread := [name for name, value in found.items() if value is None]:
        warn(
            f"Left out {len(unread)} of the file's variables ({listing(unread)}). MATLAB's tables, strings "
            "and categoricals cannot be read: convert them with table2struct or cellstr."
        )
    found = {name: value for name, value in found.items() if value is not None}
    if options.sheet is not None:
        structs = [name for name, value in found.items() if isinstance(value, dict)]
        if options.sheet not in structs:
            raise InputError(f"It has no struct {options.sheet!r}. {suggestion(options.sheet, structs)}")
        return dict(found[options.sheet])
    if len(found) == 1 and "model" not in found and isinstance(only := next(iter(found.values())), dict):
        return only
    return found


def _load(path: Path) -> Any:
    with path.open("rb") as file, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about objects, which the caller reports
        try:
            shapes = [shape for _, shape, kind in scipy.io.whosmat(file) if kind != "sparse"]
        except TypeError:  # an object has no shape
            shapes = []
        values = sum(np.prod(shape, dtype=float) for shape in shapes)
        require_room(max(_MEMORY_PER_VALUE * values, 2 * path.stat().st_size))
        _require_no_crash(path)
        file.seek(0)
        return scipy.io.loadmat(file)


def _require_no_crash(path: Path) -> None:
    """SciPy's reader can crash Python on a damaged file, so another process tries it first."""
    command = [sys.executable, "-P", "-c", _TRIAL, str(path)]
    status = subprocess.run(command, stdin=subprocess.DEVNULL, capture_output=True).returncode
    if status == _KILLED:
        raise MemoryError
    if status not in (0, 1):
        raise ValueError("it crashes the MAT reader")  # 1 is an exception, which the real reading reports


def _convert(value: Any) -> Any:
    if sparse.issparse(value):
        value = value.tocsc()  # version 4 gives coordinates
        value.check_format(full_check=True)  # compiled code trusts the indices
        return sparse.csr_array(value)
    if type(value) is not np.ndarray:
        return None
    if value.dtype.names:
        if value.size == 1:
            return {name: _convert(value[name].flat[0]) for name in value.dtype.names}
        return {name: _convert(value[name]) for name in value.dtype.names}
    if value.dtype.kind == "U":
        words = [word.strip() for word in value.ravel().tolist()]
        return np.array(words, dtype=object) if len(words) > 1 else "".join(words)
    if value.dtype.kind == "O":
        parts = [_convert(part) for part in value.ravel(order="F")]
        if parts and all(isinstance(part, str) for part in parts):
            return np.array([part or None for part in parts], dtype=object)
        return np.array(parts) if parts and all(isinstance(part, int | float) for part in parts) else parts
    if value.size == 1:
        return value.item()
    return value.ravel() if value.ndim == 2 and 1 in value.shape else value
