"""The ways to give binomial counts: with their trials, with their failures, or as proportions."""

from dataclasses import replace

import numpy as np

from wavefmm_formulas import Formula, parse_formula, syntax

from ..errors import InputError
from .curves import Curves

#: A proportion that was written to three decimals is within this of the true one.
_ROUNDING = 5.1e-4


def without_failures(formula: Formula) -> tuple[Formula, str]:
    """Return ``cbind(successes, failures) ~`` as a formula of the successes, and the name of the failures."""
    if len(formula.channels) != 2:
        raise InputError(
            "For binomial counts, cbind() takes the successes and the failures. For binary channels, give an "
            "array and channels=."
        )
    tree = syntax.parse(formula.text)
    assert isinstance(tree, syntax.Operation)
    left = tree.operands[0]
    assert isinstance(left, syntax.Call)
    successes = formula.text[left.arguments[0].start : left.arguments[0].end]
    return parse_formula(successes + formula.text[left.end :]), formula.channels[1]


def with_successes(curves: Curves, failures: np.ndarray) -> tuple[Curves, np.ndarray]:
    """Return the curves, missing wherever the failures are, and the number of trials at each point."""
    trials = np.asarray(curves.values) + failures
    values = np.where(np.isnan(trials), np.nan, curves.values)
    return replace(curves, values=values), trials


def as_counts(curves: Curves, trials: np.ndarray, name: str) -> Curves:
    """Return proportions of so many trials as numbers of successes."""
    proportions = np.asarray(curves.values)
    counts = np.round(proportions * trials)
    wrong = (np.abs(proportions * trials - counts) > _ROUNDING * trials) | (proportions > 1)
    if wrong.any():
        place = tuple(np.argwhere(wrong)[0])
        raise InputError(
            f"With weights=, a binomial response is a proportion of that many trials. But {name!r} is "
            f"{proportions[place]:g} in curve {place[0] + 1}, which no count out of "
            f"{np.broadcast_to(trials, wrong.shape)[place]:g} gives. For counts, use trials=."
        )
    return replace(curves, values=counts)


def checked_trials(trials: np.ndarray, curves: Curves, source: str) -> np.ndarray:
    """Return the trials in a shape that broadcasts against the curves. ``source`` is their argument."""
    shape = curves.values.shape
    if trials.shape not in ((), shape[:1], shape):
        raise InputError(
            f"{source} has shape {trials.shape}. Give one number, one for each curve, or {shape}."
        )
    if len(bad := trials[(trials < 0) | (trials % 1 > 0)]):
        raise InputError(f"{source} has {bad[0]:g}, as a number of trials. Give whole numbers from 0.")
    return trials if trials.ndim > 1 else (trials * np.ones(shape[0])).reshape(-1, *[1] * (len(shape) - 1))
