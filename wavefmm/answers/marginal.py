"""Marginal means and their differences: which cells, and with what weights on the effects."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from wavefmm_formulas import Design
from wavefmm_formulas.empty_cells import NotEstimableError

from ..errors import InputError, listing, require_choice, suggestion, warn
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve, shifted
from ..posterior.scales import Scale
from ..support.audience import by_route, option
from .cell_notes import held_at_mean, report_not_estimable
from .family import CurveFamily
from .response_scale import ratios_of_pairs, scale_of_means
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


def marginal_means(
    fitter: Fitter, factor: Names, by: Names, at: Mapping[str, Any] | None, scale: str = "link"
) -> CurveFamily:
    way_back = scale_of_means(fitter) if _is_response(scale) else None
    title, groups = _cells(fitter, factor, by, at)
    sums = [(name, group, cell_sum) for group, cells in groups.items() for name, cell_sum in cells.items()]
    return _family(fitter, f"Means of {title}", sums, False, way_back)


def pairwise(
    fitter: Fitter,
    factor: Names,
    by: Names,
    at: Mapping[str, Any] | None,
    reference: Any = None,
    scale: str = "link",
) -> CurveFamily:
    """As in emmeans, the later level is taken from the earlier, and a ``reference`` from each other."""
    ratios = ratios_of_pairs(fitter) if _is_response(scale) else None
    title, groups = _cells(fitter, factor, by, at)
    names = _levels_in(groups)
    if reference is None:
        _require_few(len(groups) * math.comb(len(names), 2))
        pairs = list(itertools.combinations(names, 2))
    else:
        control = _reference_cell(reference, names, title)
        pairs = [(name, control) for name in names if name != control]
    symbol = "/" if ratios else "-"
    sums = [
        (f"{_bracketed(first)} {symbol} {_bracketed(second)}", group, _less(cells[first], cells[second]))
        for group, cells in groups.items()
        for first, second in pairs
        if first in cells and second in cells  # an empty cell has no mean
    ]
    if not sums:
        raise InputError(f"There is one level of {title}, and so no pair. Give at= two values or more.")
    if ratios:
        return _family(fitter, f"{ratios.name} between levels of {title}", sums, True, ratios.scale)
    return _family(fitter, f"Pairs of {title}", sums, True)


def compared_levels(fitter: Fitter, factor: Names, by: Names, at: Mapping[str, Any] | None) -> list[str]:
    """Return the labels of the levels that `pairwise` compares, in order."""
    return _levels_in(_cells(fitter, factor, by, at)[1])


def _levels_in(groups: Mapping[str, Mapping[str, Sum]]) -> list[str]:
    """Return the compared levels, in the order of the group that lacks the fewest."""
    fullest_first = sorted(groups.values(), key=len, reverse=True)
    return list(dict.fromkeys(name for cells in fullest_first for name in cells))


def _is_response(scale: str) -> bool:
    require_choice(by_route("scale", "type", "--scale"), scale, ["link", "response"])
    return scale == "response"


def _less(first: Sum, second: Sum) -> Sum:
    return first[0] - second[0], first[1] - second[1]


def _reference_cell(reference: Any, names: list[str], title: str) -> str:
    """Return the label of a level; or of a cell, given a level of each factor."""
    levels = reference if isinstance(reference, list | tuple) else [reference]
    label = ", ".join(map(_written, levels))
    if label not in names:
        raise InputError(f"The reference {label!r} is not a level of {title}. {suggestion(label, names)}")
    return label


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


def _family(
    fitter: Fitter,
    title: str,
    sums: list[tuple[str, str, Sum]],
    differences: bool,
    scale: Scale | None = None,
) -> CurveFamily:
    warn_if_shrunken(fitter)
    curves = {}
    places = {}
    for name, group, (weights, offset) in sums:
        label = f"{name} | {group}" if group else name
        curves[label] = partial(unshrunken_sum, fitter, weights, label, offset)
        places[label] = group, name
    if len(curves) < len(sums):
        raise InputError(f"{title}: two have the same label. Take the commas and bars out of the levels.")
    if fitter.linked and scale is None:
        title += ", on the link scale"
    quantity = "" if differences else fitter.domain.quantity
    return CurveFamily(
        title, curves, None if differences else places, scale and replace(scale, quantity=quantity)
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
