"""Collections of posterior curves: one for each new row, or for each level of a factor."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, suggestion
from ..plots.panels import PanelRows
from ..posterior.curve import PosteriorCurve, drawn_as
from ..support.argument_help import shared_help
from ..support.words import counted
from .norms import Preparation, departures, norm_panels, observed_curves


@shared_help
class Prediction(Sequence[PosteriorCurve]):
    """A posterior curve for each row of the new data. Statistics have the row as their first axis."""

    def __init__(self, curve: Callable[[int], PosteriorCurve], count: int, _prepare: Preparation) -> None:
        self._curve = curve
        self._count = count
        self._prepare = _prepare

    def __repr__(self) -> str:
        return f"<Prediction of {counted(self._count, 'curve')}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return Prediction, (list(self).__getitem__, self._count, self._prepare)

    def __len__(self) -> int:
        return self._count

    def __getitem__(self, row: Any) -> Any:
        picked = range(self._count)[row]
        if isinstance(picked, range):
            return Prediction(lambda position: self._curve(picked[position]), len(picked), self._prepare)
        return drawn_as("height", self._curve(picked))

    def __iter__(self) -> Iterator[PosteriorCurve]:
        return map(self._curve, range(self._count))

    @property
    def draws(self) -> np.ndarray:
        """All draws, as ``(chain, draw, row, *grid)``."""
        return np.stack([curve.draws for curve in self], axis=2)

    def mean(self) -> np.ndarray:
        """The predictive mean.

        Returns:
            An array with a curve for each row.
        """
        return np.array([curve.mean() for curve in self])

    def sd(self) -> np.ndarray:
        """The predictive standard deviation.

        Returns:
            An array with a curve for each row.
        """
        return np.array([curve.sd() for curve in self])

    def interval(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """The prediction interval at each point on its own.

        Args:
            level: {interval_level}

        Returns:
            The lower and upper limits, each with a curve for each row.
        """
        lower, upper = np.stack([curve.interval(level) for curve in self], axis=1)
        return lower, upper

    def band(self, level: float = 0.95) -> tuple[np.ndarray, np.ndarray]:
        """For each row, a band that holds its whole curve at once.

        Args:
            level: {band_level}

        Returns:
            The lower and upper limits, each with a curve for each row.
        """
        lower, upper = np.stack([curve.band(level) for curve in self], axis=1)
        return lower, upper

    def to_frame(self, level: float = 0.95) -> pd.DataFrame:
        """The predictions, as a table to export or plot.

        Args:
            level: {level}

        Returns:
            The `PosteriorCurve.to_frame` of each row in one table, with its number as ``curve``.
        """
        return stack_frames("curve", {row: curve.to_frame(level) for row, curve in enumerate(self)})

    def outside(self, observed: Any, level: float = 0.95) -> pd.DataFrame:
        """Where a measured curve leaves the band of its prediction: one person against the norm.

        Args:
            observed: {observed_curve}
            level: {band_level}

        Returns:
            A table with a row for each stretch, and none if the curve stays inside. It has the number of the
            prediction as ``curve``, and the ``side``. At the ``peak`` it has the ``observed`` value, the
            band's ``limit``, and as ``z`` the standard deviations from the mean.
        """
        values = observed_curves(observed, self, self._prepare)
        tables = {row: departures(curve, values[row], level) for row, curve in enumerate(self)}
        return stack_frames("curve", tables)

    def plot(
        self,
        observed: Any = None,
        ax: Any = None,
        level: float = 0.95,
        plane: tuple[int, float] | None = None,
    ) -> np.ndarray:
        """Draw each prediction in its band, with any measured curve over it, shaded where it is `outside`.

        Args:
            observed: {observed_curve}
            ax: {panel_axes}
            level: {level}
            plane: {plane}

        Returns:
            An array of axes.
        """
        from ..plots.layout import show

        return show(prediction_panels(self, observed, level, plane), ax)


def prediction_panels(prediction: Prediction, observed: Any, level: float, plane: Any = None) -> PanelRows:
    values = None if observed is None else observed_curves(observed, prediction, prediction._prepare)
    return norm_panels(prediction, values, level, plane)


def stack_frames(name: str, frames: Mapping[Any, pd.DataFrame]) -> pd.DataFrame:
    """Join tables, with each one's key in a first column."""
    table = pd.concat(frames.values(), ignore_index=True)
    keys = [key for key, frame in frames.items() for _ in range(len(frame))]
    table = table.rename(columns={name: f"{name}_position"})
    table.insert(0, name, keys)
    table.attrs.clear()
    return table


class LevelCurves(Mapping[Any, PosteriorCurve]):
    """A mapping from each level of a factor to its `PosteriorCurve`, which is made when it is looked up."""

    def __init__(
        self, kind: str, group: str, levels: Sequence[Any], curve: Callable[[int], PosteriorCurve]
    ) -> None:
        self._kind = kind
        self._group = group
        self._curve = curve
        self._levels = {level: number for number, level in enumerate(levels)}

    def __repr__(self) -> str:
        return f"<{self._kind} of {len(self):,} levels of {self._group}>"

    def __reduce__(self) -> tuple[Any, ...]:
        return LevelCurves, (self._kind, self._group, list(self), list(self.values()).__getitem__)

    def __len__(self) -> int:
        return len(self._levels)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._levels)

    def __getitem__(self, name: Any) -> PosteriorCurve:
        if name not in self._levels:
            hint = suggestion(str(name), list(map(str, self._levels)))
            raise UnknownLevel(f"{self._group} has no level {name!r}. {hint}")
        return self._curve(self._levels[name])


class UnknownLevel(InputError, KeyError):
    """Also a KeyError, so that ``in`` and ``get`` work on the mapping."""

    __str__ = InputError.__str__
