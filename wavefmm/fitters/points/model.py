"""A model at points, as plain data, and the numbers that it gives the sampler."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from wavefmm_formulas import Design, FixedDesign, RandomTerm

from ...data.centring import InternalDesign
from ...data.domain import Domain
from ...likelihoods.families import Family
from ...storage.values import Tree
from ...transforms.base import Recipe
from ..smooths import Smooth
from .rows import PointArrays


@dataclass(frozen=True, eq=False)
class PointModel:
    """``y`` is (curves, *shape). ``trials`` and ``offset`` are (points inside the mask or 1, curves).

    If any covariate is ``concurrent``, the design has a row for each point and curve, in that order, of which
    ``cells`` are the complete ones. Otherwise it has a row for each curve. ``smooth_values`` are the
    covariates of the ``smooths``. The sampler's columns are the design's times ``internal.to_user``, and each
    term's times its ``scalings``. ``prior``, ``transform`` and its ``recipe`` record those that were used.
    """

    design: Design
    fixed: FixedDesign
    terms: list[RandomTerm]
    cells: np.ndarray
    concurrent: tuple[str, ...]
    internal: InternalDesign
    scalings: list[np.ndarray]
    smooths: list[Smooth]
    smooth_values: list[np.ndarray]
    family: Family
    y: np.ndarray
    trials: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    domain: Domain
    rows: np.ndarray
    prior: Tree
    transform: str
    recipe: Recipe

    @property
    def points(self) -> int:
        return int(self.domain.inside.sum())

    @cached_property
    def smooth_columns(self) -> list[np.ndarray]:
        """Where each smooth's columns are among the effects: all free ones come before the penalised."""
        free = len(self.fixed.names) + np.cumsum([0, *(smooth.free for smooth in self.smooths)])
        ends = free[-1] + np.cumsum([0, *self._penalised])
        return [np.r_[free[n] : free[n + 1], ends[n] : ends[n + 1]] for n in range(len(self.smooths))]

    @property
    def _penalised(self) -> tuple[int, ...]:
        return tuple(smooth.coding.shape[1] - smooth.free for smooth in self.smooths)

    @property
    def width(self) -> int:
        return len(self.fixed.names) + sum(smooth.coding.shape[1] for smooth in self.smooths)

    def with_smooths(self, plain: np.ndarray, values: Sequence[np.ndarray | None]) -> np.ndarray:
        """Return the sampler's columns, from (points or 1, curves, p) of the design's. None is the centre."""
        parts = [
            smooth.columns(v, self.domain) if v is not None else np.zeros((1, 1, 1))
            for smooth, v in zip(self.smooths, values, strict=True)
        ]
        result = np.zeros((max(map(len, [plain, *parts])), plain.shape[1], self.width))
        result[..., : plain.shape[2]] = plain @ self.internal.to_user
        for columns, part in zip(self.smooth_columns, parts, strict=True):
            result[..., columns] = part
        return result

    def by_point(self, values: np.ndarray, absent: float = 0.0) -> np.ndarray:
        """Lay out values for the design's rows as (points or 1, curves, ...)."""
        result = np.full(((self.points if self.concurrent else 1) * len(self.y), *values.shape[1:]), absent)
        result[self.cells] = values
        return result.reshape(-1, len(self.y), *values.shape[1:])

    def by_curve(self, codes: np.ndarray) -> np.ndarray:
        """Each curve's code, from those of the design's rows."""
        result = np.zeros(len(self.y), np.int64)
        result[self.cells % len(self.y)] = codes
        return result

    def on_grid(self, values: np.ndarray) -> np.ndarray:
        """Put a last axis of the points inside the mask on the grid."""
        if self.domain.mask is None:
            return values.reshape(*values.shape[:-1], *self.domain.shape)
        result = np.full((*values.shape[:-1], *self.domain.shape), np.nan)
        result[..., self.domain.mask] = values
        return result

    @cached_property
    def arrays(self) -> PointArrays:
        y = np.ascontiguousarray(self.y[:, self.domain.inside].T) + self.by_point(
            np.zeros(len(self.cells)), np.nan
        )
        fixed = self.with_smooths(self.by_point(self.fixed.matrix), self.smooth_values)
        terms = [
            (self.by_curve(np.asarray(term.index)), self.by_point(term.values @ scaling))
            for term, scaling in zip(self.terms, self.scalings, strict=True)
        ]
        constant = np.zeros(self.width - sum(self._penalised))
        if self.internal.constant is not None:
            constant[: len(self.fixed.names)] = np.linalg.solve(self.internal.to_user, self.internal.constant)
        return PointArrays(
            self.family, y, self.trials, self.offset, self.weights, fixed, self._penalised, terms, constant
        )
