"""Bound transforms as plain data, from which the same map is rebuilt without any user's code.

The filters and matrices themselves are stored, so a later change of defaults cannot alter a saved fit.
"""

import json
import re
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import InputError
from ..transforms.base import BoundTransform, Recipe, recipe_of, with_recipe
from ..transforms.chain import BoundChain
from ..transforms.channels import BoundChannels
from ..transforms.compression import BoundSubset
from ..transforms.filters import Level
from ..transforms.identity import BoundIdentity
from ..transforms.masked import BoundMasked, BoundVarying
from ..transforms.matrix import BoundMatrix
from ..transforms.region import BoundSteps
from ..transforms.spline import BoundTensor
from ..transforms.wavelet import BoundWavelet
from ..transforms.waves import BoundCosine, BoundFourier
from .values import Tree

#: Each kind's class, and what it holds besides a shape, groups and a description. The keys are the format.
KINDS: dict[str, tuple[type, Callable[[Any], Tree]]] = {
    "identity": (BoundIdentity, lambda bound: {}),
    "wavelet": (BoundWavelet, lambda bound: {"axes": bound.axes, "orthogonal": bound.orthogonal}),
    "steps": (BoundSteps, lambda bound: {"analysis": bound.analysis, "synthesis": bound.synthesis}),
    "cosine": (BoundCosine, lambda bound: {"order": bound.order}),
    "fourier": (BoundFourier, lambda bound: {"order": bound.order}),
    "tensor": (BoundTensor, lambda bound: {"order": bound.order, "bases": bound.bases}),
    "matrix": (BoundMatrix, lambda bound: {"analysis": bound.analysis, "synthesis": bound.synthesis}),
    "subset": (BoundSubset, lambda bound: {"inner": bound.inner, "kept": bound.kept}),
    "masked": (BoundMasked, lambda bound: {"inner": bound.inner, "mask": bound.mask}),
    "varying": (BoundVarying, lambda bound: {"inner": bound.inner, "mask": bound.mask}),
    "chain": (BoundChain, lambda bound: {"steps": bound.steps}),
    "channels": (
        BoundChannels,
        lambda bound: {"parts": bound.parts, "names": bound.names, "axis": bound.axis},
    ),
}
_NAMES = {made: kind for kind, (made, _) in KINDS.items()}


def to_data(transform: BoundTransform) -> dict[str, Any]:
    """Return a dict in which each value is a NumPy array, or is wholly JSON. "kind" names the class.

    A class that is not in `KINDS`, even a subclass of one that is, is stored as its two matrices.
    """
    arrays: dict[str, np.ndarray] = {}

    def encode(value: Any) -> Any:
        if isinstance(value, BoundTransform):
            storable = value if type(value) in _NAMES else BoundMatrix.like(value)
            kind = _NAMES[type(storable)]
            parts = KINDS[kind][1](storable) | {"shape": storable.shape, "groups": storable.groups}
            return {"kind": kind, "description": storable.description} | {
                n: encode(v) for n, v in parts.items()
            }
        if isinstance(value, Level):
            filters = {"analysis": encode(value.analysis), "synthesis": encode(value.synthesis)}
            return {"kind": "level", **filters, "smooth": encode(value.smooth)}
        if sparse.issparse(value):
            rows = sparse.csr_array(value)
            held = encode([rows.data, rows.indices, rows.indptr])
            return {"kind": "sparse", "shape": encode(rows.shape), "parts": held}
        if isinstance(value, np.ndarray):
            arrays[key := f"array{len(arrays)}"] = value
            return {"kind": "array", "key": key}
        if isinstance(value, dict):  # as pairs, since a store may sort keys
            return encode(list(value.items()))
        if isinstance(value, list | tuple):
            return [encode(part) for part in value]
        return value.item() if isinstance(value, np.generic) else value

    return dict(encode(transform) | arrays | {"recipe": json.dumps(recipe_of(transform))})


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
        if value["kind"] not in (*KINDS, "level"):
            raise ValueError(f"it is of the unknown kind {value['kind']!r}")
        parts = {name: decode(part) for name, part in value.items() if not isinstance(part, np.ndarray)}
        if value["kind"] == "level":
            return Level(parts["analysis"], parts["synthesis"], parts["smooth"])
        common = tuple(parts["shape"]), dict(parts["groups"]), str(parts["description"])
        result = _built(value["kind"], common, parts)
        result.shape, result.groups, result.description = common
        return result

    try:
        transform = decode(data)
        if not isinstance(transform, BoundTransform):
            raise TypeError("it is no transform")
        transform.inverse(transform.forward(np.zeros((1, *transform.shape))))
        with_recipe(transform, *recipe_from(json.loads(data.get("recipe", "null")), transform.description))
    except (KeyError, IndexError, TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"The stored transform cannot be read ({error}). It is damaged, or needs a newer wavefmm."
        ) from error
    return transform


def recipe_from(saved: Sequence[Tree] | None, description: str) -> Recipe:
    """Return a saved recipe. Formats 1 to 3 have none, so theirs is recovered from the description."""
    if saved is not None:
        return tuple(saved)
    steps = []
    for text in description.split(" then "):
        step: Tree = {"kind": text.partition("(")[0], **dict(re.findall(r"(\w+)='?([\w.]+)", text))}
        if name := re.match(r"Wavelet\('([^']+)'", text):
            step["name"] = name[1]
        steps.append(step)
    return tuple(steps)


def _built(kind: str, common: tuple[Any, Any, str], parts: Tree) -> Any:
    match kind:
        case "identity":
            return BoundIdentity(*common)
        case "wavelet":
            return BoundWavelet(common[0], parts["axes"], common[2], parts["orthogonal"])
        case "steps" | "matrix":
            return KINDS[kind][0](*common, parts["analysis"], parts["synthesis"])
        case "cosine" | "fourier":
            return KINDS[kind][0](*common, parts["order"])
        case "tensor":
            return BoundTensor(*common, parts["order"], parts["bases"])
        case "subset" | "masked" | "varying":
            return KINDS[kind][0](parts["inner"], parts["kept" if kind == "subset" else "mask"])
        case "channels":
            return BoundChannels(parts["parts"], parts["names"], parts["axis"])
    return BoundChain(parts["steps"])
