"""Hold a formula to what it means in R."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import patsy

from wavefmm.answers.effect_names import contrast_weights
from wavefmm.answers.fit import fitter_of
from wavefmm.errors import InputError
from wavefmm_formulas import Design, parse_formula
from wavefmm_formulas.evaluation import Evaluator
from wavefmm_formulas.functions import Coded
from wavefmm_formulas.syntax import without_contrasts


def gives_value(
    formula: str, table: pd.DataFrame, expected: np.ndarray, is_factor: bool, coding: np.ndarray | None
) -> bool:
    """Return whether the formula's one term has the value that R found for it.

    For a factor, ``expected`` numbers its levels from 1, and ``coding`` is any matrix of contrasts.
    """
    try:
        parsed = parse_formula(formula)
        value = Evaluator(parsed, {}).factor(next(iter(parsed.factors)), table)
        if isinstance(value, Coded) != is_factor or not np.isfinite(expected).all():
            return False
        if not isinstance(value, Coded):
            return _are_close(value.reshape(len(table), -1), expected)
        levels = expected.ravel().astype(int) - 1
        if value.contrast is None and coding is None:
            return np.array_equal(value.factor.codes, levels)
        contrast = value.contrast or patsy.Treatment
        contrast = contrast() if isinstance(contrast, type) else contrast
        columns = contrast.code_without_intercept(list(value.factor.categories)).matrix
    except (InputError, patsy.PatsyError, AttributeError):
        return False
    coding = np.eye(levels.max() + 1)[:, 1:] if coding is None else coding
    return _are_close(columns[value.factor.codes], coding[levels])


def _are_close(found: np.ndarray, expected: np.ndarray) -> bool:
    if found.shape != expected.shape:
        return False
    return bool((np.abs(found - expected) <= 1e-9 * np.abs(expected).max(axis=0)).all())


def effect(fit: Any, name: str) -> Any:
    """Return an effect. A factor with contrasts also answers for each level against its first."""
    try:
        return fit.effect(name)
    except InputError as error:
        curve = _against_first_levels(fit, {name: 1.0}, error)
    curve.label = name
    return curve


def contrast(fit: Any, weights: Any) -> Any:
    """Return a sum of effects, which may be named as in `effect`."""
    try:
        return fit.contrast(weights)
    except InputError as error:
        return _against_first_levels(fit, weights, error)


def _against_first_levels(fit: Any, wanted: Any, error: InputError) -> Any:
    """Return a sum of the effects that treatment coding would have, or raise the ``error``."""
    design = fitter_of(fit).design
    if design is None:
        raise error
    factors = {name: without_contrasts(node) for name, node in design.formula.factors.items()}
    if factors == design.formula.factors:
        raise error
    plain = Design(
        replace(design.formula, factors=factors), design.table, design.rows, design.functions
    ).fixed
    try:
        weights, constant = contrast_weights(wanted, plain.names, plain.terms)
    except InputError:
        raise error from None
    recoded = weights @ np.linalg.lstsq(plain.matrix, design.fixed.matrix)[0]
    recoded[np.abs(recoded) < 1e-12 * np.abs(recoded).max()] = 0
    curve = fit.contrast(dict(zip(design.fixed.names, recoded.tolist(), strict=True)))
    return curve + constant if constant else curve
