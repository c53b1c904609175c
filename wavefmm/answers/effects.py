"""The curves of the fixed effects: single effects, surfaces and mean curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.curve_covariates import stacked
from ..errors import InputError
from ..fitters.seam import Fitter, Version
from ..fitters.smooths import Smooth
from ..likelihoods.families import Family
from ..posterior.curve import PosteriorCurve, bounded, drawn_as, stream_of, tested_by, with_unshrunken
from ..posterior.joint import Evidence, TermTest, evidence, joint_test
from ..posterior.stream import DrawStream
from .effect_names import effect_index
from .new_data import concurrent_curves, covariate_of, offset_on_grid, single_or_by_point, with_smooth_columns
from .units import in_effect_units, in_response_units


def effect_number(fitter: Fitter, name: str) -> int:
    """Return an effect's place in the `Fit.effect_names`. A surface is also known by its term as typed."""
    for number, surface in enumerate(fitter.surfaces, len(fitter.fixed.names)):
        if "".join(str(name).split()).startswith(surface[:-1] + ","):
            return number
    return effect_index(name, fitter.effect_names, fitter.fixed.terms)


def effect_curve(fitter: Fitter, number: int, version: Version = "shrunken") -> PosteriorCurve:
    """Return the draws of one effect, which know how they are to be drawn and tested."""
    names = fitter.fixed.names
    if number >= len(names):
        curve = drawn_as("surface", _surface(fitter, number - len(names), version))
    else:
        curve = in_effect_units(fitter, fitter.effects(np.eye(len(names))[number], names[number], version))
        if names[number] == "Intercept":
            drawn_as("height" if len(fitter.effect_names) > 1 else "lone intercept", curve)
    if version != "shrunken":
        return curve
    stream = stream_of(curve)

    def test(level: float) -> TermTest:
        return joint_test(stream.label, [effect_evidence(fitter, number, stream)], level)

    if fitter.has_unshrunken:
        with_unshrunken(curve, lambda: effect_curve(fitter, number, "unshrunken"))
    return tested_by(test, curve)


def effect_evidence(fitter: Fitter, number: int, draws: DrawStream) -> Evidence:
    """Return all that the test of an effect needs, given its draws."""

    def find() -> Evidence:
        plain = unshrunken_effect(fitter, number)
        return evidence(draws, stream_of(plain) if plain else None)

    return draws.once("evidence", find)


def unshrunken_effect(fitter: Fitter, number: int) -> PosteriorCurve | None:
    """Return an effect as it would be with no shrinkage, if the fit has such draws.

    A surface is then confined to its few smoothest directions, in which a test has the most power.
    """
    smooth_number = number - len(fitter.fixed.names)
    if smooth_number >= 0 and (columns := fitter.small_basis(smooth_number)):
        return _from_columns(fitter, fitter.smooths[smooth_number], list(map(stream_of, columns)))
    return effect_curve(fitter, number, "unshrunken") if fitter.has_unshrunken else None


def _surface(fitter: Fitter, number: int, version: Version) -> PosteriorCurve:
    smooth = fitter.smooths[number]
    columns = [stream_of(fitter.effects(row, smooth.name, version)) for row in fitter.smooth_weights(number)]
    return _from_columns(fitter, smooth, columns)


def _from_columns(fitter: Fitter, smooth: Smooth, columns: list[DrawStream]) -> PosteriorCurve:
    """Return the surface that has these effects for its leading columns."""
    basis, domain = smooth.surface(fitter.domain)
    basis = basis[:, : len(columns)]
    outside = np.where(domain.inside, 0, np.nan)

    def source(chain: int, rows: slice) -> np.ndarray:
        draws = np.stack([column.batch(chain, rows) for column in columns], axis=1)
        surfaces = basis @ draws.reshape(*draws.shape[:2], -1)
        return np.asarray(surfaces.reshape(-1, *domain.shape) + outside)

    freedom = float(np.median([column.freedom for column in columns]))
    return PosteriorCurve(source, columns[0].shape, domain, smooth.name, freedom)


def mean_curve(fitter: Fitter, covariates: Mapping[str, Any], label: str) -> PosteriorCurve:
    """Return the mean of one trial, with no random effect. A smooth that is not named adds nothing."""
    design = fitter.design
    if design is None:
        raise InputError("A fit from arrays has no named covariates. Use contrast() with their weights.")
    smooth_values = [
        covariate_of(smooth, covariates, 1) if smooth.variable in covariates else None
        for smooth in fitter.smooths
    ]
    curves = concurrent_curves(fitter, covariates)
    if any(len(values) > 1 for values in curves.values()):
        raise InputError("Give each covariate a single value or curve, and make one call for each mean.")
    smoothed_only = {smooth.variable for smooth in fitter.smooths} - set(design.table.columns)
    given = {name: value for name, value in covariates.items() if name not in {*curves, *smoothed_only}}
    cells = [given]
    cell_of_point = np.zeros(1, dtype=int)
    if curves:
        at_points = stacked(pd.DataFrame(index=[0]), curves, fitter.domain).to_numpy()
        distinct, cell_of_point = np.unique(at_points, axis=0, return_inverse=True)
        cells = [given | dict(zip(curves, values, strict=True)) for values in distinct]
    rows = np.array([design.average_row(cell) for cell in cells])[cell_of_point.ravel()]
    offsets = np.array([design.average_offset(cell) for cell in cells])[cell_of_point.ravel()]
    weights = with_smooth_columns(fitter, rows[:, None], smooth_values)[:, 0]

    def mean(version: Version) -> PosteriorCurve:
        return _as_mean(fitter, fitter.effects(single_or_by_point(weights), label, version), offsets)

    curve = mean("shrunken")
    return with_unshrunken(curve, lambda: mean("unshrunken")) if fitter.has_unshrunken else curve


def _as_mean(fitter: Fitter, curve: PosteriorCurve, offsets: np.ndarray) -> PosteriorCurve:
    """Return a sum of effects with its offsets, on the response's side of any link."""
    label = curve.label
    if offsets.any():
        curve = curve + offset_on_grid(fitter.domain, offsets)
    if family := fitter.family:
        linear = stream_of(curve)
        curve = fitter.curve(
            lambda chain, rows: family.mean(linear.batch(chain, rows)), label, linear.freedom
        )
        bounded(curve, *range_of_mean(family))
    curve.label = label
    return in_response_units(fitter, curve)


def range_of_mean(family: Family) -> np.ndarray:
    return np.sort(family.mean(np.array([-np.inf, np.inf])))
