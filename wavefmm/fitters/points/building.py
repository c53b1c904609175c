"""From a formula and its data to a `PointModel`, or to an error that says what is not offered."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, Formula, compile_design
from wavefmm_formulas.columns import as_variable
from wavefmm_formulas.identification import check_fixed, check_random
from wavefmm_formulas.smooths import SmoothSpec, split_smooths

from ...data.centring import centre_design, standard_columns
from ...data.curve_covariates import curve_covariates, curves_of_ff, without_their_points
from ...data.curves import Curves, numeric_array
from ...data.domain import Domain
from ...data.dropping import report_dropped, with_any_value
from ...data.lazy import Rows
from ...data.left_side import modelled_curves
from ...errors import InputError, listing, suggestion, warn
from ...likelihoods.base import Likelihood
from ...likelihoods.families import Family
from ...likelihoods.noises import NormalNoise, noise_of
from ...likelihoods.weights import Weights
from ...posterior.regions import marked_in_words
from ...priors.base import Prior, require_suited
from ...storage.distributions import prior_tree
from ...storage.values import Tree
from ...support.limits import require_memory
from ...transforms.base import BoundTransform, Transform
from ...transforms.checks import require_valid
from ...transforms.linear import batches
from ..smooths import learn_smooth
from .model import PointModel, stacked


@dataclass(frozen=True, eq=False)
class PointRequest:
    """What makes a model act at points. ``formula`` is without its smooths, and ``curves`` without the points
    of the covariates that are curves.
    """

    formula: Formula
    curves: Curves
    family: Family | None
    concurrent: dict[str, np.ndarray]
    smooths: list[tuple[SmoothSpec, Curves | None]]
    trials: np.ndarray | None

    @property
    def reason(self) -> str:
        """Empty if nothing does."""
        reasons = ([f"the likelihood {self.family}"] if self.family else []) + [
            spec.name for spec, _ in self.smooths
        ]
        return next(iter([*reasons, *(f"the covariate curve {name!r}" for name in self.concurrent)]), "")

    @property
    def columns(self) -> list[str]:
        """Those of the table that it reads."""
        named = [
            *self.formula.names,
            *(spec.variable for spec, covariate in self.smooths if covariate is None),
        ]
        return [name for name in named if name not in self.concurrent]


def point_request(
    formula: Formula,
    data: Any,
    curves: Curves,
    layout: Tree,
    family: Family | None,
    trials: Any,
    functions: Any,
) -> PointRequest:
    formula, specs = split_smooths(formula, functions or ())
    names = [name for name in formula.names if name != formula.response]
    concurrent = curve_covariates(data, names, curves, layout)
    smooths = [
        (spec, curves_of_ff(data, spec, curves, layout) if spec.function == "ff" else None) for spec in specs
    ]
    if curves.domain.channels and (family or specs or concurrent):
        raise InputError(
            "Channels are not offered with a family, a covariate that is a curve, ff() or s(). Fit each "
            "on its own. For binomial counts, name the successes, and give trials= in place of cbind()."
        )
    taken = [*concurrent, *(spec.variable for spec, covariate in smooths if covariate)]
    if trials is not None:
        if not (family and family.takes_trials):
            raise InputError('trials= is for likelihood="binomial". For an exposure, use offset(log(...)).')
        if isinstance(trials, str):
            taken.append(trials)
            found = curve_covariates(data, [trials], curves, layout)
            if not found and trials not in curves.table:
                raise InputError(
                    f"The data have no column {trials!r}. {suggestion(trials, curves.table.columns)}"
                )
            trials = found[trials] if found else curves.table[trials]
        trials = _checked_trials(numeric_array(trials, "trials"), curves)
    kept = without_their_points(curves, [name for name in taken if name not in names or name in concurrent])
    return PointRequest(formula, kept, family, concurrent, smooths, trials)


def point_family(request: PointRequest, likelihood: Likelihood, refused: Mapping[str, Any]) -> Family:
    """``refused`` are the arguments that a model at points cannot take, which are true if they were given."""
    noise = noise_of(likelihood)
    weighted = isinstance(likelihood.correlation, Weights)
    if weighted and request.family:
        raise InputError(
            f"weights= is not offered with {request.reason}. Give a number of trials as trials=, and an "
            "exposure as offset(log(...))."
        )
    refused = {**refused, "by=": likelihood.by, "correlation=": likelihood.correlation and not weighted}
    refused |= {'variance="level"': likelihood.variance == "level", f"The likelihood {likelihood}": not noise}
    for name in (name for name, given in refused.items() if given):
        raise InputError(
            f"{name} is not offered with {request.reason}, for which each point has a model of its own. "
            "Leave out one of the two."
        )
    assert noise is not None
    return request.family or noise


def point_model(
    request: PointRequest,
    family: Family,
    transform: Transform,
    prior: Prior,
    functions: Any,
    residual: Likelihood,
) -> tuple[PointModel, BoundTransform]:
    formula = request.formula
    curves = request.curves
    domain = request.curves.domain
    require_memory(
        64.0 * curves.values.size, f"A model with {request.reason}", "Fit a part of the grid, with mask=."
    )
    y = np.array(modelled_curves(curves.values, formula, None), dtype=float)
    covariates = [_covariate(*smooth, curves.table) for smooth in request.smooths]
    trials = np.ones((len(y), *[1] * len(domain.shape))) if request.trials is None else request.trials
    _require_allowed(family, y, trials, domain, formula.response)
    weights = residual.correlation if isinstance(residual.correlation, Weights) else None
    columns = [*request.columns, *(weights.columns if weights else ())]
    lacking = {name: curves.table[name].isna().to_numpy() for name in columns if name in curves.table}
    lacking |= {n: ~with_any_value(covariate) for n, covariate in request.concurrent.items()}
    lacking |= {
        spec.variable: ~with_any_value(covariate.reshape(len(y), -1))
        for (spec, _), covariate in zip(request.smooths, covariates, strict=True)
    }
    y[np.broadcast_to(trials == 0, y.shape)] = np.nan
    kept = (present := with_any_value(y)) & ~np.any([np.zeros(len(y), bool), *lacking.values()], axis=0)
    report_dropped(kept, present, [name for name, rows in lacking.items() if rows.any()])
    concurrent = {name: covariate[kept] for name, covariate in request.concurrent.items()}
    for name in {column for spec in formula.random for column in spec.group} & concurrent.keys():
        raise InputError(f"{name!r} changes along a curve, so it cannot group the curves. Use a column.")
    table = (
        curves.table.loc[kept, curves.table.columns.isin(request.columns)]
        if concurrent
        else curves.table[kept]
    )
    table = stacked(table, concurrent, domain)
    design = compile_design(formula, table, functions=functions, check=False)
    _check_design(design, int(kept.sum()), isinstance(family, NormalNoise))
    smooths = [
        learn_smooth(spec, values[kept], covariate.domain.grid if covariate else None, domain)
        for (spec, covariate), values in zip(request.smooths, covariates, strict=True)
    ]
    bound = _bound(transform, y[kept], domain, request.reason)
    require_suited(prior, bound)
    trials = trials[kept, ..., 0].reshape(1, -1) if trials[0].size == 1 else trials[kept][:, domain.inside].T
    offset = np.zeros(len(table))
    offset[design.rows] = 0.0 if design.offsets is None else design.offsets
    model = PointModel(
        design,
        design.fixed,
        list(design.random),
        design.rows,
        tuple(concurrent),
        centre_design(design.fixed),
        [standard_columns(term) for term in design.random],
        smooths,
        [values[kept] for values in covariates],
        family,
        y[kept],
        np.nan_to_num(trials),
        offset.reshape(-1, kept.sum()),
        weights.values(curves.table[kept]) if weights else np.ones(kept.sum()),
        domain,
        np.flatnonzero(kept),
        prior_tree(prior),
        bound.description,
    )
    _check_points(model)
    return model, bound


def warn_if_binary(values: Rows, name: str) -> None:
    def binary(part: np.ndarray) -> bool:
        return bool(((part == 0) | (part == 1) | np.isnan(part)).all())

    if binary(values[:1]) and all(binary(values[rows]) for rows in batches(len(values), values[0].size)):
        warn(
            f"{name!r} has only zeros and ones, and is fitted as if it were continuous. For log odds, use "
            "likelihood='binomial'."
        )


def _checked_trials(trials: np.ndarray, curves: Curves) -> np.ndarray:
    """Return a shape that broadcasts against the curves."""
    shape = curves.values.shape
    if trials.shape not in ((), shape[:1], shape):
        raise InputError(
            f"trials= has shape {trials.shape}. Give one number, one for each curve, or {shape}."
        )
    if len(bad := trials[(trials < 0) | (trials % 1 > 0)]):
        raise InputError(f"trials= has {bad[0]:g}. Give whole numbers from 0.")
    return trials if trials.ndim > 1 else (trials * np.ones(shape[0])).reshape(-1, *[1] * (len(shape) - 1))


def _covariate(spec: SmoothSpec, curves: Curves | None, table: pd.DataFrame) -> np.ndarray:
    if curves:
        return np.array(curves.values, dtype=float)
    if spec.variable not in table:
        hint = suggestion(spec.variable, table.columns)
        raise InputError(
            f"{spec.name} needs a column {spec.variable!r}, with one number for each curve. {hint}"
        )
    if not isinstance(values := as_variable(table[spec.variable]), np.ndarray):
        raise InputError(
            f"{spec.name} needs numbers, but {spec.variable!r} is a factor. Use (1|{spec.variable})."
        )
    return values


def _require_allowed(family: Family, y: np.ndarray, trials: np.ndarray, domain: Domain, name: str) -> None:
    with np.errstate(invalid="ignore"):
        bad = np.argwhere(~np.isnan(y) & (np.isnan(trials) | ~family.allows(y, trials)))
    if len(bad):
        curve, *place = bad[0]
        where = ", ".join(
            f"{n} {axis[i]:g}" for n, axis, i in zip(domain.names, domain.axes, place, strict=True)
        )
        of = f" of {np.broadcast_to(trials, y.shape)[tuple(bad[0])]:g}" if family.takes_trials else ""
        raise InputError(
            f"{name!r} is {y[tuple(bad[0])]:g}{of} in curve {curve + 1} of {len(y)}, at {where} "
            f"({len(bad):,} such values in all), but {family} takes {family.support}. Correct them, or "
            f"choose another likelihood."
        )


def _check_design(design: Design, curves: int, has_residual: bool) -> None:
    """A family without a residual can have a level for each curve, which is one way to add dispersion."""
    if curves <= len(design.fixed.names):
        raise InputError(
            f"There are {curves} curves for {len(design.fixed.names)} fixed effects. Drop terms."
        )
    if has_residual:
        design.check()
    check_fixed(design.fixed.matrix, design.fixed.names)
    for term in design.random:
        if len(term.levels) < 2 or (has_residual and len(term.levels) * len(term.columns) >= curves):
            check_random(term.label, len(term.levels), len(term.columns), term.matrix[:curves])


def _check_points(model: PointModel) -> None:
    arrays = model.arrays
    domain = model.domain
    if lost := int((~np.isnan(model.y[:, domain.inside])).sum() - (~np.isnan(arrays.y)).sum()):
        warn(f"Left out {lost:,} values of the response, at which {listing(model.concurrent)} is missing.")
    if (empty := model.on_grid(1.0 * np.isnan(arrays.y).all(axis=1)) > 0).any():
        raise InputError(
            f"No curve has a value at {marked_in_words(domain, empty)}. Leave those points out of the grid, "
            f"or out of mask=."
        )
    plain = arrays.fixed[..., : arrays.free].reshape(-1, arrays.free)
    if (
        arrays.free > len(model.fixed.names)
        and np.linalg.matrix_rank(plain.T @ plain, rtol=1e-12) < arrays.free
    ):
        raise InputError(
            "s() includes a straight line in its covariate, which another term repeats. Drop that term."
        )


def _bound(transform: Transform, y: np.ndarray, domain: Domain, reason: str) -> BoundTransform:
    """It maps the points inside the mask."""
    curves = np.nan_to_num(y)
    bound = (
        transform.bind(curves)
        if domain.mask is None
        else transform.bind_inside(curves[:, domain.mask], domain.mask)
    )
    require_valid(bound, y.shape[1:] if domain.mask is None else (int(domain.mask.sum()),))
    if not bound.lossless:
        raise InputError(
            f"A transform that loses information, such as {bound.description}, is not offered with {reason}. "
            "Use Wavelet(), Cosine(), Fourier() or Identity(), without compression."
        )
    return bound
