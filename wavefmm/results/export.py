"""A fit as ArviZ holds one: InferenceData before its release 1.0, and xarray's DataTree since."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from ..data.domain import Domain
from ..errors import InputError
from ..inference.curve import PosteriorCurve
from ..inference.positions import position_columns
from ..limits import require_memory
from .diagnostics import spaced_points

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
        return list(positions), dict(zip(positions, domain.axes, strict=True)), domain.shape
    if len(positions) == 1:
        return list(positions), {name: axis[points] for name, axis in positions.items()}, points.shape
    places = {name: ("point", axis[points]) for name, axis in positions.items()}
    return ["point"], {"point": points} | places, points.shape


def inference_data(
    effects: list[PosteriorCurve], others: Mapping[str, PosteriorCurve | np.ndarray], most: int | None
) -> Any:
    try:
        import arviz
        import xarray
    except ImportError as error:
        raise ImportError("to_arviz() needs ArviZ. Install it with: pip install arviz") from error

    domain, (chains, draws) = effects[0]._domain, effects[0]._shape
    points = spaced_points(effects[0], most or domain.size)
    variances = [curve for curve in others.values() if isinstance(curve, PosteriorCurve)]
    size = 8 * chains * draws * len(points) * len(effects + variances)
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
            for number, curve in enumerate(curves):
                values[:, :, number] = curve._at_points(points).transpose(1, 2, 0)
            variables[name] = ["chain", "draw", axis, *dimensions], values.reshape(*values.shape[:3], *shape)
            coordinates[axis] = [curve.label for curve in curves]
    if variances:
        coordinates["term"] = [label.removeprefix("variance(")[:-1] for label in coordinates["term"]]
    if scalars := {
        name: own[0] for name, own in others.items() if isinstance(own, np.ndarray) and len(own) == 1
    }:
        variables["correlation"] = ["chain", "draw", "parameter"], np.stack(list(scalars.values()), axis=-1)
        coordinates["parameter"] = list(scalars)
    posterior = xarray.Dataset(variables, coordinates, {"inference_library": "wavefmm"})
    if arviz.__version__.startswith("0."):
        return arviz.InferenceData(posterior=posterior)
    return xarray.DataTree.from_dict({"posterior": posterior})


def add_groups(data: Any, groups: Mapping[str, Any]) -> None:
    if hasattr(data, "add_groups"):
        data.add_groups(groups)
    else:
        for name, group in groups.items():
            data[name] = group


def add_curves(
    data: Any, domain: Domain, rows: np.ndarray, values: np.ndarray, log_likelihood: Any, scored: np.ndarray
) -> None:
    """Add the observed curves and, if it is not None, the (chain, draw, curve) log likelihood of some."""
    import xarray

    dimensions, coordinates, _ = _layout(domain, np.arange(domain.size))
    observed = {"y": (["curve", *dimensions], np.array(values))}
    groups = {"observed_data": xarray.Dataset(observed, coordinates | {"curve": rows})}
    if log_likelihood is not None:
        axes = {"chain": data.posterior["chain"], "draw": data.posterior["draw"], "curve": rows[scored]}
        groups["log_likelihood"] = xarray.Dataset({"y": (list(axes), log_likelihood[..., scored])}, axes)
    add_groups(data, groups)
