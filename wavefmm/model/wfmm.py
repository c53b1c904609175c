"""The input file of the WFMM program of the MD Anderson Cancer Center."""

import inspect
import itertools
import os
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np
import pywt
from scipy import sparse

from ..answers.kinds import DenseFit
from ..components import as_likelihood, as_transform
from ..errors import InputError, listing, require_number, suggestion, warn
from ..readers.files import read_if_path
from ..transforms.wavelet import Wavelet
from ..transforms.wfmm_compression import EnergyVote
from .model import Model

_SAMPLER = {"B": "draws", "burnin": "warmup", "thin": "thin"}
_BOUNDARIES = {
    **dict.fromkeys(["per", "periodic"], "periodic"),
    **dict.fromkeys(["sym", "symh", "symmetric", "reflection"], "symmetric"),
}


def fit_wfmm(path: str | os.PathLike[str] | Mapping[str, Any], **options: Any) -> DenseFit:
    """Fit the input file of MD Anderson's WFMM program, with its wavelet and MCMC settings.

    One warning lists the settings that have no counterpart.

    Args:
        path: The MAT file, or the dict that `read` makes of it.
        **options: Arguments of `Model.from_arrays` and of `Model.fit`, which win over the file's.

    Returns:
        The fit, whose effects are ``X1``, ``X2`` and so on.
    """
    model, sampler = wfmm_model(read_if_path(path), options)
    return cast(DenseFit, model.fit(**sampler))


def is_wfmm(data: Any) -> bool:
    model = data.get("model", {}) if isinstance(data, Mapping) else None
    return isinstance(model, Mapping) and ("Y" in data or "Y" in model or "X" in model)


def wfmm_model(data: Any, options: Mapping[str, Any]) -> tuple[Model, dict[str, Any]]:
    """Return the model, and the arguments for its ``fit``."""
    for_fit = set(inspect.signature(Model.fit).parameters) - {"self"}
    for_model = set(inspect.signature(Model.from_arrays).parameters) - {"Y", "X", "Z"}
    for name in options.keys() - for_fit - for_model:
        raise InputError(f"A WFMM file takes no {name}=. {suggestion(name, sorted(for_fit | for_model))}")
    if not is_wfmm(data) or ("Y" not in data and "Y" not in data["model"]):
        raise InputError("A WFMM input file is a MAT file with the curves Y. For other data, give a formula.")
    left = _settings(data)  # each is taken out as it is used, which leaves those that are not
    for name in (name for name in "XZ" if name in left and f"model.{name}" not in left):
        raise InputError(
            f"{name} is outside the struct model, where WFMM would not see it. Make it model.{name}."
        )
    basis = _struct(left, "basis_specs", "wavespecs")
    sampler = _struct(left, "MCMCspecs")
    curves = _curves(left.pop("Y" if "Y" in left else "model.Y"), left, basis)
    given = left.pop("model.X", [])
    fixed: Any = np.ones(len(curves)) if 0 in np.shape(given) else given
    axes = [np.arange(1, length + 1) for length in curves.shape[1:]]
    chosen: dict[str, Any] = {
        "grid": axes[0] if len(axes) == 1 else axes,
        "names": [f"X{n + 1}" for n in range(np.shape(fixed)[1] if np.ndim(fixed) > 1 else 1)],
    }
    if options.get("transform") is None:
        chosen["transform"] = _compressed(_transform(left, basis), curves, left, basis)
    for field, name in _SAMPLER.items():
        if f"{sampler}.{field}" in left:
            chosen[name] = _whole(left, f"{sampler}.{field}")
    chosen |= {name: value for name, value in options.items() if value is not None}
    strata = _strata(left.pop("model.C", []), len(curves))
    if strata is not None:
        likelihood = as_likelihood(chosen.get("likelihood"))
        chosen["likelihood"] = replace(likelihood, by=likelihood.by or "C")
        chosen["covariates"] = {**dict(chosen.get("covariates", {})), "C": strata}
    random = _random(left.pop("model.Z", []), left.pop("model.m", []))
    if left:
        warn(f"These settings of the WFMM file were ignored: {listing(left, 100)}.")
    model = Model.from_arrays(
        curves, fixed, random, **{name: chosen[name] for name in chosen.keys() & for_model}
    )
    return model, {name: chosen[name] for name in chosen.keys() & for_fit}


def _settings(data: Mapping[str, Any], prefix: str = "") -> dict[str, Any]:
    """Name each field of each struct in full, as in model.wavespecs.nlevels."""
    found: dict[str, Any] = {}
    for name, value in data.items():
        found |= (
            _settings(value, f"{prefix}{name}.") if isinstance(value, Mapping) else {prefix + name: value}
        )
    return found


def _struct(left: dict[str, Any], *names: str) -> str:
    """Settings may stand beside the model or inside it. Return the first of these that the file has."""
    places = [*names, *(f"model.{name}" for name in names)]
    return next((place for place in places if any(key.startswith(f"{place}.") for key in left)), names[0])


def _whole(left: dict[str, Any], name: str) -> int:
    value = left.pop(name)
    if not isinstance(value, int | float) or not float(value).is_integer():
        raise InputError(f"{name} must be one whole number, not {value!r}.")
    return int(value)


def _curves(values: Any, left: dict[str, Any], basis: str) -> np.ndarray:
    """An image is a row of Y, in MATLAB's order, and ``t`` gives its shape."""
    curves = values.toarray() if sparse.issparse(values) else np.asarray(values)
    if curves.ndim < 2:
        raise InputError("Y must be a matrix, with a row for each curve.")
    dimensions = _whole(left, f"{basis}.ndim") if f"{basis}.ndim" in left else 1
    if dimensions == 1 or curves.ndim > 2:
        return curves
    sides = [left.pop(f"{basis}.t{n + 1}", 0) for n in range(min(dimensions, 3))]
    shape = np.ravel(left.pop(f"{basis}.t") if np.size(left.get(f"{basis}.t", 0)) > 1 else sides).astype(int)
    if len(shape) != dimensions or shape.min() < 1 or shape.prod() != curves.shape[1]:
        raise InputError(
            f"{basis}.t must give {dimensions} sides whose product is {curves.shape[1]}, as in Y."
        )
    return curves.reshape(len(curves), *shape, order="F")


def _transform(left: dict[str, Any], basis: str) -> Wavelet | str:
    def take(field: str, known: Any) -> Any:
        """Take a setting if it has a counterpart, and is the same along every axis."""
        values = set(np.ravel(left.get(f"{basis}.{field}", [])).tolist())
        value = values.pop() if len(values) == 1 else None
        value = value.lower() if isinstance(value, str) else value
        if value is None or not known(value):
            return None
        del left[f"{basis}.{field}"]
        return value

    kind = take("transformtype", ("wavelet", "none", "pc").__contains__)
    if kind in ("none", "pc"):
        return "identity" if kind == "none" else "pca"
    chosen: dict[str, Any] = {}
    if name := take("wavelet", pywt.wavelist(kind="discrete").__contains__):
        chosen["name"] = name
    if levels := take("nlevels", range(1, 64).__contains__):
        chosen["levels"] = int(levels)
    if boundary := take("boundary", _BOUNDARIES.__contains__) or take("wtmode", _BOUNDARIES.__contains__):
        chosen["boundary"] = _BOUNDARIES[boundary]
    if 0 < (share := take("compress", lambda v: not isinstance(v, str) and 0 < v <= 1) or 0) < 1:
        chosen["compress"] = share
    return Wavelet(**chosen)


def _compressed(transform: Any, curves: np.ndarray, left: dict[str, Any], basis: str) -> Any:
    """``alphawav`` is a share of each curve's energy, and ``t`` a number of curves. At 1, all is kept."""
    if f"{basis}.alphawav" not in left or transform == "pca":
        return transform
    share = require_number(f"{basis}.alphawav", left.pop(f"{basis}.alphawav"))
    votes = require_number(f"{basis}.t", left.pop(f"{basis}.t", 0))
    if not 0 < share <= 1:
        raise InputError(f"{basis}.alphawav is {share:g}. Give a share of the energy, above 0 and at most 1.")
    return transform if share == 1 else EnergyVote(as_transform(transform), curves, share, votes)


def _random(matrices: Any, counts: Any) -> dict[str, Any]:
    """``counts`` is ``model.m``: the number of columns of each term, which may lie side by side in one Z."""
    listed = matrices if isinstance(matrices, list) else [matrices]
    listed = [term[:, None] if np.ndim(term) == 1 else term for term in listed if 0 not in np.shape(term)]
    widths = [np.shape(term)[1] if np.ndim(term) else 0 for term in listed]
    sizes = [require_number("model.m", size) for size in np.ravel(counts).tolist() if size != 0]
    if sizes and sizes != widths:
        if len(listed) != 1 or sum(sizes) != widths[0] or any(size < 0 or size % 1 for size in sizes):
            raise InputError(
                f"model.m counts {listing(f'{size:g}' for size in sizes)} columns, but model.Z has "
                f"{listing(widths) or 'none'}. Give m the number of columns of each random term."
            )
        edges = np.cumsum([0, *sizes]).astype(int)
        listed = [listed[0][:, start:end] for start, end in itertools.pairwise(edges)]
    return {"Z": listed[0]} if len(listed) == 1 else {f"Z{n + 1}": matrix for n, matrix in enumerate(listed)}


def _strata(groups: Any, count: int) -> np.ndarray | None:
    """``model.C`` is a label for each curve, or a column of zeros and ones for each group."""
    groups = groups.toarray() if sparse.issparse(groups) else np.asarray(groups)
    if not groups.size:
        return None
    indicators = groups.ndim == 2 and np.isin(groups, (0, 1)).all() and (groups.sum(axis=1) == 1).all()
    if groups.shape[:1] != (count,) or not (groups.ndim == 1 or indicators):
        raise InputError(
            f"model.C needs a row for each of the {count} curves: its group's number, or a 1 in its column."
        )
    labels = groups.argmax(axis=1) + 1 if indicators else groups
    return labels if (labels != labels[0]).any() else None
