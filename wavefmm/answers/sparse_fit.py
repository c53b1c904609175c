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
from ..fitters.sparse.predictions import predicted_points
from ..fitters.sparse.saved import sparse_data
from ..storage.designs import UserCode
from ..storage.hierarchy import Header
from ..storage.records import TileDraws
from ..storage.values import Tree
from .fit import Fit, fit_of
from .prediction import LevelCurves
from .principal import PrincipalComponent, principal_components

_SHOWN_SUBJECTS = 6
_MOST_PANELS = 60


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
            positions = np.linspace(splines.start, splines.end, require_count("positions", positions, 2))
        positions = require_inside(splines, self._fitter.data.grid, numeric_array(positions, "positions"))
        if positions.ndim != 1 or not len(positions) or (np.diff(positions) <= 0).any():
            raise InputError("on_grid() takes a number of points, or a list of increasing positions.")
        fitter = self._fitter
        options = self._fitter.options | {"positions": positions.tolist()}
        return fit_of(
            SparseFit,
            SparseFitter(fitter.data, fitter.rows, options, fitter.settings, fitter.tiles),
            self.provenance,
        )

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

    def principal_components(self, count: int | None = None) -> list[PrincipalComponent]:
        """The leading eigenfunctions of the subjects' covariance over the whole range, found in each draw.

        Each has the sign that agrees with that of the mean covariance. Components of nearly equal variance
        swap between draws, which shows as wide bands.

        Args:
            count: How many; by default three.

        Returns:
            A list of `PrincipalComponent`, from the largest.
        """
        return principal_components(self._fitter.posterior, count)

    def subject_curves(self) -> LevelCurves:
        """Each subject's own curve: the population's for its covariates, plus its random effect.

        Returns:
            A mapping from each subject to its `PosteriorCurve`.
        """
        return self._fitter.random_effects(self._fitter.data.group, None, whole=True)

    def predict_points(
        self, new: Any, residual: bool = True, *, observed: Any = None, level: float = 0.95
    ) -> pd.DataFrame:
        """Predict as `Fit.predict` does, but only at each row's own time.

        Args:
            new: The rows, with their covariates and the column of times.
            residual: True for a new observation, with its noise. False for the subject's own mean curve.
            observed: A long table of new observations, which inform their subjects.
            level: The probability of the interval.

        Returns:
            A table with each row's ``mean``, ``sd``, ``lower`` and ``upper``.
        """
        return predicted_points(self._fitter.posterior, new, residual, observed, level)

    def plot_subjects(self, subjects: Any = None, ax: Any = None, level: float = 0.95) -> np.ndarray:
        """Draw the curves of subjects over their observations, with a panel each.

        Args:
            subjects: One subject, or a list of up to 60; by default, six from across the data.
            ax: Matplotlib axes to draw on, one for each panel; by default, those of a new figure.
            level: The probability of the intervals and bands.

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
        return draw_subject_curves(ax, self._fitter.data, shown, level)

    def plot_breakpoints(self, ax: Any = None) -> Any:
        """Draw the probability of each of the `breakpoints`.

        Args:
            ax: The Matplotlib axes to draw on; by default, those of a new figure.

        Returns:
            The axes.
        """
        from .sparse_plots import draw_breakpoints

        return draw_breakpoints(
            ax, self.breakpoints(), self._fitter.data.grid, self._fitter.options["bounds"]
        )

    def plot_components(self, count: int | None = None, ax: Any = None, level: float = 0.95) -> Any:
        """Draw the `principal_components`.

        Args:
            count: How many; by default three.
            ax: The Matplotlib axes to draw on; by default, those of a new figure.
            level: The probability of the interval.

        Returns:
            The axes.
        """
        from .figures import plot_together

        curves = {
            f"{c.curve.label} ({c.share.mean():.0%})": c.curve for c in self.principal_components(count)
        }
        return plot_together(curves, "principal component", ax, level, None)


def loaded_sparse_fit(tree: Tree, header: Header, tiles: list[TileDraws], code: UserCode) -> SparseFit:
    data = sparse_data(tree, header.settings, tiles, code)
    fitter = SparseFitter(data, tree["rows"], tree["options"], header.settings, tiles)
    return fit_of(SparseFit, fitter, header.provenance)
