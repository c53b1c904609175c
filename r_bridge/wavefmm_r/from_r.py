"""R's values as Python's."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wavefmm.errors import InputError
from wavefmm.readers.r import data_of_r_object, from_serialised

from .embedding import base, interface


def data_from_r(value: Any) -> Any:
    """Convert rpy2's data frame or named list, exactly as if it were read from an RDS file."""
    if not isinstance(value, interface().ListSexpVector):
        raise InputError("Data from R must be a data frame or a named list. Select one from the object.")
    return data_of_r_object(from_serialised(raw_bytes(base("serialize", value, interface().NULL, version=2))))


def raw_bytes(value: Any) -> bytes:
    return np.asarray(value).tobytes() if len(value) else b""


def from_r(value: Any, step: Callable[[Any], Any]) -> Any:
    """Convert an argument that the R package packed. ``step`` computes each list of class wfmm_step.

    R has no scalars, and few of its users type 4L. So a vector of one is a scalar, and a whole number an int.
    """
    r = interface()
    if value is r.NULL or isinstance(value, type(r.NULL)):
        return None
    if isinstance(value, r.ListSexpVector):
        if "wfmm_step" in list(value.rclass):
            return step(value)
        parts = [from_r(part, step) for part in value]
        names = base("names", value)
        return dict(zip(names, parts, strict=True)) if isinstance(names, r.StrSexpVector) else tuple(parts)
    if isinstance(value, r.ByteSexpVector):
        return raw_bytes(value)
    if isinstance(value, r.StrSexpVector):
        items: list[Any] = [np.nan if text is r.NA_Character else text for text in value]
    elif isinstance(value, r.FloatSexpVector | r.IntSexpVector | r.BoolSexpVector):
        numbers = _numbers(value)
        shape = base("dim", value)
        if isinstance(shape, r.IntSexpVector) and len(shape) > 1:
            return numbers.reshape(tuple(shape), order="F")
        whole = bool if isinstance(value, r.BoolSexpVector) else int
        items = [whole(x) if x.is_integer() and abs(x) <= 2**53 else x for x in numbers.tolist()]
    else:
        raise InputError(f"An R object of class {value.rclass[0]} cannot be used. Give numbers or text.")
    return items[0] if len(items) == 1 else tuple(items)


def _numbers(value: Any) -> np.ndarray:
    flat = base("as.double", value)
    numbers = np.array(flat.memoryview()) if len(flat) else np.empty(0)
    return np.where(np.isnan(numbers), np.nan, numbers)  # R's NA is a NaN that signals
