"""The whole model: response, fixed effects, blocks and prior, cut into tiles."""

import copy
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from wavefmm_formulas import FixedDesign

from ..data.domain import Domain
from ..data.lazy import Rows
from ..errors import InputError
from ..priors.base import Prior
from ..transforms.base import Transform
from .blocks import Block
from .chain import Tile
from .effects import InternalDesign, centre_design
from .general import GeneralPlan
from .pooled import PooledPlan, plan_pooled
from .response import Response

_LARGEST_GROUP = 256


@dataclass(frozen=True, eq=False)
class Tiles:
    """All that sampling needs of a graph. With its coefficients on disk, it is small enough to send."""

    plan: PooledPlan | GeneralPlan
    prior: Prior
    coefficients: Any
    smooth: np.ndarray
    sizes: list[np.ndarray]
    starts: np.ndarray

    @property
    def tile_count(self) -> int:
        return len(self.sizes)

    def prepare(self, number: int) -> Tile:
        """Return a tile ready to sample."""
        columns = slice(self.starts[number], self.starts[number + 1])
        data = np.ascontiguousarray(self.coefficients[:, columns])  # sums round by the layout in memory
        return Tile(self.plan, self.prior, data, self.sizes[number], self.smooth[columns])


class Graph:
    """``blocks`` holds the residuals, then each random term. ``tiles`` lists each tile's group sizes."""

    def __init__(
        self,
        values: Rows,
        domain: Domain,
        fixed: FixedDesign,
        blocks: list[Block],
        transform: Transform,
        prior: Prior,
    ) -> None:
        self.fixed, self.blocks, self.prior = fixed, blocks, prior
        self.design = centre_design(fixed)
        self.response = Response(values, domain, transform, self.design.constant is not None)
        gaps = self.response.gaps
        self.coupled = gaps is not None or any(block.estimates_correlation for block in blocks)
        #: Otherwise they are Gaussian given what is stored, and are drawn on request.
        self.stores_random_effects = self.coupled or any(block.likelihood.heavy_tailed for block in blocks)
        self._check_terms_vary()
        width = self.response.transform.size if self.coupled else self.plan.tile_width
        self.tiles = _pack(list(self.response.transform.groups.values()), width)

    @classmethod
    def restored(
        cls,
        response: Response,
        fixed: FixedDesign,
        design: InternalDesign,
        blocks: list[Block],
        prior: Prior,
        tiles: list[np.ndarray],
        coupled: bool,
        stores_random_effects: bool,
    ) -> "Graph":
        """The graph of a saved fit, whose centring and tiles stay as they were."""
        graph = cls.__new__(cls)
        graph.response, graph.fixed, graph.design, graph.blocks = response, fixed, design, blocks
        graph.prior, graph.tiles = prior, tiles
        graph.coupled, graph.stores_random_effects = coupled, stores_random_effects
        return graph

    @cached_property
    def plan(self) -> PooledPlan | GeneralPlan:
        matrix, gaps = self.design.matrix, self.response.gaps
        pooled = None if gaps else plan_pooled(matrix, self.blocks)
        return pooled or GeneralPlan(matrix, self.blocks, gaps, self.stores_random_effects)

    @cached_property
    def tile_starts(self) -> np.ndarray:
        return np.append(0, np.cumsum([sizes.sum() for sizes in self.tiles]))

    @property
    def tile_count(self) -> int:
        return len(self.tiles)

    def problem(self, coefficients: Any) -> Tiles:
        """Return the tiles, which read the response's coefficients from this array."""
        smooth = self.response.transform.smooth
        return Tiles(self.plan, self.prior, coefficients, smooth, self.tiles, self.tile_starts)

    def with_data(self, values: Any, coefficients: Any) -> "Graph":
        """The same graph, with its curves and coefficients held elsewhere."""
        graph = copy.copy(self)
        graph.response = self.response.with_data(values, coefficients)
        return graph

    def _check_terms_vary(self) -> None:
        """Refuse a random term that the fixed effects already span, as the data say nothing of it."""
        basis = np.linalg.qr(self.design.matrix).Q
        for block in self.blocks[1:]:
            assert block.term is not None
            matrix = block.term.matrix
            if np.sum((matrix.T @ basis) ** 2) > (1 - 1e-9) * np.sum(matrix.data**2):
                raise InputError(
                    f"The fixed effects give each of the {block.rows} levels of {block.label} its own "
                    "curve, so its variance cannot be estimated. Drop the term, or the fixed effect."
                )

    def __str__(self) -> str:
        response, transform = self.response, self.response.transform
        gaps = f", {len(response.gaps.curve):,} values missing" if response.gaps else ""
        points = " x ".join(map(str, response.domain.shape))
        lines = [
            f"{len(response.values):,} curves of {points} points{gaps}",
            f"`- transform: {transform.description}",
            f"   `- {transform.size:,} coefficients in {sum(map(len, self.tiles))} groups",
            f"      |- fixed effects: {self.prior}",
            *(f"      |    {name}" for name in self.fixed.names),
            *(f"      |- {b.label}, {b.rows:,} levels: {b.likelihood}" for b in self.blocks[1:]),
            f"      `- residual: {self.blocks[0].likelihood}",
            f"sampler: {self.plan.description}; {self.tile_count} tile{'s' * (self.tile_count > 1)}",
        ]
        if self.coupled:
            lines.append("missing points or a correlation couple the coefficients, so work spreads by chain")
        return "\n".join(lines)


def _pack(groups: list[int], width: int) -> list[np.ndarray]:
    """Split large groups evenly, and pack whole groups into tiles of about ``width``."""
    tiles: list[list[int]] = [[]]
    for group in groups:
        pieces = -(-group // _LARGEST_GROUP)
        for size in (group // pieces + (piece < group % pieces) for piece in range(pieces)):
            if tiles[-1] and sum(tiles[-1]) + size > width:
                tiles.append([])
            tiles[-1].append(size)
    return [np.array(sizes) for sizes in tiles]
