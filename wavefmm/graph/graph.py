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
from .identification import Blind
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
    groups: dict[str, int]
    dimensions: int

    @property
    def tile_count(self) -> int:
        return len(self.sizes)

    def data(self, number: int) -> np.ndarray:
        """Return a tile's (curves, coefficients). Sums round by the layout in memory, so it is fixed."""
        return np.ascontiguousarray(self.coefficients[:, self.starts[number] : self.starts[number + 1]])

    def prepare(self, number: int) -> Tile:
        """Return a tile ready to sample."""
        smooth = self.smooth[self.starts[number] : self.starts[number + 1]]
        sizes, ends = self.sizes[number], np.cumsum(list(self.groups.values()))
        names = np.array(list(self.groups))[np.searchsorted(ends, self.starts[number] + np.cumsum(sizes))]
        return Tile(self.plan, self.prior, self.data(number), sizes, smooth, names, self.dimensions)


class Graph:
    """``blocks`` holds the residuals, then each random term. ``tiles`` lists each tile's group sizes.

    With ``dependence``, the tiles are joined after they are sampled.
    """

    def __init__(
        self,
        values: Rows,
        domain: Domain,
        fixed: FixedDesign,
        blocks: list[Block],
        transform: Transform,
        prior: Prior,
        dependence: bool,
    ) -> None:
        if not isinstance(dependence, bool | np.bool_):
            raise InputError(
                f"dependence= is True, or False for independent coefficients, not {dependence!r}."
            )
        self.fixed, self.blocks, self.prior, self.dependence = fixed, blocks, prior, bool(dependence)
        self.design = centre_design(fixed)
        self.response = Response(values, domain, transform, self.design.constant is not None)
        gaps = self.response.gaps
        self.coupled = gaps is not None or any(block.estimates_correlation for block in blocks)
        #: Otherwise they are Gaussian given what is stored, and are drawn on request.
        self.stores_random_effects = self.coupled or any(block.likelihood.heavy_tailed for block in blocks)
        #: Fits of the first release gave numbers there, and keep them.
        self.marks_unidentified = True
        self._check_terms_vary()
        groups = self.response.transform.groups
        smooth = self.response.transform.smooth[np.cumsum(list(groups.values())) - 1]
        prior._check_groups(dict(zip(groups, smooth.tolist(), strict=True)))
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
        dependence: bool,
        marks_unidentified: bool,
    ) -> "Graph":
        """The graph of a saved fit, whose centring and tiles stay as they were."""
        graph = cls.__new__(cls)
        graph.response, graph.fixed, graph.design, graph.blocks = response, fixed, design, blocks
        graph.prior, graph.tiles, graph.dependence = prior, tiles, dependence
        graph.coupled, graph.stores_random_effects = coupled, stores_random_effects
        graph.marks_unidentified = marks_unidentified
        return graph

    @cached_property
    def blind(self) -> Blind:
        return Blind(self.design.matrix, self.response.gaps, self.response.domain.size)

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
        smooth, groups = self.response.transform.smooth, self.response.transform.groups
        dimensions = sum(length > 1 for length in self.response.domain.shape)
        return Tiles(
            self.plan, self.prior, coefficients, smooth, self.tiles, self.tile_starts, groups, dimensions
        )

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
        dependence = "correlated as in the data" if self.dependence else "taken as independent"
        lines = [
            f"{len(response.values):,} curves of {response.domain.description}{gaps}",
            f"`- transform: {transform.description}",
            f"   `- {transform.size:,} coefficients in {sum(map(len, self.tiles))} groups, {dependence}",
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
