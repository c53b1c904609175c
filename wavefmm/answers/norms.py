"""One person's curve against the band that holds a new curve."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Formula

from ..data.angles import Turns, unwrapped
from ..data.curves import numeric_array
from ..data.domain import Domain
from ..data.left_side import modelled_curves
from ..errors import InputError, warn
from ..plots.arranging import panels_of
from ..plots.panels import PanelRows
from ..posterior.curve import PosteriorCurve, sketch_of, stream_of
from ..posterior.regions import region_table


@dataclass(frozen=True, eq=False)
class Preparation:
    """What was done to the fitted curves, and so must be done to one that is laid against their band."""

    formula: Formula | None
    domain: Domain
    has_residual: bool
    is_aligned: bool

    def __call__(self, values: np.ndarray) -> np.ndarray:
        """Return (curves, *grid) values on the scale on which they are modelled."""
        if not self.has_residual:
            raise InputError(
                "This prediction is of a subject's mean curve, and its band has no room for the noise of a "
                "measured one. Predict with residual=True."
            )
        if self.is_aligned:
            warn("The band is that of aligned curves, so a curve that is merely early or late can leave it.")
        if self.domain.turns:
            values = _on_the_fitted_turn(values, self.domain.turns, -2 if self.domain.is_channels(1) else -1)
        values = np.where(self.domain.inside, values, np.nan)
        return np.asarray(modelled_curves(values, self.formula, None)) if self.formula else values


def _on_the_fitted_turn(angles: np.ndarray, turns: Turns, axis: int) -> np.ndarray:
    """Return curves of angles, unwrapped along an axis and moved by whole turns as the fitted ones were."""
    lines = np.moveaxis(angles, axis, -1)
    points = lines.shape[-1]
    centres = np.broadcast_to(np.moveaxis(turns.centre, axis, -1), lines.shape).reshape(-1, points)
    moved = Turns(turns.period, centres).align(np.array(unwrapped(lines.reshape(-1, points), turns.period)))
    return np.moveaxis(moved.reshape(lines.shape), -1, axis)


def observed_curves(observed: Any, predicted: Sequence[PosteriorCurve], prepare: Preparation) -> np.ndarray:
    """Return a curve for each prediction, on its scale. A single curve is laid against every one."""
    shape = stream_of(predicted[0]).domain.shape
    values = np.array(numeric_array(observed, "The observed curve"), dtype=float)
    if values.shape not in (shape, (1, *shape), (len(predicted), *shape)):
        raise InputError(
            f"The observed curve has shape {values.shape}, but the fit's grid has {shape}. Give one curve on "
            f"that grid, or one for each of the {len(predicted)} predicted, with NaN at any missing point."
        )
    values = values.reshape(-1, *shape)
    if np.isnan(values).reshape(len(values), -1).all(axis=1).any():
        raise InputError("An observed curve has no values, so it cannot be compared. Leave it out.")
    return np.broadcast_to(prepare(values), (len(predicted), *shape))


def departures(curve: PosteriorCurve, observed: np.ndarray, level: float) -> pd.DataFrame:
    """Return a row for each stretch outside the band, read where it is the most standard deviations out."""
    lower, upper = curve.band(level)
    sides = _sides(observed, lower, upper)
    sd = curve.sd()
    z = np.divide(observed - curve.mean(), sd, out=np.full(sd.shape, np.nan), where=sd > 0)
    at_peak = {
        "side": np.where(sides > 0, "above", "below"),
        "observed": observed,
        "limit": np.where(sides > 0, upper, lower),
        "z": z,
    }
    return region_table(stream_of(curve).domain, sides, np.nan_to_num(np.abs(z)), at_peak)


def norm_panels(
    predicted: Sequence[PosteriorCurve], observed: np.ndarray | None, level: float, plane: Any = None
) -> PanelRows:
    rows = []
    for number, curve in enumerate(predicted):
        sketch = sketch_of(curve, level, shade=False)
        if observed is not None:
            outside = _sides(observed[number], *curve.band(level)) != 0
            sketch = replace(sketch, observed=observed[number], flagged=outside, finding="outside the band")
        rows.append(panels_of(sketch, plane=plane))
        stream_of(curve).release()
    return rows


def _sides(observed: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> np.ndarray:
    """Return 1 above the band and -1 below it. Rounding does not count where the band has no width."""
    above = (observed > upper) & ~np.isclose(observed, upper, rtol=1e-9, atol=0)
    below = (observed < lower) & ~np.isclose(observed, lower, rtol=1e-9, atol=0)
    return np.asarray(above.astype(int) - below)
