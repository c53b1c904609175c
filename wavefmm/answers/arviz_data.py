"""A fit as ArviZ holds one: InferenceData before its release 1.0, and xarray's DataTree since."""

from typing import Any

import numpy as np

from ..data.domain import Domain
from ..errors import InputError
from ..fitters.seam import Fitter, Version
from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.positions import position_columns
from ..storage.values import Tree
from ..support.limits import require_memory
from .diagnostics import spaced_points
from .effects import effect_curve
from .scoring import log_likelihood
from .variation import quantities

_MOST_BYTES = 4e9
_TAKEN = (
    "chain",
    "draw",
    "effect",
    "effects",
    "term",
    "variance",
    "curve",
    "point",
    "parameter",
    "correlation",
)


def _layout(domain: Domain, points: np.ndarray) -> tuple[list[str], dict[str, Any], tuple[int, ...]]:
    """Return the dimensions, coordinates and shape of these points. Part of an image is a list of them."""
    positions = position_columns(domain, _TAKEN)
    if len(points) == domain.size:
        return list(positions), dict(zip(positions, domain.coordinates, strict=True)), domain.shape
    if len(positions) == 1:
        return list(positions), {name: axis[points] for name, axis in positions.items()}, points.shape
    places = {name: ("point", axis[points]) for name, axis in positions.items()}
    return ["point"], {"point": points} | places, points.shape


def inference_data(fitter: Fitter, most: int | None, with_density: bool, as_sampled: bool) -> Any:
    try:
        import arviz
        import xarray
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ. Install it with: pip install arviz") from error

    version: Version = "sampled" if as_sampled else "shrunken"
    data = fitter.observed()  # first, as no choice of points= makes room for it
    domain = fitter.domain
    chains = fitter.settings.chains
    draws = fitter.settings.draws
    points = spaced_points(domain, most or domain.size)
    others = list(quantities(fitter, as_sampled))
    effects = {name: effect_curve(fitter, index, version) for index, name in enumerate(fitter.fixed.names)}
    variances = {
        quantity.source: quantity.values
        for quantity in others
        if quantity.what == "variance" and isinstance(quantity.values, PosteriorCurve)
    }
    size = 8 * chains * draws * len(points) * (len(effects) + len(variances))
    if size > _MOST_BYTES:
        raise InputError(
            f"These draws need {size / 1e9:,.1f} GB. Take fewer of the grid's points with points=."
        )
    require_memory(size, "Handing these draws to ArviZ", "Take fewer of the grid's points with points=.")
    dimensions, coordinates, shape = _layout(domain, points)
    coordinates |= {"chain": np.arange(chains), "draw": np.arange(draws)}
    variables = {}
    for name, axis, curves in (("effects", "effect", effects), ("variance", "term", variances)):
        if curves:
            values = np.empty((chains, draws, len(curves), len(points)))
            for number, curve in enumerate(curves.values()):
                values[:, :, number] = stream_of(curve).at_points(points).transpose(1, 2, 0)
            variables[name] = ["chain", "draw", axis, *dimensions], values.reshape(*values.shape[:3], *shape)
            coordinates[axis] = list(curves)
    if scalars := {
        quantity.name: quantity.values[0] for quantity in others if isinstance(quantity.values, np.ndarray)
    }:
        variables["correlation"] = ["chain", "draw", "parameter"], np.stack(list(scalars.values()), axis=-1)
        coordinates["parameter"] = list(scalars)
    for number, name in enumerate(fitter.surfaces, len(fitter.fixed.names)):
        stream = stream_of(effect_curve(fitter, number, version))
        require_memory(
            8 * stream.count * len(points) * stream.domain.shape[0],
            f"Handing {name} to ArviZ",
            "Use points=.",
        )
        axis = f"{name} {stream.domain.names[0]}"
        places = stream.domain.axes[0]
        values = stream.at_points((domain.size * np.arange(len(places))[:, None] + points).ravel()).transpose(
            1, 2, 0
        )
        variables[name] = ["chain", "draw", axis, *dimensions], values.reshape(chains, draws, -1, *shape)
        coordinates[axis] = places
    groups: Tree = {"posterior": xarray.Dataset(variables, coordinates, {"inference_library": "wavefmm"})}
    if fitter.rows_are_curves:
        dimensions, grid, _ = _layout(domain, np.arange(domain.size))
        observed = {"y": (["curve", *dimensions], np.array(data))}
        groups["observed_data"] = xarray.Dataset(observed, grid | {"curve": fitter.rows})
    else:
        groups["observed_data"] = xarray.Dataset({"y": ("row", data)}, {"row": fitter.rows})
    if with_density and len((found := log_likelihood(fitter))[0]):
        axes = {"chain": np.arange(chains), "draw": np.arange(draws), "curve": found[0]}
        groups["log_likelihood"] = xarray.Dataset(
            {"y": (list(axes), found[1].reshape(chains, draws, -1))}, axes
        )
    return (
        arviz.InferenceData(**groups)
        if arviz.__version__.startswith("0.")
        else xarray.DataTree.from_dict(groups)
    )
