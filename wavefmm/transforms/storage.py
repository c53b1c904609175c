"""Bound transforms as plain data, from which the same map is rebuilt without any user's code.

The filters and matrices themselves are stored, so a later change of defaults cannot alter a saved fit.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from .base import BoundTransform
from .chain import BoundChain
from .compression import BoundSubset
from .filters import Level
from .identity import BoundIdentity
from .masked import BoundMasked, BoundVarying
from .matrix import BoundMatrix
from .region import BoundSteps
from .spline import BoundTensor
from .wavelet import BoundWavelet
from .waves import BoundCosine, BoundFourier

_COMMON = ("shape", "groups", "description")

#: Each kind's class, and the attributes that are its arguments. Saved files hold these names.
KINDS: dict[str, tuple[type, tuple[str, ...]]] = {
    "identity": (BoundIdentity, _COMMON),
    "wavelet": (BoundWavelet, ("shape", "axes", "description", "orthogonal")),
    "level": (Level, ("analysis", "synthesis", "smooth")),
    "steps": (BoundSteps, (*_COMMON, "analysis", "synthesis")),
    "cosine": (BoundCosine, (*_COMMON, "order")),
    "fourier": (BoundFourier, (*_COMMON, "order")),
    "tensor": (BoundTensor, (*_COMMON, "order", "bases")),
    "matrix": (BoundMatrix, (*_COMMON, "analysis", "synthesis")),
    "subset": (BoundSubset, ("inner", "kept")),
    "masked": (BoundMasked, ("inner", "mask")),
    "varying": (BoundVarying, ("inner", "mask")),
    "chain": (BoundChain, ("steps",)),
}
_NAMES = {made: kind for kind, (made, _) in KINDS.items()}


def to_data(transform: BoundTransform) -> dict[str, Any]:
    """Return a dict in which each value is a NumPy array, or is wholly JSON. "kind" names the class.

    A class that is not in `KINDS`, even a subclass of one that is, is stored as its two matrices.
    """
    arrays: dict[str, np.ndarray] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, BoundTransform) and type(value) not in _NAMES:
            value = BoundMatrix.like(value)
        if kind := _NAMES.get(type(value)):
            names = KINDS[kind][1] + (_COMMON if isinstance(value, BoundTransform) else ())
            return {"kind": kind} | {name: encode(getattr(value, name)) for name in dict.fromkeys(names)}
        if sparse.issparse(value):
            rows = sparse.csr_array(value)
            parts = encode([rows.data, rows.indices, rows.indptr])
            return {"kind": "sparse", "shape": encode(rows.shape), "parts": parts}
        if isinstance(value, np.ndarray):
            arrays[key := f"array{len(arrays)}"] = value
            return {"kind": "array", "key": key}
        if isinstance(value, dict):  # as pairs, since a store may sort keys
            return encode(list(value.items()))
        if isinstance(value, list | tuple):
            return [encode(part) for part in value]
        return value.item() if isinstance(value, np.generic) else value

    return dict(encode(transform) | arrays)


def from_data(data: Mapping[str, Any]) -> BoundTransform:
    """Rebuild the transform that `to_data` described."""

    def decode(value: Any) -> Any:
        if isinstance(value, list):
            return [decode(part) for part in value]
        if not isinstance(value, Mapping):
            return value
        if value["kind"] == "array":
            return np.asarray(data[value["key"]])
        if value["kind"] == "sparse":
            matrix = sparse.csr_array(tuple(decode(value["parts"])), shape=tuple(value["shape"]))
            matrix.check_format(full_check=True)  # a product trusts the indices
            return matrix
        if value["kind"] not in KINDS:
            raise ValueError(f"it is of the unknown kind {value['kind']!r}")
        made, names = KINDS[value["kind"]]
        common: dict[str, Any] = {}
        if made is not Level:
            common = {"shape": tuple(value["shape"]), "groups": dict(value["groups"])}
            common["description"] = str(value["description"])
        result = made(*(common[name] if name in common else decode(value[name]) for name in names))
        vars(result).update(common)
        return result

    try:
        transform = decode(data)
        if not isinstance(transform, BoundTransform):
            raise TypeError("it is no transform")
        transform.inverse(transform.forward(np.zeros((1, *transform.shape))))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The stored transform cannot be read ({error}). It is damaged, or needs a newer wavefmm."
        ) from error
    return transform
