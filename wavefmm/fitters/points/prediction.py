"""Mean curves and new curves of a model at points, on the scale of the response."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtr

from ...answers.prediction import Prediction, covariate_table
from ...data.curve_covariates import new_curves_of
from ...data.curves import numeric_array
from ...data.objects import covariates_of
from ...errors import InputError, require_count
from ...likelihoods.families import Family
from ...posterior.curve import PosteriorCurve, bounded
from ...posterior.stream import Source
from ...readers.files import read_if_path
from ...support.settings import stream_key
from ..smooths import Smooth
from .draws import PointDraws
from .model import PointModel, stacked

_FRESH_STREAM = 6


def population_curve(draws: PointDraws, covariates: Mapping[str, Any], label: str) -> PosteriorCurve:
    """The mean of one trial, with no random effect. A smooth that is not named adds nothing."""
    model = draws.model
    given = dict(covariates)
    smooth_values = [
        _smooth_values(smooth, given, 1) if smooth.variable in given else None for smooth in model.smooths
    ]
    curves = {
        name: covariate
        for name in model.concurrent
        if (covariate := new_curves_of(given, name, model.domain.shape)) is not None
    }
    smooth_only = {smooth.variable for smooth in model.smooths} - set(model.design.table.columns)
    given = {name: value for name, value in given.items() if name not in {*curves, *smooth_only}}
    if any(len(curve) > 1 for curve in curves.values()):
        raise InputError("Give each covariate a single value or curve, and make one call for each mean.")
    places = stacked(pd.DataFrame(index=[0]), curves, model.domain)
    distinct, place = (
        np.unique(places.to_numpy(), axis=0, return_inverse=True) if curves else ([()], np.zeros(1, int))
    )
    settings = [given | dict(zip(curves, values, strict=True)) for values in distinct]
    plain = np.array([model.design.average_row(setting) for setting in settings])
    offset = np.array([model.design.average_offset(setting) for setting in settings])[place.ravel()]
    weights = model.with_smooths(plain[place.ravel(), None], smooth_values)[:, 0]
    linear = draws.linear(weights)
    family = model.family
    curve = draws.curve(
        lambda chain, rows: family.mean(linear(chain, rows) + offset), label, draws.freedom(weights)
    )
    return bounded(curve, *_limits(family))


def predicted(draws: PointDraws, new: Any, residual: bool) -> Prediction:
    model = draws.model
    new = covariates_of(read_if_path(new))
    shapes = dict.fromkeys(model.concurrent, model.domain.shape)
    shapes |= {smooth.variable: smooth.grid.shape for smooth in model.smooths if smooth.grid is not None}
    curves = {
        name: covariate
        for name, shape in shapes.items()
        if (covariate := new_curves_of(new, name, shape)) is not None
    }
    table = covariate_table(
        {n: v for n, v in new.items() if n not in curves} if isinstance(new, Mapping) else new
    )
    count = max([len(table), *map(len, curves.values())])
    if {len(table), *map(len, curves.values())} - {1, count}:
        raise InputError(
            "The new data differ in length. Give each covariate one value or curve for each row."
        )
    table = table.iloc[np.arange(count) % len(table)].reset_index(drop=True)
    concurrent = {name: covariate for name, covariate in curves.items() if name in model.concurrent}
    every = stacked(
        table[[name for name in table.columns if name in model.design.table]], concurrent, model.domain
    )
    given = {**{name: table[name] for name in table.columns}, **curves}
    plain = model.design.fixed_rows(every).reshape(-1, count, len(model.fixed.names))
    weights = model.with_smooths(plain, [_smooth_values(smooth, given, count) for smooth in model.smooths])
    offset = model.design.offset(every).reshape(-1, count)
    trials = _trials(model, table)
    terms = [model.design.random_rows(number, every) for number in range(len(model.terms))]

    def curve(row: int) -> PosteriorCurve:
        parts = [draws.linear(weights[:, row])]
        for number, (names, values) in enumerate(terms, 1):
            loadings = values[row::count] @ model.scalings[number - 1]
            parts.append(_random_part(draws, number, names[row], row, loadings))

        def source(chain: int, rows: slice) -> np.ndarray:
            eta = sum(part(chain, rows) for part in parts) + offset[:, row]
            if not residual:
                return trials[row] * model.family.mean(eta)
            shares = np.clip(ndtr(_fresh(draws, 0, (row,), chain, rows)[:, 0]), 1e-12, 1 - 1e-12)
            values = model.family.quantile(
                shares, trials[row], np.nan_to_num(eta), draws.dispersion(chain, rows)
            )
            return np.where(np.isnan(eta), np.nan, values)

        return bounded(draws.curve(source, f"prediction {row}"), *(trials[row] * _limits(model.family)))

    return Prediction(curve, count)


def _limits(family: Family) -> np.ndarray:
    return np.sort(family.mean(np.array([-np.inf, np.inf])))


def _trials(model: PointModel, table: pd.DataFrame) -> np.ndarray:
    if not model.family.takes_trials or "trials" not in table:
        return np.ones(len(table))
    return np.array(
        [
            require_count("trials", int(count) if count % 1 == 0 else count, 1)
            for count in numeric_array(table["trials"], "trials")
        ]
    )


def _smooth_values(smooth: Smooth, given: Mapping[str, Any], count: int) -> np.ndarray:
    shape = () if smooth.grid is None else smooth.grid.shape
    values = numeric_array(given.get(smooth.variable, np.nan), smooth.variable)
    if np.isnan(values).any() or values.shape not in (shape, (1, *shape), (count, *shape)):
        what = f"a curve of {shape[0]} points" if shape else "a number"
        raise InputError(f"{smooth.name} needs {smooth.variable!r} in the new data: {what} for each row.")
    return np.broadcast_to(values, (count, *shape))


def _random_part(draws: PointDraws, number: int, name: Any, row: int, loadings: np.ndarray) -> Source:
    """A level that was fitted brings its own effect. A new one with a name is the same in every call."""
    known = {
        key: n for n, level in enumerate(draws.model.terms[number - 1].levels) for key in (str(level), level)
    }
    level = None if name is None else known.get(name, known.get(str(name)))
    if level is not None:
        level_draws = draws.level(number, level)
        return lambda chain, rows: (level_draws(chain, rows) * loadings.T).sum(axis=1)

    def source(chain: int, rows: slice) -> np.ndarray:
        noise = _fresh(draws, number, (row,) if name is None else (str(name),), chain, rows)
        return (np.einsum("sabt,sbt->sat", draws.roots(number, chain, rows), noise) * loadings.T).sum(axis=1)

    return source


def _fresh(draws: PointDraws, number: int, identity: tuple[Any, ...], chain: int, rows: slice) -> np.ndarray:
    """Draw (draws, q, points) standard normals, correlated along the curve as a block's rows are."""
    factor_rows = draws.correlation_rows(number)
    normals = draws.normals((_FRESH_STREAM, number, stream_key(repr(identity))), chain, len(factor_rows))[
        rows
    ]
    return np.tensordot(normals, factor_rows, 1)
