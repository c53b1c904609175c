"""From the arguments of a model to its `Specification`."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Formula, parse_formula
from wavefmm_formulas.columns import as_variable
from wavefmm_formulas.dot import WEIGHTS
from wavefmm_formulas.smooths import SmoothSpec, split_smooths

from ..components import as_family, as_likelihood, as_prior, as_transform
from ..data.alignment import Reference, aligned_data, reference_of_long, with_axes_like
from ..data.axis_labels import label_of_response, with_labels
from ..data.binomial import as_counts, checked_trials, with_successes, without_failures
from ..data.channels import find_response
from ..data.curve_covariates import curve_covariates, curves_of_ff, without_their_points
from ..data.curves import LONG_COLUMNS, Curves, numeric_array
from ..data.lazy import Rows
from ..data.left_side import covariates_written_out
from ..data.screening import screen
from ..errors import InputError, suggestion, warn
from ..fitters.smooths import SmoothTerm
from ..fitters.specification import Specification, Structure
from ..likelihoods.base import Likelihood
from ..likelihoods.correlation import Correlation, Known
from ..likelihoods.families import Family
from ..likelihoods.weights import Weights
from ..storage.designs import Functions
from ..storage.values import Tree
from ..transforms.linear import batches


def specify(
    formula: str,
    data: Any,
    *,
    transform: Any,
    likelihood: Any,
    prior: Any,
    random: Any,
    correlation: Correlation | None,
    functions: Functions | None,
    dependence: bool,
    trials: Any,
    weights: Any,
    channels: Any,
    channel_axis: int | None,
    labels: Any = None,
    **layout: Any,
) -> Specification:
    """Return what `Model` was asked for.

    ``layout`` has the arguments that say how the curves are laid out.
    """
    parsed = parse_formula(formula)
    family = as_family(likelihood)
    structure = checked_structure(None if family else likelihood, random, correlation)
    chosen_transform = as_transform(transform)
    chosen_prior = as_prior(prior, structure.residual)
    is_binomial = bool(family and family.takes_trials)
    has_failures = is_binomial and bool(parsed.channels)
    has_proportions = is_binomial and weights is not None
    if has_failures + has_proportions + (trials is not None) > 1:
        raise InputError(
            "Give the number of trials once: as trials=, as cbind(successes, failures), or as the weights= "
            "of proportions. For binary channels, give an array and channels=."
        )
    if has_failures:
        parsed, trials = without_failures(parsed)
    if has_proportions:
        trials = weights
        weights = None
    if family and weights is not None:
        raise InputError(
            f"weights= is not offered with the likelihood {family}. Give an exposure as offset(log(...))."
        )
    _refuse_scalar_outcome(parsed, data, functions, layout["curve"])

    first_response = (*parsed.channels, parsed.response)[0]
    data, reference = aligned_data(data, first_response, layout["curve"], layout["grid"])
    layout["mask"] = with_axes_like(reference, layout["mask"])
    curves = find_response(data, parsed.response, parsed.channels, channels, channel_axis, **layout)
    if reference.rows is None and layout["curve"] is not None:
        reference = reference_of_long(curves, layout["curve"])
    weights, trials = reference.matched({"weights=": weights, "trials=": trials}).values()
    structure = _with_known_matched(structure, reference)
    parsed = covariates_written_out(parsed, curves, layout["curve"])
    curves, structure = _with_weights(curves, structure, weights)
    parsed, smooth_specs = split_smooths(parsed, functions or ())
    names = [name for name in parsed.names if name not in (parsed.response, *parsed.channels)]
    concurrent = curve_covariates(data, names, curves, layout)
    smooths = [_smooth_term(spec, data, curves, layout) for spec in smooth_specs]
    used = [*concurrent, *(term.spec.variable for term in smooths if term.grid is not None)]
    if isinstance(trials, str):
        used.append(trials)
    if trials is not None:
        source = "cbind()" if has_failures else "weights=" if has_proportions else "trials="
        trials = checked_trials(_trials(trials, family, data, curves, layout), curves, source)
    if trials is not None and has_failures:
        curves, trials = with_successes(curves, trials)
    if trials is not None and has_proportions:
        curves = as_counts(curves, trials, parsed.response)
    curves = without_their_points(curves, [name for name in used if name not in names or name in concurrent])
    curves = _labelled(curves, labels, label_of_response(data, parsed.response))
    if not family:
        _warn_if_binary(curves.values, parsed.response)
        screen(curves, parsed.response)
    return Specification(
        parsed,
        curves,
        structure,
        chosen_transform,
        chosen_prior,
        family,
        trials,
        concurrent,
        smooths,
        functions,
        dependence,
    )


def checked_structure(
    likelihood: Likelihood | str | None,
    random: Mapping[str, Likelihood | str] | None,
    correlation: Correlation | None,
) -> Structure:
    residual = as_likelihood(likelihood)
    if correlation is not None:
        if residual.correlation is not None:
            raise InputError("The residuals were given two correlations. Keep one.")
        residual = replace(residual, correlation=correlation)
    if not isinstance(random, Mapping | None):
        raise InputError(
            "random= is a dict such as {'rat': wf.Gaussian(by='diet')}. Terms go in the formula."
        )
    return Structure(residual, {name: as_likelihood(choice) for name, choice in (random or {}).items()})


def _refuse_scalar_outcome(formula: Formula, data: Any, functions: Functions | None, curve: Any) -> None:
    """Raise an error for one number a row beside ``ff()``, which is not a mistake in the data's layout."""
    if curve is not None or not isinstance(data, pd.DataFrame | Mapping) or formula.response not in data:
        return
    integrals = [spec for spec in split_smooths(formula, functions or ())[1] if spec.function == "ff"]
    if not integrals or LONG_COLUMNS in getattr(data, "attrs", ()):
        return
    response = data[formula.response]
    is_column = isinstance(response, pd.Series | np.ndarray) and response.ndim == 1
    if is_column and pd.api.types.is_numeric_dtype(response):
        raise InputError(
            f"{formula.response!r} is one number for each row. A scalar outcome with a curve as its "
            f"predictor is not offered: use pfr() of the R package refund. To see where the curve goes with "
            f"that number, fit {integrals[0].variable} ~ {formula.response}. If these are long data, name "
            "the columns with curve= and grid=."
        )


def _labelled(curves: Curves, labels: Any, brought: str) -> Curves:
    """Return the curves with the user's ``labels``, or else the one that their object ``brought``."""
    domain = replace(curves.domain, quantity=brought)
    return replace(curves, domain=domain if labels is None else with_labels(domain, labels))


def _with_known_matched(structure: Structure, reference: Reference) -> Structure:
    """Return the structure with any labelled matrix of the residuals in the order of the curves."""
    known = structure.residual.correlation
    if not (isinstance(known, Known) and isinstance(known.matrix, pd.DataFrame)):
        return structure
    rows = pd.Series(np.arange(len(known.matrix)), known.matrix.index)
    order = reference.matched({"Known": rows})["Known"].to_numpy()
    matched = Known(known.matrix.iloc[order, order])
    return replace(structure, residual=replace(structure.residual, correlation=matched))


def _with_weights(curves: Curves, structure: Structure, weights: Any) -> tuple[Curves, Structure]:
    """Weights become a column, so that they are dropped and saved with the other covariates."""
    if weights is None:
        return curves, structure
    if structure.residual.correlation is not None:
        raise InputError(
            "weights= cannot be combined with a correlation of the residuals. Keep one, use by= for groups "
            "that differ in spread, or give the whole matrix to Known."
        )
    if not isinstance(weights, str):
        values = numeric_array(weights, "weights=")
        weights = WEIGHTS
        if values.shape != (len(curves.table),):
            raise InputError(
                f"weights= has shape {values.shape}, but there are {len(curves.table)} curves. "
                "Give one number for each curve, or the name of a column."
            )
        curves = replace(curves, table=curves.table.assign(**{WEIGHTS: values}))
    return curves, replace(structure, residual=replace(structure.residual, correlation=Weights(weights)))


def _smooth_term(spec: SmoothSpec, data: Any, curves: Curves, layout: Tree) -> SmoothTerm:
    if spec.function == "ff":
        covariate = curves_of_ff(data, spec, curves, layout)
        return SmoothTerm(spec, np.array(covariate.values, dtype=float), covariate.domain.grid)
    if spec.variable not in curves.table:
        hint = suggestion(spec.variable, curves.table.columns)
        raise InputError(
            f"{spec.name} needs a column {spec.variable!r}, with one number for each curve. {hint}"
        )
    values = as_variable(curves.table[spec.variable])
    if not isinstance(values, np.ndarray):
        raise InputError(
            f"{spec.name} needs numbers, but {spec.variable!r} is a factor. Use (1|{spec.variable})."
        )
    return SmoothTerm(spec, values, None)


def _trials(trials: Any, family: Family | None, data: Any, curves: Curves, layout: Tree) -> np.ndarray:
    """Return the number of trials, whether it was given as numbers or by name."""
    if not (family and family.takes_trials):
        raise InputError('trials= is for likelihood="binomial". For an exposure, use offset(log(...)).')
    if isinstance(trials, str):
        found = curve_covariates(data, [trials], curves, layout)
        if not found and trials not in curves.table:
            raise InputError(
                f"The data have no column {trials!r}. {suggestion(trials, curves.table.columns)}"
            )
        trials = found[trials] if found else curves.table[trials]
    elif np.shape(trials) == curves.values.shape:
        trials = numeric_array(trials, "trials")[:, *curves.order]
    return numeric_array(trials, "trials")


def _warn_if_binary(values: Rows, name: str) -> None:
    def binary(part: np.ndarray) -> bool:
        return bool(((part == 0) | (part == 1) | np.isnan(part)).all())

    if binary(values[:1]) and all(binary(values[rows]) for rows in batches(len(values), values[0].size)):
        warn(
            f"{name!r} has only zeros and ones, and is fitted as if it were continuous. For log odds, use "
            "likelihood='binomial'."
        )
