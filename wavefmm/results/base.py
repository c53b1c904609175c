"""What every kind of fit can do, given a way to make its curves."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, FixedDesign

from ..data.domain import Domain
from ..engine.settings import Settings
from ..errors import ConvergenceWarning, InputError, require_count, require_fraction, warn
from ..inference.curve import PosteriorCurve
from . import diagnostics
from .contrasts import contrast_weights, effect_index
from .summary import Summary, effect_row

_SUMMARY_POINTS = 48


class Fit(ABC):
    """A fitted model. ``settings`` holds the sampler's settings, with the seed that repeats it."""

    def __init__(self, design: Design | None, fixed: FixedDesign, domain: Domain, settings: Settings) -> None:
        self._design, self._fixed, self._domain = design, fixed, domain
        self.settings = settings

    @abstractmethod
    def _combination(self, weights: np.ndarray, label: str) -> PosteriorCurve:
        """Return a weighted sum of the fixed effects."""

    @abstractmethod
    def _other_quantities(self) -> Iterator[tuple[str, PosteriorCurve | np.ndarray, float]]:
        """Yield (name, curve or (points, chain, draw) array, acceptance rate) for all but the effects."""

    @abstractmethod
    def _describe(self) -> list[str]:
        """Return the lines that say what was fitted to what."""

    def __repr__(self) -> str:
        return f"<wavefmm fit: {'; '.join(self._describe())}>"

    @property
    def effect_names(self) -> list[str]:
        """The fixed effects, as patsy names them."""
        return list(self._fixed.names)

    @property
    def grid(self) -> Any:
        """The positions of the points; for images, a tuple with an array for each axis."""
        return self._domain.grid

    def effect(self, name: str) -> PosteriorCurve:
        """The curve of one fixed effect."""
        index = effect_index(name, self._fixed.names, self._fixed.terms)
        return self._combination(np.eye(len(self._fixed.names))[index], self._fixed.names[index])

    def contrast(self, contrast: str | Mapping[str, float]) -> PosteriorCurve:
        """A weighted sum of effects, as text such as ``"a - 2 * b"`` or a dict of weights."""
        weights, constant = contrast_weights(contrast, self._fixed.names, self._fixed.terms)
        label = (
            contrast if isinstance(contrast, str) else " + ".join(f"{w:g} {n}" for n, w in contrast.items())
        )
        curve = self._combination(weights, label)
        curve = curve + constant if constant else curve
        curve.label = label
        return curve

    def mean_curve(self, /, **covariates: Any) -> PosteriorCurve:
        """The population curve. Unnamed factors are averaged evenly, and numbers held at their mean."""
        if self._design is None:
            raise InputError("A fit from arrays has no named covariates. Use contrast() with their weights.")
        named = ", ".join(f"{name}={value}" for name, value in covariates.items())
        return self._combination(self._design.average_row(covariates), f"mean({named})" if named else "mean")

    def diagnostics(self, points: int = 1024) -> pd.DataFrame:
        """R-hat, effective sample sizes and acceptance rates; warns if the chains fall short.

        Each row gives the worst of up to ``points`` evenly spaced grid points.
        """
        require_count("points", points, 1)
        effects = ((name, self.effect(name), np.nan) for name in self._fixed.names)
        rows = {}
        for source in (effects, self._other_quantities()):
            for name, values, acceptance in source:
                if isinstance(values, PosteriorCurve):
                    values = values._at_points(diagnostics.spaced_points(values, points))
                rows[name] = {**diagnostics.convergence_row(values), "acceptance": acceptance}
        table = pd.DataFrame.from_dict(rows, orient="index")
        if problem := self._advice(table):
            warn(problem, ConvergenceWarning)
        return table

    def summary(self, level: float = 0.95) -> Summary:
        """Each effect's size, how much of the grid its band flags, and whether the chains agree."""
        require_fraction("level", level)
        rows = {}
        for name in self._fixed.names:
            curve = self.effect(name)
            rows[name] = effect_row(curve, level)
            rows[name] |= diagnostics.convergence_row(
                curve._at_points(diagnostics.spaced_points(curve, _SUMMARY_POINTS))
            )
        table = pd.DataFrame.from_dict(rows, orient="index")
        run = self.settings
        header = *self._describe(), f"{run.chains} chains of {run.draws} draws, seed {run.seed}"
        notes = [f"share_nonzero is the share where the {100 * level:g}% simultaneous band leaves out zero."]
        notes += filter(None, [self._advice(table)])
        return Summary(header, table.drop(columns=["ess_bulk_median", "ess_tail"]), tuple(notes))

    def plot(
        self, effects: str | Sequence[str] | None = None, ax: Any = None, level: float = 0.95
    ) -> np.ndarray:
        """Draw effects (by default all), a panel each, and return the array of axes."""
        from ..plots.style import panels

        names = [effects] if isinstance(effects, str) else list(effects or self._fixed.names)
        names = [self.effect(name).label for name in names]
        axes = panels(len(names), ax)
        for name, panel in zip(names, axes, strict=True):
            self.effect(name).plot(panel, level=level).set_ylabel("effect")
        axes[0].legend(frameon=False, fontsize="small")
        return axes

    def _advice(self, table: pd.DataFrame) -> str | None:
        return diagnostics.advice(table, self._fixed.names, self.settings.warmup, self.settings.draws)

    def _warn_if_chains_disagree(self) -> None:
        curves = [self.effect(name) for name in self._fixed.names]
        if problem := diagnostics.gross_failure(curves, self.settings.warmup, self.settings.draws):
            warn(problem, ConvergenceWarning)
