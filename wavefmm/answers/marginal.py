"""Marginal means and their differences: which cells, and with what weights on the effects."""

import itertools
import math
from collections.abc import Mapping, Sequence
from functools import partial
from typing import Any

import numpy as np

from wavefmm_formulas import Design
from wavefmm_formulas.empty_cells import NotEstimableError

from ..errors import InputError, listing, suggestion, warn
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve, shifted
from ..support.audience import option
from .cell_notes import held_at_mean, report_not_estimable
from .family import CurveFamily
from .units import in_effect_units

Names = str | Sequence[str] | None
#: The weights on the effects, and the offset that is added.
Sum = tuple[np.ndarray, float]

_MOST_CURVES = 2_000


def shrunken_note() -> str:
    return (
        "This fit has no draws from before shrinkage, so these comparisons depend somewhat on which level is "
        f"the reference. To avoid that, fit it with {option('prior', 'flat')}."
    )


def marginal_means(fitter: Fitter, factor: Names, by: Names, at: Mapping[str, Any] | None) -> CurveFamily:
    title, groups = _cells(fitter, factor, by, at)
    sums = [(name, group, cell_sum) for group, cells in groups.items() for name, cell_sum in cells.items()]
    return _family(fitter, f"Means of {title}", sums, False)


def pairwise(fitter: Fitter, factor: Names, by: Names, at: Mapping[str, Any] | None) -> CurveFamily:
    """As in emmeans, the later level is taken from the earlier."""
    title, groups = _cells(fitter, factor, by, at)
    _require_few(sum(math.comb(len(cells), 2) for cells in groups.values()))
    sums = [
        (f"{_bracketed(first)} - {_bracketed(second)}", group, (a[0] - b[0], a[1] - b[1]))
        for group, cells in groups.items()
        for (first, a), (second, b) in itertools.combinations(cells.items(), 2)
    ]
    if not sums:
        raise InputError(f"There is one level of {title}, and so no pair. Give at= two values or more.")
    return _family(fitter, f"Pairs of {title}", sums, True)


def named_design(fitter: Fitter) -> Design:
    if fitter.design is None:
        raise InputError(
            "A fit from arrays has no named covariates. Fit it with a formula, or use contrast() and test()."
        )
    return fitter.design


def unshrunken_sum(fitter: Fitter, weights: np.ndarray, label: str, offset: float = 0.0) -> PosteriorCurve:
    """Shrinkage pulls each level towards the reference. Without it, every coding gives the same answer."""
    curve = fitter.effects(weights, label, "unshrunken" if fitter.has_unshrunken else "shrunken")
    return in_effect_units(fitter, shifted(curve, offset))


def only_shrunken(fitter: Fitter) -> bool:
    return fitter.shrinks and not fitter.has_unshrunken


def warn_if_shrunken(fitter: Fitter) -> None:
    if only_shrunken(fitter):
        warn(shrunken_note())


def _family(fitter: Fitter, title: str, sums: list[tuple[str, str, Sum]], differences: bool) -> CurveFamily:
    warn_if_shrunken(fitter)
    curves = {}
    places = {}
    for name, group, (weights, offset) in sums:
        label = f"{name} | {group}" if group else name
        curves[label] = partial(unshrunken_sum, fitter, weights, label, offset)
        places[label] = group, name
    if len(curves) < len(sums):
        raise InputError(f"{title}: two have the same label. Take the commas and bars out of the levels.")
    return CurveFamily(
        title + (", on the link scale" if fitter.linked else ""), curves, None if differences else places
    )


def _cells(
    fitter: Fitter, factor: Names, by: Names, at: Mapping[str, Any] | None
) -> tuple[str, dict[str, dict[str, Sum]]]:
    """Return a title, and the mean of each cell of ``factor`` within each cell of ``by``."""
    design = named_design(fitter)
    if not isinstance(at, Mapping | None):
        raise InputError("at= gives values by name, as in at={'age': 50}.")
    at = dict(at or {})
    levels = design.factor_levels()
    within = _columns(design, by)
    compared = _columns(design, factor) or [name for name in levels if name not in (*within, *at)]
    if not compared:
        raise InputError("There is no factor to compare. Name a number, and give its values with at=.")
    if len({*compared, *within}) < len(compared) + len(within):
        raise InputError(f"A column is named twice among {listing([*compared, *within])}. Name each once.")
    choices = {name: _choices(name, levels, at) for name in (*compared, *within)}
    held = {name: value for name, value in at.items() if name not in choices}
    for name, value in held.items():
        if np.ndim(value):
            raise InputError(f"at= has several values of {name}. Give one, or add {name!r} to by=.")
    _require_few(math.prod(map(len, choices.values())))
    groups: dict[str, dict[str, Sum]] = {}
    empty = []
    for labels in itertools.product(*(choices[name] for name in (*within, *compared))):
        cell = dict(zip((*within, *compared), labels, strict=True))
        values = held | {name: choices[name][label] for name, label in cell.items()}
        group = groups.setdefault(", ".join(f"{name} = {cell[name]}" for name in within), {})
        try:
            cell_sum = design.average_row(values), design.average_offset(values)
        except NotEstimableError:
            empty.append(", ".join(f"{name} = {label}" for name, label in cell.items()))
            continue
        if group.setdefault(", ".join(cell[name] for name in compared), cell_sum) is not cell_sum:
            raise InputError("Two cells have the same label. Take the commas out of the levels.")
    report_not_estimable(empty, any(groups.values()))
    title = ", ".join(compared) + (f", by {', '.join(within)}" if within else "")
    return title + held_at_mean(design, [*choices, *held]), groups


def _columns(design: Design, names: Names) -> list[str]:
    """A factor such as ``factor(time)`` goes by its column, or by that spelling."""
    listed = [] if names is None else list(names) if isinstance(names, list | tuple) else [names]
    variables = design.fixed_variables()
    found = []
    spelled = {"".join(factor.split()): factor for factor in design.formula.factors}
    for name in map(str, listed):
        factor = spelled.get("".join(name.split()))
        columns = [name] if name in variables or factor is None else design.columns_of(factor)
        if not columns or not set(columns) <= set(variables):
            raise InputError(f"{name!r} is not in the fixed effects. {suggestion(name, variables)}")
        found += columns
    return found


def _choices(name: str, levels: Mapping[str, Mapping[Any, Any]], at: Mapping[str, Any]) -> dict[str, Any]:
    if name in at:
        values = list(at[name]) if np.ndim(at[name]) else [at[name]]
        choices = {_written(value): value for value in values}
        if not values or len(choices) < len(values):
            raise InputError(f"at= needs one or more values of {name}, each once.")
        return choices
    if name not in levels:
        raise InputError(
            f"{name} is a number, so it has no levels. Give its values, as in at={{{name!r}: [1, 2]}}."
        )
    return {_written(level): value for level, value in levels[name].items()}


def _written(level: Any) -> str:
    return f"{level:.15g}" if isinstance(level, float) else str(level)


def _bracketed(name: str) -> str:
    return f"({name})" if " - " in name or ", " in name or name.startswith("-") else name


def _require_few(count: int) -> None:
    if count > _MOST_CURVES:
        raise InputError(
            f"That is {count:,} curves, and the limit is {_MOST_CURVES:,}. Name fewer factors, or pick some "
            "levels with at=."
        )
