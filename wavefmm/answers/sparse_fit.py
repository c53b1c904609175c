"""The fit of sparse curves."""

import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.curves import numeric_array
from ..errors import InputError, require_count
from ..fitters.sparse.fitter import SparseFitter
from ..fitters.sparse.new_subjects import require_inside
from ..fitters.sparse.observations import as_table
from ..fitters.sparse.predictions import predicted_points, subject_rows
from ..posterior.curve import PosteriorCurve, drawn_as, shifted
from ..support.argument_help import shared_help
from ..support.limits import require_memory
from .curve_collections import LevelCurves
from .fit import Fit

_SHOWN_SUBJECTS = 6
_MOST_PANELS = 60


@shared_help
def _require_room(points: int, draws: int) -> None:
    """An answer holds a chain's draws of one curve."""
    require_memory(8.0 * points * draws, f"A grid of {points:,} points", "Give on_grid() fewer.")


class SparseFit(Fit):
    """What `fit_sparse` returns: a `Fit` whose curves are shown on `Fit.grid`, which `on_grid` changes."""

    _fitter: SparseFitter

    def on_grid(self, positions: Any) -> "SparseFit":
        """Show the curves at other times. Nothing is sampled again.

        Args:
            positions: Increasing times, or how many evenly spaced ones.

        Returns:
            The same fit, on that grid.
        """
        splines = self._fitter.posterior.splines
        if isinstance(positions, numbers.Integral):
            count = require_count("positions", positions, 2)
            _require_room(count, self.settings.draws)
            positions = np.linspace(splines.start, splines.end, count)
        positions = require_inside(splines, self._fitter.data.grid, numeric_array(positions, "positions"))
        if positions.ndim != 1 or not len(positions) or (np.diff(positions) <= 0).any():
            raise InputError("on_grid() takes a number of points, or a list of increasing positions.")
        _require_room(len(positions), self.settings.draws)
        moved = self._fitter.on_grid(positions)
        return SparseFit(moved.design, moved.fixed, moved.domain, moved.settings, moved, self.provenance)

    def breakpoints(self) -> pd.DataFrame:
        """Where the splines needed to bend.

        Returns:
            A table with a row for each candidate, which has its ``position`` and the ``probability`` of its
            use.
        """
        shares = self._fitter.posterior.record("selected").mean(axis=-1)
        return pd.DataFrame(
            {"position": np.array(self._fitter.options["breakpoints"]), "probability": shares}
        )

    def subject_curves(self) -> LevelCurves:
        """Each subject's own curve: the population's for its covariates, plus its random effect.

        Returns:
            A mapping from each subject to its `PosteriorCurve`.
        """
        data = self._fitter.data
        departures = self.random_effects(data.group)
        offsets = data.design.offset(data.design.table)

        def curve(number: int) -> PosteriorCurve:
            departure = departures[data.levels[number]]
            whole = departure + shifted(self._fitter.effects(self._fixed.matrix[number], ""), offsets[number])
            whole.label = departure.label
            return drawn_as("height", whole)

        return LevelCurves("Curves", data.group, data.levels, curve)

    def predict_points(
        self, new: Any, residual: bool = True, *, observed: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Predict as `Fit.predict` does, but only at each row's own time.

        Args:
            new: The rows, with their covariates and the column of times.
            residual: {residual}
            observed: A long table of new observations, which inform their subjects.
            level: {interval_level}

        Returns:
            A table with each row's ``mean``, ``sd``, ``lower`` and ``upper``.
        """
        rows = subject_rows(self._fitter.subjects, as_table(new), observed)
        return predicted_points(self._fitter.posterior, rows, residual, level)

    def plot_subjects(self, subjects: Any = None, ax: Any = None, level: float = 0.95) -> np.ndarray:
        """Draw the curves of subjects over their observations, with a panel each.

        Args:
            subjects: One subject, or a list of up to 60; by default, six from across the data.
            ax: {panel_axes}
            level: {level}

        Returns:
            An array of axes.
        """
        from .sparse_plots import draw_subject_curves

        levels = self._fitter.data.levels
        curves = self.subject_curves()
        posterior = self._fitter.posterior
        if subjects is None:
            subjects = levels[:: max(1, len(levels) // _SHOWN_SUBJECTS)][:_SHOWN_SUBJECTS]
        wanted: Sequence[Any] = list(subjects) if np.ndim(subjects) else [subjects]
        if not 0 < len(wanted) <= _MOST_PANELS:
            raise InputError(f"Name from 1 to {_MOST_PANELS} subjects, which have a panel each.")
        shown = {}
        for name in wanted:
            curve = curves[name]
            number = levels.index(name)
            shown[number] = curve, posterior.basis @ posterior.mean(self._fixed.matrix[number]).mean(axis=1)
        return draw_subject_curves(ax, self._fitter, shown, level)

    def plot_breakpoints(self, ax: Any = None) -> Any:
        """Draw the probability of each of the `breakpoints`.

        Args:
            ax: {axes}

        Returns:
            The axes.
        """
        from .sparse_plots import draw_breakpoints

        return draw_breakpoints(
            ax, self.breakpoints(), self._domain.labels[0], self._fitter.options["bounds"]
        )
