"""The steps behind R's generics and its families of curves."""

from collections.abc import Callable
from typing import Any

import numpy as np

from wavefmm.answers.family import family_title
from wavefmm.answers.findings import comparisons_text
from wavefmm.answers.fit import fitter_of
from wavefmm.answers.marginal import named_design
from wavefmm.answers.new_data import covariate_table
from wavefmm.answers.variation import variance_curves
from wavefmm.errors import InputError
from wavefmm.fitters.sparse.fitter import SparseFitter
from wavefmm.posterior.curve import stream_of
from wavefmm_formulas.functions import LEARNED, PLAIN


def _model_matrix(fit: Any) -> dict[str, Any]:
    fixed = fitter_of(fit).fixed
    terms = [span for name, span in fixed.terms.items() if name != "Intercept"]
    assign = np.zeros(len(fixed.names), dtype=int)
    for number, span in enumerate(terms, 1):
        assign[span] = number
    fitter = fitter_of(fit)  # a sparse fit has a row of X for each subject
    rows = fitter.data.subject if isinstance(fitter, SparseFitter) else slice(None)
    return {"matrix": fixed.matrix[rows], "assign": assign}


def _variance_means(fit: Any) -> dict[str, Any]:
    curves = variance_curves(fitter_of(fit))
    names = sorted(curves, key=lambda name: name.split(",")[0] == "residual")
    return {"names": names, "means": np.array([curves[name].mean() for name in names])}


def _population(fit: Any, new: Any, interval: str, level: float, simultaneous: bool) -> dict[str, Any]:
    """As a prediction, but with no random effect."""
    table = covariate_table(new)
    names = named_design(fitter_of(fit)).fixed_variables()
    for name in names:
        if name not in table or table[name].isna().any():
            raise InputError(f"newdata needs a value of {name!r} in every row. To average, use mean_curve().")
    means = []
    limits = []
    for row in range(len(table)):
        curve = fit.mean_curve(**{name: table[name].iloc[row] for name in names})
        means.append(curve.mean())
        if interval != "none":
            limits.append(curve.band(level) if simultaneous else curve.interval(level))
    sides = dict(zip(("lower", "upper"), np.stack(limits, axis=1), strict=True)) if limits else {}
    return {"fit": np.array(means), **sides}


def _family_text(family: Any) -> str:
    draws = stream_of(next(iter(family.values()))).count
    return comparisons_text(f"{family_title(family, 0.95)}:", family.summary(), draws)


GENERIC_STEPS: dict[str, Callable[..., Any]] = {
    "labels": lambda family: list(family),
    "member": lambda family, label: family[label],
    "family_text": _family_text,
    "model_matrix": _model_matrix,
    "weights": lambda fit: fitter_of(fit).curve_weights(),
    "variance_means": _variance_means,
    "population": _population,
    "fixed_variables": lambda fit: named_design(fitter_of(fit)).fixed_variables(),
    "formula_functions": lambda: sorted({*PLAIN, *LEARNED}),
}
