"""The fit of curves on a shared grid."""

import itertools
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Design

from ..engine.protocols import TileDraws
from ..engine.settings import Settings
from ..errors import InputError
from ..graph.graph import Graph
from ..graph.lookup import find_column, find_stratum, quantity_name
from ..inference.convergence import ess_bulk, rhat
from ..inference.curve import PosteriorCurve
from .base import Fit
from .draws import Draws
from .states import Run


class DenseFit(Fit):
    """Draws stay in the coefficient space; curves are rebuilt from them on request.

    ``rows`` gives the position in the user's data of each curve that was fitted.
    """

    def __init__(
        self,
        graph: Graph,
        design: Design | None,
        rows: np.ndarray,
        settings: Settings,
        tiles: list[TileDraws],
    ) -> None:
        super().__init__(design, graph.fixed, graph.response.domain, settings)
        self._graph, self._draws = graph, Draws(tiles)
        self._run = Run(graph, self._draws, settings)
        self.rows = rows

    def variance(
        self, term: str = "residual", column: str | None = None, stratum: Any = None
    ) -> PosteriorCurve:
        """The variance along the curve, of the residuals or of a random term such as ``"rat"``.

        ``column`` picks a slope of the term, and ``stratum`` a level of the block's ``by``.
        """
        number, index = find_column(self._graph.blocks, term, column)
        return self._variance(number, index, find_stratum(self._graph.blocks[number], stratum))

    def correlation_parameters(self, level: float = 0.95) -> pd.DataFrame:
        """A row for each sampled parameter of an AR1, Exponential or CompoundSymmetry structure."""
        rows = []
        for number, block in enumerate(self._graph.blocks):
            if block.whitening and block.estimates_correlation:
                draws = self._correlation_draws(number)
                limits = np.quantile(draws, [(1 - level) / 2, (1 + level) / 2])
                name = block.term.group if block.term else "residual"
                summary = draws.mean(), draws.std(), *limits, rhat(draws)[0], ess_bulk(draws)[0]
                rows.append((name, block.whitening.parameter, *summary))
        columns = ["term", "parameter", "mean", "sd", "lower", "upper", "rhat", "ess_bulk"]
        return pd.DataFrame(rows, columns=columns).set_index("term")

    def imputed(self, curve: int) -> PosteriorCurve:
        """The curve at this position of the data, with its missing points drawn from their posterior."""
        if isinstance(curve, bool) or curve not in self.rows:
            raise InputError(f"Row {curve!r} of the data was not fitted. fit.rows lists those that were.")
        response, row = self._graph.response, int(np.searchsorted(self.rows, curve))
        observed = np.array(response.values[row], dtype=float).ravel()
        observed[response.pinned] = response.pinned_values

        def source(chain: int, rows: slice) -> np.ndarray:
            curves = np.tile(observed, (len(range(self.settings.draws)[rows]), 1))
            if response.gaps:
                own = slice(*np.searchsorted(response.gaps.curve, [row, row + 1]))
                shifts = np.asarray(self._draws.tiles[0].chains[chain]["imputed"][rows, own], dtype=float)
                curves[:, response.gaps.point[own]] = response.first_guess[own] + response.unit * shifts
            return curves.reshape(-1, *self._domain.shape)

        return self._curve(source, f"curve {curve}")

    def _curve(self, source: Callable[[int, slice], np.ndarray], label: str) -> PosteriorCurve:
        return PosteriorCurve(source, (self.settings.chains, self.settings.draws), self._domain, label)

    def _combination(self, weights: np.ndarray, label: str) -> PosteriorCurve:
        design, response = self._graph.design, self._graph.response
        internal = weights @ design.to_user
        # The share of a constant curve that this sum holds: 1 for a mean, 0 for a difference.
        share = 0.0 if design.constant is None else float(weights @ design.constant)

        def source(chain: int, rows: slice) -> np.ndarray:
            return response.to_curves(self._draws.combination(internal, chain, rows), share)

        return self._curve(source, label)

    def _coefficient_variances(
        self, number: int, column: int, stratum: int, chain: int, rows: slice
    ) -> np.ndarray:
        """Return (draws, coefficients) variances of one column of a block, in the data's units."""
        block = self._graph.blocks[number]
        variances = self._draws.read(f"covariance.{number}", chain, (rows, stratum, column, column))
        factor = block.likelihood.variance_factor(self._draws.parameters(number, chain, rows))
        return np.asarray(variances * factor * (self._graph.response.unit / block.column_scale[column]) ** 2)

    def _variance(self, number: int, column: int, stratum: int) -> PosteriorCurve:
        response = self._graph.response

        def source(chain: int, rows: slice) -> np.ndarray:
            curves = response.transform.variance(
                self._coefficient_variances(number, column, stratum, chain, rows)
            )
            curves[:, response.pinned.reshape(self._domain.shape)] = 0
            return curves

        return self._curve(source, f"variance({quantity_name(self._graph.blocks[number], column, stratum)})")

    def _correlation_draws(self, number: int) -> np.ndarray:
        whitening = self._graph.blocks[number].whitening
        assert whitening is not None
        chains = [chain[f"correlation.{number}"][:, 0] for chain in self._draws.tiles[0].chains]
        return whitening.reported(np.array([chains], dtype=float))

    def _other_quantities(self) -> Iterator[tuple[str, PosteriorCurve | np.ndarray, float]]:
        for number, block in enumerate(self._graph.blocks):
            for stratum, column in itertools.product(range(len(block.stratum_names)), range(block.dimension)):
                curve = self._variance(number, column, stratum)
                yield curve.label, curve, self._draws.average(f"acceptance.{number}")
            if block.whitening and block.estimates_correlation:
                name = f"{block.whitening.parameter}({block.term.group if block.term else 'residual'})"
                yield (
                    name,
                    self._correlation_draws(number),
                    self._draws.average(f"correlation_acceptance.{number}"),
                )

    def _describe(self) -> list[str]:
        graph = self._graph
        sizes = [f"{len(self.rows):,} curves of {' x '.join(map(str, self._domain.shape))} points"]
        sizes += dict.fromkeys(f"{b.rows:,} levels of {b.term.group}" for b in graph.blocks if b.term)
        parts = (
            graph.response.transform.description,
            type(graph.blocks[0].likelihood).__name__,
            str(graph.prior),
        )
        return [
            self._design.formula.text if self._design else "Y = XB + ZU + E",
            ", ".join(sizes),
            ", ".join(parts),
        ]
