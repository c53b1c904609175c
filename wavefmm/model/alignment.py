"""Line curves up in time, so that their height and their timing can be modelled apart."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavefmm_formulas import Formula, parse_formula, syntax
from wavefmm_formulas.smooths import split_smooths

from ..components import as_transform
from ..data.curves import numeric_array
from ..data.domain import Domain, make_domain
from ..data.warping import elastic_warps, landmark_warps, shift_warps, warped
from ..errors import InputError, require_choice
from ..fitters.specification import Specification
from ..storage.designs import Functions
from ..support.argument_help import shared_help

_METHODS = {"elastic": elastic_warps, "shift": shift_warps}
_FEWEST_POINTS = 5


@shared_help
@dataclass(frozen=True, eq=False, repr=False)
class Registration:
    """Curves that `register` has lined up.

    Attributes:
        curves: The aligned curves, in the shape that they were given.
        warps: Row i is where on curve i each aligned point lies. So ``warps - grid`` is above zero where a
            curve is later than the average.
        template: The mean of the aligned curves.
        grid: The positions of the points.
        method: "elastic", "shift" or "landmarks".
    """

    curves: np.ndarray
    warps: np.ndarray
    template: np.ndarray
    grid: np.ndarray
    method: str
    _original: np.ndarray

    def __repr__(self) -> str:
        size = np.sqrt(np.mean((self.warps - self.grid) ** 2))
        return f"<{len(self.curves):,} curves, aligned ({self.method}); a typical displacement is {size:.3g}>"

    def plot(self, ax: Any = None, channel: int = 0) -> np.ndarray:
        """Draw the curves before and after, each with their mean, and the displacements.

        Args:
            ax: {panel_axes}
            channel: The number of the channel to draw, if there are several.

        Returns:
            An array of three axes.
        """
        from ..plots.registration import draw_registration

        before, after = (_with_channel_axis(values) for values in (self._original, self.curves))
        if channel not in range(before.shape[1]):
            raise InputError(f"channel is a number from 0 to {before.shape[1] - 1}, not {channel!r}.")
        return draw_registration(ax, self.grid, before[:, channel], after[:, channel], self.warps)


def register(
    curves: Any, grid: Any = None, method: str = "elastic", *, landmarks: Any = None
) -> Registration:
    """Line up curves whose features come at different times, and would average to a blur.

    To fit the aligned curves and their timing in one call, give `fit` ``align=True``.

    Args:
        curves: An array of (curves, points); or of (curves, channels, points), whose channels share one warp.
            A missing point is NaN, and stays missing.
        grid: The increasing positions of the points; by default, they count from 0.
        method: "elastic" stretches each curve smoothly between its fixed ends. "shift" slides it whole, by up
            to 30% of its length, and holds its end value where it runs out.
        landmarks: The positions of the same events on each curve, as (curves, events). In the place of a
            ``method``, each event is brought to its mean position, and time is linear between them.

    Returns:
        A `Registration`, with the aligned ``curves``, their ``warps`` and the ``template``.

    Examples:
        >>> import numpy as np
        >>> import wavefmm as wf
        >>> time = np.linspace(0, 1, 101)
        >>> peaks = np.random.default_rng(1).normal(0.5, 0.08, (20, 1))  # simulated
        >>> curves = np.exp(-((time - peaks) / 0.08) ** 2)
        >>> bool(curves.mean(axis=0).max() < 0.8 < 0.99 < wf.register(curves, time).template.max())
        True
    """
    require_choice("method", method, list(_METHODS))
    given = np.array(numeric_array(curves, "curves"), dtype=float)
    if given.ndim not in (2, 3):
        raise InputError(
            f"curves has shape {given.shape}. Give (curves, points), or (curves, channels, points)."
        )
    values = _with_channel_axis(given)
    positions = make_domain(values.shape[2:], grid).grid
    if landmarks is None:
        warps = _estimated_warps(values, positions, method)
    elif method == "shift":
        raise InputError('landmarks= stretches the curves between events. Leave out method="shift".')
    else:
        method = "landmarks"
        warps = landmark_warps(_checked_landmarks(landmarks, len(values), positions), positions)
    aligned = warped(values, positions, warps).reshape(given.shape)
    template = np.ma.masked_invalid(aligned).mean(axis=0).filled(np.nan)
    return Registration(aligned, warps, template, positions, method, given)


def split_by_alignment(specification: Specification, align: Any) -> tuple[str, Specification, Specification]:
    """Return how the curves were aligned, the model of the aligned curves, and that of their displacements.

    The warps are found without the covariates, so that they cannot make groups differ that do not.
    """
    _require_alignable(specification)
    curves = specification.curves
    domain = curves.domain
    grid = domain.grid
    channel_axis = domain.channels.axis + 1 if domain.channels else None
    values = np.asarray(curves.values, dtype=float)
    values = values[:, None] if channel_axis is None else np.moveaxis(values, channel_axis, 1)
    if align is True or isinstance(align, str):
        method = "elastic" if align is True else align
        require_choice("align", method, list(_METHODS))
        warps = _estimated_warps(values, grid, method)
    else:
        method = "given"
        warps = _checked_warps(align.warps if isinstance(align, Registration) else align, len(values), grid)
    aligned = warped(values, grid, warps)
    aligned = aligned[:, 0] if channel_axis is None else np.moveaxis(aligned, 1, channel_axis)
    displacements = warps - grid
    displacements[np.isnan(values).all(axis=(1, 2))] = np.nan
    if not np.nanstd(displacements, axis=0).max() > 1e-9 * np.ptp(grid):
        raise InputError("These curves are aligned already, so their timing has no model. Leave out align=.")
    time_axis = domain.of_channel()
    delay = f"delay ({time_axis.unit(0)})" if time_axis.unit(0) else ""
    timing_domain = Domain(time_axis.axes, time_axis.names, units=time_axis.units, quantity=delay)
    timing = replace(
        specification,
        formula=with_response(specification.formula, "displacement", specification.functions),
        curves=replace(curves, values=displacements, domain=timing_domain),
        transform=as_transform(None),
    )
    return method, replace(specification, curves=replace(curves, values=aligned)), timing


def with_response(formula: Formula, name: str, functions: Functions | None) -> Formula:
    """Return the same right side, without its smooths, for another response."""
    tree = syntax.parse(formula.text)
    assert isinstance(tree, syntax.Operation)
    parsed = parse_formula(f"{name} ~ {formula.text[tree.operands[1].start :]}")
    return split_smooths(parsed, functions or ())[0]


def _with_channel_axis(curves: np.ndarray) -> np.ndarray:
    return curves[:, None] if curves.ndim == 2 else curves


def _estimated_warps(values: np.ndarray, grid: np.ndarray, method: str) -> np.ndarray:
    """Return a warp for each curve. One with no values has no say, and is left as it is."""
    present = ~np.isnan(values).all(axis=(1, 2))
    if present.sum() < 2 or len(grid) < _FEWEST_POINTS:
        raise InputError(
            f"Aligning needs two curves or more, of at least {_FEWEST_POINTS} points, but there are "
            f"{present.sum()} of {len(grid)}. Give each curve a row."
        )
    warps = np.tile(grid, (len(values), 1))
    warps[present] = _METHODS[method](values[present], grid)
    return warps


def _checked_landmarks(landmarks: Any, count: int, grid: np.ndarray) -> np.ndarray:
    events = np.asarray(numeric_array(landmarks, "landmarks="), dtype=float)
    events = events[:, None] if events.ndim == 1 else events
    if events.ndim != 2 or len(events) != count or not events.size:
        raise InputError(f"landmarks= has shape {events.shape}. Give a row for each of the {count} curves.")
    problems = {
        "are not all known. Fill them in, or drop that curve": np.isnan(events),
        f"must lie strictly between {grid[0]:g} and {grid[-1]:g}. Give them in the grid's units, without "
        "the ends": (events <= grid[0]) | (events >= grid[-1]),
        "are out of order. Give the events of every curve from first to last": np.diff(events) <= 0,
    }
    for problem, marked in problems.items():
        if marked.any():
            raise InputError(
                f"The landmarks of curve {marked.any(axis=1).argmax() + 1} of {count} {problem}."
            )
    return events


def _checked_warps(given: Any, count: int, grid: np.ndarray) -> np.ndarray:
    warps = np.asarray(numeric_array(given, "align="), dtype=float)
    if warps.shape != (count, len(grid)) or not (np.diff(warps) >= 0).all():
        raise InputError(
            f'align= is True, "elastic", "shift", or the warps that register() gives: {count} increasing '
            f"rows of {len(grid)} positions."
        )
    if np.abs(warps.mean(axis=0) - grid).max() > np.ptp(grid) / 4:
        raise InputError(
            f"The warps of align= are not on the grid, which runs from {grid[0]:g} to {grid[-1]:g}. Give "
            "register() the same grid as the fit."
        )
    return warps


def _require_alignable(specification: Specification) -> None:
    domain = specification.curves.domain
    if len(domain.of_channel().shape) > 1:
        raise InputError("align= works on curves, not images. Register the images beforehand.")
    clashes = {
        "a binary or count likelihood": specification.family,
        "a covariate that is a curve": specification.concurrent
        or any(term.grid is not None for term in specification.smooths),
        "mask=": domain.mask is not None,
        "offset()": specification.formula.offsets,
    }
    for words, given in clashes.items():
        if given:
            raise InputError(
                f"align= is not offered with {words}. Align the curves with register(), and fit those."
            )
