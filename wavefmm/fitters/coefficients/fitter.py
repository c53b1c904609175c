"""A dense model with its draws, which stay in the coefficient space. Curves are rebuilt on request."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Design

from ...answers.loo import Loo
from ...answers.prediction import LevelCurves, Prediction
from ...data.left_side import with_offsets
from ...errors import InputError, MissingCodeError
from ...likelihoods.blocks import find_column, find_stratum, quantity_name
from ...likelihoods.weights import Weights
from ...posterior.curve import PosteriorCurve
from ...storage.distributions import component_name
from ...storage.records import TileDraws
from ...storage.values import Tree
from ...support.settings import Settings
from ..seam import Description, Fitter, Quantity
from .description import data_text, describe_dense
from .design.gaps import scarcity_note
from .posterior.cross_validation import complete_curves, curve_log_likelihood, leave_one_out
from .posterior.density import log_densities
from .posterior.draws import JOINT_EFFECTS, Draws
from .posterior.fitted import fitted_curves
from .posterior.new_curves import predict, random_curves
from .posterior.new_rows import new_curves, new_rows
from .posterior.outliers import Outliers, heavy_tail_note
from .posterior.random_effects import RandomEffects
from .posterior.shrinkage import unshrunken_curve, unshrunken_draws
from .posterior.states import Run
from .posterior.variance_guard import variance_note
from .posterior.variation import (
    contributions,
    covariance_curve,
    mean_surface,
    overall_variances,
    rough_traces,
    total_variance,
    variance_curve,
    variance_share,
)
from .sampler.graph import Graph
from .saved import dense_checksum, dense_tree


class CoefficientFitter(Fitter):
    kind = "dense"

    def __init__(
        self,
        graph: Graph,
        design: Design | None,
        rows: np.ndarray,
        settings: Settings,
        tiles: list[TileDraws],
    ) -> None:
        self.graph = graph
        self.design = design
        self.rows = rows
        self.settings = settings
        self.tiles = tiles
        self.fixed = graph.fixed
        self.domain = graph.response.domain
        self.to_user = graph.design.to_user
        self.terms = [block.term for block in graph.blocks if block.term]
        self.run = Run(graph, Draws(tiles, settings), settings)
        self.random = RandomEffects(self.run)
        self._scored: tuple[str, Outliers] | None = None
        #: The graph has each curve less its offset.
        self.offsets = design.offsets if design else None

    def describe(self) -> Description:
        return describe_dense(self.graph, self.design)

    def headline(self, lasting: bool = False) -> tuple[str, str, str]:
        formula, data, basis = super().headline()
        brief = (
            f"{' x '.join(map(str, self.domain.shape))} points{', unwrapped' if self.domain.turns else ''}"
        )
        return formula, data_text(self.graph, brief) if lasting else data, basis

    def saved_form(self) -> Tree:
        return dense_tree(self.graph, self.design, self.rows)

    def checksum(self) -> str:
        return dense_checksum(self.graph)

    def combination(self, weights: np.ndarray, label: str, record: str = JOINT_EFFECTS) -> PosteriorCurve:
        internal = weights @ self.graph.design.to_user
        share = self.run.constant_share(weights)

        def source(chain: int, rows: slice) -> np.ndarray:
            coefficients = self.run.draws.combination(internal, chain, rows, record)
            return self.run.where_identified(self.graph.response.to_curves(coefficients, share), internal)

        dependence = self.run.dependence
        freedom = dependence.freedom(internal) if dependence else np.inf
        return self.run.curve(source, label, freedom, (record, *weights))

    def effect(self, index: int, as_sampled: bool = False) -> PosteriorCurve:
        weights = np.eye(len(self.fixed.names))[index]
        label = self.fixed.names[index]
        return self.combination(weights, label, "effects" if as_sampled else JOINT_EFFECTS)

    def unshrunken_draws(self, weights: np.ndarray) -> PosteriorCurve | None:
        return unshrunken_draws(self.run, weights)

    def unshrunken(self, weights: np.ndarray) -> np.ndarray:
        return unshrunken_curve(self.run, weights)

    def given_weights(self) -> np.ndarray | None:
        given = self.graph.blocks[0].likelihood.correlation
        return given.values(self.design.table) if self.design and isinstance(given, Weights) else None

    @property
    def shrinks(self) -> bool:
        return component_name(self.graph.prior) != "Flat"

    def quantities(self, as_sampled: bool = False) -> Iterator[Quantity]:
        draws = self.run.draws
        chains = range(self.settings.chains)
        for number, block in enumerate(self.graph.blocks):
            for stratum, column in np.ndindex(len(block.stratum_names), block.dimension):
                curve = variance_curve(self.run, number, column, stratum, as_sampled)
                name = quantity_name(block, column, stratum)
                yield Quantity("variance", name, curve, draws.average(f"acceptance.{number}"))
            if block.whitening and (parameter := block.whitening.parameter):
                values = np.array(
                    [[draws.shared(f"correlation.{number}", c, (slice(None), 0)) for c in chains]]
                )
                rate = draws.average(f"correlation_acceptance.{number}")
                yield Quantity(parameter, block.source, block.whitening.reported(values), rate)

    def quick_look(self) -> dict[str, PosteriorCurve | np.ndarray]:
        return super().quick_look() | rough_traces(self.run)

    def variation(self) -> pd.Series:
        return overall_variances(self.run)

    def variance(self, term: str, column: str | None, stratum: Any) -> PosteriorCurve:
        number, index = find_column(self.graph.blocks, term, column)
        return variance_curve(self.run, number, index, find_stratum(self.graph.blocks[number], stratum))

    def variance_share(self, term: str) -> PosteriorCurve:
        return variance_share(self.run, term)

    def total_variance(self) -> PosteriorCurve:
        return total_variance(self.run)

    def covariance_with(
        self, weights: np.ndarray, term: str, column: str | None, stratum: Any
    ) -> PosteriorCurve:
        number, index = find_column(self.graph.blocks, term, column)
        return covariance_curve(
            self.run, number, index, find_stratum(self.graph.blocks[number], stratum), weights
        )

    def surface(
        self, term: str, column: Any, stratum: Any, points: np.ndarray, normalised: bool
    ) -> np.ndarray:
        return mean_surface(self.run, term, column, stratum, points, normalised)

    def random_effects(self, term: str, column: str | None) -> LevelCurves:
        return random_curves(self.random, *find_column(self.graph.blocks, term, column))

    def observed(self) -> np.ndarray:
        self.run.require_room(2, "Holding the curves")
        return with_offsets(np.asarray(self.graph.response.values), self.offsets)

    def fitted(self, random: bool) -> np.ndarray:
        return with_offsets(fitted_curves(self.run, random), self.offsets)

    def scores(self, term: str) -> Outliers:
        if self._scored is None or self._scored[0] != term:  # a table and its plot share the work
            self._scored = term, Outliers(self.random, self.rows, term)
        return self._scored[1]

    def outliers(self, term: str, level: float) -> pd.DataFrame:
        return self.scores(term).table(level)

    def predict(self, new: Any, residual: bool, observed: Any) -> Prediction:
        if observed is not None:
            raise InputError(
                "observed= is for sparse fits. Fit the new curves with the others, then predict."
            )
        return predict(self.random, new_rows(self.graph, self.design, new, residual))

    def log_density(self, new: Any, curve: Any, grid: Any) -> np.ndarray:
        values, table = new_curves(self.design, self.domain, new, curve, grid)
        return log_densities(self.random, new_rows(self.graph, self.design, table, True), values)

    def loo(self, by: str | None, draws: int | None) -> Loo:
        return leave_one_out(self.run, self.rows, "coefficient" if by is None else by, draws)

    def log_likelihood(self) -> tuple[Any, np.ndarray]:
        scored = complete_curves(self.run)
        values = curve_log_likelihood(self.run, self.run.spans())[:, scored] if scored.any() else np.empty(0)
        return self.rows[scored], values

    def plot_means(
        self, means: Mapping[str, PosteriorCurve], groups: Any, ax: Any, level: float, plane: Any
    ) -> Any:
        from ...answers.figures import plot_together
        from ...plots.lines import MOST_CURVES

        values = self.graph.response.values
        shown = []
        most = max(3, MOST_CURVES // len(means))
        are_curves = len(self.domain.of_channel().shape) == 1
        for code in range(len(means) if groups is not None and are_curves else 0):
            rows = np.flatnonzero(groups == code).tolist()  # read no more than are drawn
            rows = rows[:: -(-len(rows) // most)]
            offsets = None if self.offsets is None else self.offsets[rows]
            shown.append(with_offsets(np.array([values[row] for row in rows]), offsets))
        return plot_together(
            means, self.design.formula.modelled if self.design else "Y", ax, level, plane, shown
        )

    def plot_outliers(self, term: str, ax: Any, plane: Any) -> np.ndarray:
        from ...plots.scores import draw_outliers

        table = (found := self.scores(term)).table(0.95)
        return draw_outliers(
            ax, self.domain, table, found.threshold(table["score"].to_numpy()), *found.local(), plane
        )

    def notes(self) -> list[str]:
        notes = [
            scarcity_note(self.graph.response.gaps, self.domain, len(self.rows)),
            heavy_tail_note(self.run),
        ]
        with suppress(MissingCodeError):  # the summary says so itself
            notes.append(variance_note(self.run, np.sum(contributions(self.run), axis=0)))
        return list(filter(None, notes))
