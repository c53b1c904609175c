"""Class probabilities, from the predictive density of a curve in each class."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import softmax

from ..errors import InputError, listing, require_number
from ..fitters.coefficients.fitter import CoefficientFitter
from .density import log_densities
from .new_data import classes_of, new_rows

_MOST_CLASSES = 100


def class_probabilities(
    fitter: CoefficientFitter,
    curves: np.ndarray,
    table: pd.DataFrame,
    by: str,
    prior: Mapping[Any, float] | None,
) -> pd.DataFrame:
    factor = classes_of(fitter.design, by, _MOST_CLASSES)
    levels = list(factor.categories)
    weights = np.bincount(factor.codes).astype(float)
    if prior is not None:
        if not isinstance(prior, Mapping) or set(prior) != set(levels):
            raise InputError(f"prior= is a dict with a probability for each of: {listing(levels)}.")
        weights = np.array([require_number(f"The prior of {level!r}", prior[level]) for level in levels])
        if weights.min() < 0 or not weights.any():
            raise InputError("prior= needs probabilities: none below zero, and one at least above.")
    densities = [
        log_densities(fitter.random, new_rows(fitter, table.assign(**{by: level}), True), curves)
        for level in levels
    ]
    with np.errstate(divide="ignore"):
        probabilities = softmax(np.transpose(densities) + np.log(weights), axis=1)
    return pd.DataFrame(probabilities, index=table.index, columns=pd.Index(levels, name=by))
