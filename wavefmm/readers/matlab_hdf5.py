"""MAT files of version 7.3, which are HDF5. Their axes are stored in reverse."""

from pathlib import Path
from typing import Any

import numpy as np
from scipy import sparse

from ..data.optional import optional
from .packing import require_room

_NUMBERS = {"double", "single", "logical", *(f"{u}int{bits}" for u in ("", "u") for bits in (8, 16, 32, 64))}


def load_hdf5(path: Path, memory_per_value: float) -> dict[str, Any]:
    """Return the variables as SciPy's loadmat does those of earlier versions. An object is None."""
    with optional("h5py", "formats").File(path, "r") as file:
        sizes: list[int] = []
        file.visititems(lambda _, node: sizes.append(getattr(node, "size", 0) or 0))
        require_room(memory_per_value * sum(sizes))
        return {name: _value(_member(file, name)) for name in file if not name.startswith("#")}


def _member(group: Any, name: str) -> Any:
    if type(group.get(name, getlink=True)).__name__ != "HardLink":
        raise ValueError(f"{name} is a link, which MATLAB does not write")
    return group[name]


def _array(dataset: Any) -> np.ndarray:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is kept in another file, which MATLAB does not do")
    return np.asarray(dataset[()]).T


def _value(node: Any) -> Any:
    kind = np.bytes_(node.attrs.get("MATLAB_class", b"")).decode()
    if "MATLAB_sparse" in node.attrs:
        data, rows, starts = (
            _array(_member(node, n)) if n in node else np.empty(0) for n in ("data", "ir", "jc")
        )
        shape = int(node.attrs["MATLAB_sparse"]), len(starts) - 1
        return sparse.csc_array(
            (np.asarray(data, float), np.asarray(rows, int), np.asarray(starts, int)), shape
        )
    if node.attrs.get("MATLAB_empty"):
        return np.array([""]) if kind == "char" else np.empty((0, 0))
    if kind == "struct":
        return _struct({name: _member(node, name) for name in node})
    if kind == "cell":
        return _cells(node)
    if kind == "char":
        return np.array([row.astype("<u2").tobytes().decode("utf-16-le") for row in _array(node)])
    if kind not in _NUMBERS:
        return None
    values = _array(node)
    return values["real"] + 1j * values["imag"] if values.dtype.names else values


def _cells(node: Any) -> np.ndarray:
    references = _array(node)
    return np.fromiter((_value(node.file[one]) for one in references.flat), object).reshape(references.shape)


def _struct(fields: dict[str, Any]) -> np.ndarray:
    """In an array of structs, each field is a bare array of references."""
    several = bool(fields) and not any("MATLAB_class" in node.attrs for node in fields.values())
    parts = {name: _cells(n) if several else np.fromiter([_value(n)], object) for name, n in fields.items()}
    result = np.empty(next((part.shape for part in parts.values()), 1), [(name, object) for name in parts])
    for name, part in parts.items():
        result[name] = part
    return result
