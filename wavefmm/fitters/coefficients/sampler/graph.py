"""The whole model: response, fixed effects, blocks and prior, cut into tiles."""

import copy
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from wavefmm_formulas import FixedDesign

from ....data.centring import InternalDesign, centre_design
from ....data.domain import Domain
from ....data.lazy import Rows
from ....errors import InputError
from ....likelihoods.blocks import Block
from ....priors.base import Prior, require_suited
from ....priors.places import Layout, layout_of
from ....support.cores import one_blas_thread
from ....support.words import counted
from ....transforms.base import BoundTransform, Transform
from ....transforms.channels import channel_parts
from ...smooths import Smooth
from ..design.channels import prepare_channels
from ..design.completion import Completion, completed
from ..design.gaps import Gaps, UnidentifiedPoints
from ..design.preparation import prepare_response
from ..design.response import Response
from .absorbed import plan_absorbed
from .compaction import Compaction, is_collinear
from .general import GeneralPlan
from .pooled import plan_pooled
from .tile import DenseTile, Plan

_LARGEST_GROUP = 256


@dataclass(frozen=True, eq=False)
class Tiles:
    """All that sampling needs of a graph. With its coefficients on disk, it is small enough to send."""

    plan: Plan
    prior: Prior
    coefficients: Any
    layout: Layout
    sizes: list[np.ndarray]
    starts: np.ndarray
    compaction: Compaction

    @property
    def tile_count(self) -> int:
        return len(self.sizes)

    def data(self, number: int) -> np.ndarray:
        """Return a tile's (curves, coefficients). Sums round by the layout in memory, so it is fixed."""
        return np.ascontiguousarray(self.coefficients[:, self.starts[number] : self.starts[number + 1]])

    def prepare(self, number: int) -> DenseTile:
        """Return a tile ready to sample."""
        return DenseTile(
            self.plan,
            self.prior,
            self.data(number),
            self.sizes[number],
            self.layout,
            self.starts[number],
            self.compaction,
        )


@dataclass(eq=False, repr=False)
class Graph:
    """``blocks`` holds the residuals, then each random term.

    With ``dependence``, the tiles are joined after they are sampled.
    """

    response: Response
    fixed: FixedDesign
    design: InternalDesign
    blocks: list[Block]
    prior: Prior
    coupled: bool
    #: Otherwise they are Gaussian given what is stored, and are drawn on request.
    stores_random_effects: bool
    dependence: bool
    #: Fits of the first release gave numbers there, and keep them.
    marks_unidentified: bool = True
    #: Each with its covariate. Their columns are the last of ``fixed``.
    smooths: Sequence[tuple[Smooth, np.ndarray]] = ()
    #: If the missing points were imputed beforehand.
    completion: Completion | None = None

    @property
    def sampled_gaps(self) -> Gaps | None:
        """The missing points that the chains themselves impute, as they do with independent coefficients."""
        return None if self.completion else self.response.gaps

    @cached_property
    def plain(self) -> FixedDesign:
        """X without the columns of the smooths."""
        if not self.smooths:
            return self.fixed
        count = len(self.fixed.names) - sum(smooth.width for smooth, _ in self.smooths)
        return replace(self.fixed, matrix=self.fixed.matrix[:, :count], names=self.fixed.names[:count])

    @cached_property
    def unidentified_points(self) -> UnidentifiedPoints:
        return UnidentifiedPoints(self.design.matrix, self.response.gaps, self.response.domain.size)

    @cached_property
    def plan(self) -> Plan:
        matrix = self.design.matrix
        gaps = self.sampled_gaps
        pooled = None if gaps else plan_pooled(matrix, self.blocks) or plan_absorbed(matrix, self.blocks)
        return pooled or GeneralPlan(matrix, self.blocks, gaps, self.stores_random_effects)

    @cached_property
    def compaction(self) -> Compaction:
        each = len(self.fixed.names) + sum(len(b.stratum_names) * b.dimension**2 for b in self.blocks)
        each += sum(b.rows * b.dimension for b in self.blocks[1:]) * self.stores_random_effects
        values = each * self.response.transform.size + (len(gaps.curve) if (gaps := self.sampled_gaps) else 0)
        return Compaction(values, self.dependence, is_collinear(self.design.matrix))

    @cached_property
    def tiles(self) -> list[np.ndarray]:
        """The sizes of the groups in each tile."""
        transform = self.response.transform
        if self.prior.whole_curve:
            return [np.array(list(part.groups.values())) for part in channel_parts(transform)]
        if self.coupled:
            return _pack(list(transform.groups.values()), transform.size)
        return cut_into_tiles(transform, self.plan.tile_width)

    def use_tiles(self, tiles: list[np.ndarray]) -> None:
        """Take these in place of the tiles that suit the sampler."""
        self.tiles = tiles

    @property
    def tile_starts(self) -> np.ndarray:
        return np.append(0, np.cumsum([sizes.sum() for sizes in self.tiles]))

    @property
    def tile_count(self) -> int:
        return len(self.tiles)

    def problem(self, coefficients: Any) -> Tiles:
        """Return the tiles, which read the response's coefficients from this array."""
        layout = layout_of(self.response.transform, self.response.domain, self.prior)
        return Tiles(
            self.plan, self.prior, coefficients, layout, self.tiles, self.tile_starts, self.compaction
        )

    def with_data(self, values: Any, coefficients: Any) -> "Graph":
        """The same graph, with its curves and coefficients held elsewhere."""
        graph = copy.copy(self)
        graph.response = replace(self.response, values=values, coefficients=coefficients)
        return graph

    def __str__(self) -> str:
        response = self.response
        transform = self.response.transform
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
            f"if it is sampled: {self.plan.description}; {counted(self.tile_count, 'tile')}",
        ]
        if self.coupled:
            lines.append("missing points or a correlation couple the coefficients, so work spreads by chain")
        return "\n".join(lines)


def build_graph(
    values: Rows,
    domain: Domain,
    fixed: FixedDesign,
    blocks: list[Block],
    transform: Transform,
    prior: Prior,
    dependence: bool,
) -> Graph:
    if not isinstance(dependence, bool | np.bool_):
        raise InputError(f"dependence= is True, or False for independent coefficients, not {dependence!r}.")
    design = centre_design(fixed)
    prepare = prepare_channels if domain.channels else prepare_response
    response = prepare(values, domain, transform, design.constant is not None)
    coupled = (response.gaps is not None and not dependence) or any(
        block.estimates_correlation for block in blocks
    )
    stored = coupled or any(block.likelihood.heavy_tailed for block in blocks)
    _check_terms_vary(design, blocks)
    parts = channel_parts(response.transform)
    for part in parts:
        require_suited(prior, part)
    if prior.whole_curve and coupled and len(parts) > 1:
        raise InputError(
            "A prior that sees whole curves takes one channel at a time, but missing points or an estimated "
            "correlation couple the channels. Use another prior, or fit the channels apart."
        )
    completion = None
    if response.gaps and dependence:
        with one_blas_thread():
            response, completion = completed(response, design.matrix, blocks)
    return Graph(
        response, fixed, design, blocks, prior, coupled, stored, bool(dependence), completion=completion
    )


def cut_into_tiles(transform: BoundTransform, width: int) -> list[np.ndarray]:
    """A channel is cut as it would be alone, so that no other has a say in its results."""
    return [sizes for part in channel_parts(transform) for sizes in _pack(list(part.groups.values()), width)]


def _check_terms_vary(design: InternalDesign, blocks: list[Block]) -> None:
    """Refuse a random term that the fixed effects already span, as the data say nothing of it."""
    basis = np.linalg.qr(design.matrix).Q
    for block in blocks[1:]:
        assert block.term is not None
        matrix = block.term.matrix
        if np.sum((matrix.T @ basis) ** 2) > (1 - 1e-9) * np.sum(matrix.data**2):
            raise InputError(
                f"The fixed effects give each of the {block.rows} levels of {block.label} its own "
                "curve, so its variance cannot be estimated. Drop the term, or the fixed effect."
            )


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
