"""The half of a dense fit that says how curves vary."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError, require_choice
from ..graph.graph import Graph
from ..graph.lookup import find_column, find_stratum
from ..inference.convergence import ess_bulk, rhat
from ..inference.curve import PosteriorCurve
from ..inference.value import tails
from . import variation
from .base import Fit, Quantities
from .draws import Draws
from .prediction import random_curves
from .random_effects import RandomEffects
from .states import Run


class VariationFit(Fit):
    """The methods of `DenseFit` that are about its random terms and residuals."""

    _graph: Graph
    _draws: Draws
    _run: Run
    _random: RandomEffects

    def variance(
        self, term: str = "residual", column: str | None = None, stratum: Any = None
    ) -> PosteriorCurve:
        """The variance along the curve, of the residuals or of a random term such as ``"rat"``.

        ``column`` picks a slope of the term, and ``stratum`` a level of the block's ``by``.
        """
        number, index = find_column(self._graph.blocks, term, column)
        place = find_stratum(self._graph.blocks[number], stratum)
        return variation.variance_curve(self._run, number, index, place)

    def variance_share(self, term: str = "residual") -> PosteriorCurve:
        """A term's share of the variance at each point, with slopes and strata averaged over the curves."""
        return variation.variance_share(self._run, term)

    def covariance(
        self,
        term: str = "residual",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        every: int = 1,
    ) -> np.ndarray:
        """The posterior mean covariance of a term between each pair of points.

        Args:
            column: As in `variance`; or a pair, for the covariance between an intercept and a slope.
            window: Only the points from ``(start, end)``; for an image, a box between two corners,
                whose points come in the order of ``ravel()``.
            every: Only one point in this many, along each axis.
        """
        return variation.surface(self._run, term, column, stratum, window, every, normalised=False)

    def correlation(
        self,
        term: str = "residual",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        every: int = 1,
    ) -> np.ndarray:
        """The correlation that `covariance` implies. It is NaN at a point that never varies."""
        return variation.surface(self._run, term, column, stratum, window, every, normalised=True)

    def correlation_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each sampled parameter of an AR1, Exponential or CompoundSymmetry structure."""
        rows = []
        for number, block in enumerate(self._graph.blocks):
            if block.whitening and block.estimates_correlation:
                draws = self._correlation_draws(number)
                limits = np.quantile(draws, tails(level))
                name = block.term.group if block.term else "residual"
                summary = draws.mean(), draws.std(), *limits, rhat(draws)[0], ess_bulk(draws)[0]
                rows.append((name, block.whitening.parameter, *summary))
        columns = ["term", "parameter", "mean", "sd", "lower", "upper", "rhat", "ess_bulk"]
        return pd.DataFrame(rows, columns=columns).set_index("term")

    def random_effects(self, term: str, column: str | None = None) -> Mapping[Any, PosteriorCurve]:
        """The curve of each level of a random term. ``column`` picks a slope."""
        number, index = find_column(self._graph.blocks, term, column)
        if not number:
            raise InputError("The residuals are not a random term. Use residuals().")
        return random_curves(self._random, number, index)

    def plot_variance(
        self, share: bool = False, ax: Any = None, level: float = 0.95, plane: Any = None
    ) -> Any:
        """Draw every variance function, or each term's ``share``, and return the axes."""
        from .figures import plot_together

        if share:
            terms = [block.term.group if block.term else "residual" for block in self._graph.blocks]
            curves = {term: self.variance_share(term) for term in terms}
        else:
            found = self._other_quantities()
            curves = {
                n.removeprefix("variance(")[:-1]: c for n, c, _ in found if isinstance(c, PosteriorCurve)
            }
        return plot_together(curves, "share of variance" if share else "variance", ax, level, plane)

    def plot_surface(
        self,
        term: str = "residual",
        kind: str = "correlation",
        column: Any = None,
        stratum: Any = None,
        window: Any = None,
        ax: Any = None,
    ) -> Any:
        """Draw a term's `correlation` or `covariance`, and return the axes."""
        from .figures import plot_surface

        require_choice("kind", kind, ["correlation", "covariance"])
        return plot_surface(self._run, term, kind, column, stratum, window, ax)

    def _variation(self) -> pd.DataFrame:
        return variation.variation_table(self._run)

    def _correlation_draws(self, number: int) -> np.ndarray:
        whitening = self._graph.blocks[number].whitening
        assert whitening is not None
        chains = [
            self._draws.shared(f"correlation.{number}", c, (slice(None), 0))
            for c in range(self.settings.chains)
        ]
        return whitening.reported(np.array([chains]))

    def _quick_look(self) -> dict[str, PosteriorCurve | np.ndarray]:
        correlations = {n: own for n, own, _ in self._other_quantities(True) if isinstance(own, np.ndarray)}
        return {**variation.rough_traces(self._run), **correlations}

    def _other_quantities_as_sampled(self) -> Quantities:
        return self._other_quantities(as_sampled=True)

    def _other_quantities(self, as_sampled: bool = False) -> Quantities:
        for number, block in enumerate(self._graph.blocks):
            for stratum, column in itertools.product(range(len(block.stratum_names)), range(block.dimension)):
                curve = variation.variance_curve(self._run, number, column, stratum, as_sampled)
                yield curve.label, curve, self._draws.average(f"acceptance.{number}")
            if block.whitening and block.estimates_correlation:
                name = f"{block.whitening.parameter}({block.term.group if block.term else 'residual'})"
                yield (
                    name,
                    self._correlation_draws(number),
                    self._draws.average(f"correlation_acceptance.{number}"),
                )
