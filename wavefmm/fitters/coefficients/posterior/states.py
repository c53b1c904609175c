"""The sampler's whole state at each draw, for the work that needs more than one curve."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ....dependence.noise import Dependence
from ....likelihoods.gaussian import Gaussian
from ....posterior.curve import PosteriorCurve, stream_of
from ....posterior.stream import Source
from ....support.limits import crowds_memory, require_memory
from ....support.settings import Settings
from ..design.gaps import imputation
from ..sampler.compaction import LATENT
from ..sampler.equations import random_design
from ..sampler.general import GeneralPlan
from ..sampler.graph import Graph
from .cells import DesignCells, cells_of
from .draws import Draws

_BATCH_VALUES = 2_000_000
_REMEMBERED_POINTS = 1_000_000
ALL = slice(None)

#: Some draws of one chain.
Span = tuple[int, slice]


@dataclass(frozen=True, eq=False)
class State:
    """One draw at some sampled coefficients, in the sampler's units. Lists have an entry a block.

    ``random`` leaves out the residuals, and is None unless it was stored and asked for.
    """

    chain: int
    draw: int
    effects: np.ndarray
    covariances: list[np.ndarray]
    parameters: list[dict[str, np.ndarray]]
    correlations: list[float]
    random: list[np.ndarray] | None


@dataclass(frozen=True, eq=False)
class Run:
    """A model with its draws. ``remembered`` keeps small results that take a pass over the draws."""

    graph: Graph
    draws: Draws
    settings: Settings
    remembered: dict[Any, Any] = field(default_factory=dict)

    @cached_property
    def dependence(self) -> Dependence | None:
        return (
            Dependence(self.graph.blocks, self.draws.joints, self.settings) if self.graph.dependence else None
        )

    @cached_property
    def random_design(self) -> sparse.csr_array:
        return random_design(self.graph.blocks[1:], self.graph.blocks[0].rows)

    @cached_property
    def conditional_plan(self) -> GeneralPlan:
        """The equations that give Gaussian random effects, whichever way the model was sampled."""
        blocks = [replace(block, likelihood=Gaussian()) for block in self.graph.blocks]
        return GeneralPlan(self.graph.design.matrix, blocks, None, True)

    @cached_property
    def cells(self) -> DesignCells:
        return cells_of(self.graph.design.matrix, self.random_design, self.graph.blocks[0].strata)

    def fitted(self, effects: np.ndarray, random: list[np.ndarray] | None) -> np.ndarray:
        """Return each curve's `DesignCells.fitted`."""
        return np.asarray(self.cells.fitted(effects, random)[self.cells.of])

    def curve(
        self, source: Source, label: str, freedom: float = np.inf, key: Hashable = None
    ) -> PosteriorCurve:
        """Curves with one ``key`` share their statistics. Their source is reentrant."""
        domain = self.graph.response.domain
        curve = PosteriorCurve(source, (self.settings.chains, self.settings.draws), domain, label, freedom)
        if key is not None:
            recent = self.remembered.setdefault("statistics", {})
            stream_of(curve).known = recent[key] = recent.pop(key, {})
            stream_of(curve).reentrant = self.draws.in_memory
            for oldest in list(recent)[
                : -max(2, _REMEMBERED_POINTS // (domain.size + self.count(self.spans())))
            ]:
                recent.pop(oldest, None)
        return curve

    def require_room(self, copies: float, work: str) -> None:
        """Refuse ``work`` that cannot stream, if this many arrays the size of the data would not fit."""
        response = self.graph.response
        size = 8 * copies * max(response.values.size, response.coefficients.size)
        if crowds_memory(size):
            remedy = (
                "Unlike summary(), bands and regions, it cannot stream from disk. Open the fit on a larger "
                "machine, or fit a part of the grid."
            )
            require_memory(size, work, remedy)

    def where_identified(self, curves: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Put NaN where the data say nothing of this sum of the sampler's effects."""
        if self.graph.response.gaps and self.graph.marks_unidentified:
            curves[:, self.graph.unidentified_points.points(weights).reshape(curves.shape[1:])] = np.nan
        return curves

    def constant_share(self, weights: np.ndarray) -> float:
        """The share of a constant curve that a sum of effects holds: 1 for a mean, 0 for a difference."""
        constant = self.graph.design.constant
        return 0.0 if constant is None else float(weights @ constant)

    def spans(self, most: int | None = None) -> list[Span]:
        """Pick evenly spaced draws: at most ``most`` in all, but one at least from each chain."""
        each = self.settings.draws if most is None else max(1, most // self.settings.chains)
        rows = slice(0, self.settings.draws, -(-self.settings.draws // each))
        return [(chain, rows) for chain in range(self.settings.chains)]

    def whole_spans(self, most: int | None = None) -> list[Span]:
        """As `spans`, but no closer than the draws that were kept with their latent parts."""
        return [(c, slice(0, rows.stop, max(rows.step, self.draws.every))) for c, rows in self.spans(most)]

    def count(self, spans: list[Span]) -> int:
        return sum(len(range(self.settings.draws)[rows]) for _, rows in spans)

    def batches(self, spans: list[Span], values: int) -> Iterator[Span]:
        """Cut spans into batches that are small in memory, at this many values a draw."""
        size = max(1, _BATCH_VALUES // values)
        for chain, rows in spans:
            picked = range(self.settings.draws)[rows]
            for first in range(0, len(picked), size):
                batch = picked[first : first + size]
                yield chain, slice(batch.start, batch[-1] + 1, batch.step)

    def mean(self, name: str, values: int, index: tuple[int, ...] = ()) -> np.ndarray:
        """Return the mean of a record that has this many ``values`` at each coefficient."""
        spans = self.whole_spans() if name.startswith(LATENT) else self.spans()
        batches = self.batches(spans, values * int(self.draws.starts[-1]))
        total = sum(self.draws.read(name, chain, (rows, *index)).sum(axis=0) for chain, rows in batches)
        return np.asarray(total / self.count(spans))

    def states(
        self, spans: list[Span], part: slice = ALL, random: bool = True, effects: str = "effects"
    ) -> Iterator[State]:
        """Yield each draw at the coefficients ``draws.live[part]``, with this record for its ``effects``."""
        blocks = self.graph.blocks
        draws = self.draws
        origin = draws.origin[:, draws.live[part]]
        stored = range(1, len(blocks)) if random and self.graph.stores_random_effects else None
        values = len(origin) + sum(len(b.stratum_names) * b.dimension**2 for b in blocks)
        values += sum(blocks[n].rows * blocks[n].dimension for n in stored or ())
        every = draws.every if random else 1  # a state is whole only where its latent parts were kept
        records = [draws.parameter_records(n) for n in range(len(blocks))]
        for chain, rows in self.batches(spans, values * origin.shape[1]):
            names = [effects, *(f"covariance.{n}" for n in range(len(blocks)))]
            names += [f"random.{n}" for n in stored or ()] + [
                key for record in records for key in record.values()
            ]
            paired = np.arange(self.settings.draws)[rows] // every * every if every > 1 else rows
            read = {name: draws.read_live(name, chain, (paired,), part) for name in names}
            correlations = np.zeros((len(read[effects]), len(blocks)))
            for n, block in enumerate(blocks):
                if block.estimates_correlation:
                    correlations[:, n] = draws.shared(f"correlation.{n}", chain, (paired, 0))
            for i, draw in enumerate(range(self.settings.draws)[rows]):
                yield State(
                    chain,
                    draw,
                    read[effects][i] + origin,
                    [read[f"covariance.{n}"][i] for n in range(len(blocks))],
                    [{name: read[key][i] for name, key in record.items()} for record in records],
                    correlations[i].tolist(),
                    None if stored is None else [read[f"random.{n}"][i] for n in stored],
                )

    def imputation(self, shifts: np.ndarray) -> sparse.csr_array:
        """Return what these values of the "imputed" record add to the (curves, coefficients) data."""
        gaps = self.graph.response.gaps
        assert gaps is not None
        return imputation(gaps, shifts, self.graph.blocks[0].rows)

    def coefficients(self, part: slice = ALL) -> np.ndarray:
        """The data's (curves, coefficients) at ``draws.live[part]``."""
        return np.ascontiguousarray(self.graph.response.coefficients[:, self.draws.live[part]])

    def data(self, state: State, data: np.ndarray, part: slice = ALL) -> np.ndarray:
        """Complete ``data``, the coefficients ``draws.live[part]``, with a draw's missing points."""
        if self.graph.sampled_gaps is None:
            return data
        change = self.imputation(self.draws.shared("imputed", state.chain, (state.draw,)))
        return np.asarray(data + change[:, self.draws.live[part]].toarray())
