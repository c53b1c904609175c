"""The data at some points, in the sampler's units, and in as few rows as give the same likelihood."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import sparse

from ...likelihoods.families import Family
from ...likelihoods.noises import NormalNoise
from ...storage.records import Arrays
from ...support.algebra import reciprocal
from .dispersion import TabulatedConstant

#: The prior sd of each orthonormal direction of the effects on a link scale, which keeps separation finite.
_LINK_EFFECT_SD = 3.0
_LINK_SPREAD = 2.5
#: On the response's own scale, in units of its residual spread.
_EFFECT_SD = 1e3
_SPREAD = 1.5
_ROBUST_STEPS = 8
_MAD_TO_SD = 1.4826


@dataclass(frozen=True, eq=False)
class PointArrays:
    """A model's numbers, with the point first. An axis of length 1 stands for all points.

    ``y`` is (points, curves), with NaN where it is missing. ``fixed`` (points, curves, columns) ends with the
    penalised columns of each smooth, which has ``penalised`` of them. Each of ``terms`` is its curves'
    levels, and their (points, curves, q) covariates. ``constant`` are the effects that add 1 to the
    predictor, or zeros if none do.
    """

    family: Family
    y: np.ndarray
    trials: np.ndarray
    offset: np.ndarray
    weights: np.ndarray
    fixed: np.ndarray
    penalised: tuple[int, ...]
    terms: list[tuple[np.ndarray, np.ndarray]]
    constant: np.ndarray

    @property
    def free(self) -> int:
        return self.fixed.shape[2] - sum(self.penalised)

    @cached_property
    def centre(self) -> float:
        """Where the prior of a link's intercept is centred: at the mean of all the data."""
        seen = ~np.isnan(self.y)
        mean = (self.y[seen].sum() + 0.5) / ((self.trials * seen).sum() + 1)
        return float(self.family.link(np.array(mean)) - self.offset.mean())


@dataclass(frozen=True, eq=False)
class PointRows:
    """As `PointArrays`, with every point along the first axis, and no missing value.

    ``seen`` is 0 in the rows that stand for one, and ``counts`` are the curves that have a value. The effects
    have the prior ``precision``, and ``spread`` is a wide sd for a random effect.
    """

    family: Family
    y: np.ndarray
    trials: np.ndarray
    offset: np.ndarray
    seen: np.ndarray
    fixed: np.ndarray
    penalised: tuple[int, ...]
    terms: list[tuple[np.ndarray, np.ndarray]]
    precision: np.ndarray
    spread: float
    counts: np.ndarray
    constant: TabulatedConstant

    @property
    def is_noise(self) -> bool:
        return isinstance(self.family, NormalNoise)

    def predictor(self, effects: np.ndarray, random: Sequence[np.ndarray]) -> np.ndarray:
        """``effects`` are (points, columns), and each of ``random`` is (points, levels, q)."""
        eta = self.offset + (self.fixed @ effects[..., None])[..., 0]
        for (index, design), values in zip(self.terms, random, strict=True):
            eta += np.einsum("tiq,tiq->ti", design, values[:, index])
        return eta


def scaled_rows(arrays: PointArrays, points: slice) -> tuple[PointRows, Arrays]:
    """Return a row for each curve, and what takes the sampler's units to the model's.

    The effects are ``origin + lift @`` the sampler's, whose free columns are orthonormal at each point. So
    the prior depends on no coding, origin or unit. ``lost`` projects on the effects of which a point says
    nothing.
    """
    y = arrays.y[points]
    family = arrays.family
    free = arrays.free
    seen = ~np.isnan(y) & (_at(arrays.trials, points, len(y)) > 0)
    noise = isinstance(family, NormalNoise)
    counts = seen.sum(axis=1)
    scale = (seen | family.pools) * np.sqrt(arrays.weights)
    trials, offset = (_at(by_cell, points, len(y)) for by_cell in (arrays.trials, arrays.offset))
    fixed = _at(arrays.fixed, points, len(y)) * scale[..., None]
    terms = [
        (index, _at(term_design, points, len(y)) * scale[..., None]) for index, term_design in arrays.terms
    ]
    lift = np.tile(np.eye(fixed.shape[2]), (len(y), 1, 1))
    lift[:, :free, :free], lost = _orthonormal(fixed[..., :free] * seen[..., None], counts)
    fixed, origin, unit = fixed @ lift, np.zeros((len(y), fixed.shape[2])), np.ones(len(y))
    if noise:
        middle = np.nanmedian(y - offset, axis=1, keepdims=True) * arrays.constant.any()
        y = np.nan_to_num(y - offset - middle) * scale
        start, y, unit = _about_a_rough_fit(fixed[..., :free], y, seen, type(family) is not NormalNoise)
        origin[:, :free] = (lift[:, :free, :free] @ start[..., None])[..., 0] + middle * arrays.constant
        offset = np.zeros(y.shape)
    else:
        origin[:, :free] = arrays.centre * arrays.constant
        offset = offset + arrays.centre * arrays.constant.any()
        y = np.where(seen, y, 0.0 if family.pools else np.nanmax(y, axis=1, keepdims=True))
        trials = np.where(seen, trials, 0.0 if family.pools else trials.max())
    precision = np.zeros(lift.shape)
    # A lost direction has no data, and is kept as small as the others so that it blurs none of them.
    precision[:, :free, :free] = np.eye(free) / (_EFFECT_SD if noise else _LINK_EFFECT_SD) ** 2
    precision[:, :free, :free] += lost * counts[:, None, None]
    constant = TabulatedConstant(family, y, trials, seen)
    data = family, y, trials, offset, 1.0 * seen, fixed, arrays.penalised, terms
    rows = PointRows(*data, precision, _SPREAD if noise else _LINK_SPREAD, 1.0 * counts, constant)
    return rows, {"origin": origin, "lift": lift * unit[:, None, None], "unit": unit, "lost": lost}


def fewest_rows(rows: PointRows) -> PointRows:
    """Pool curves that share a design, or rotate those that share their levels if they are Gaussian."""
    levels = np.column_stack([np.zeros(rows.y.shape[1], int), *(index for index, _ in rows.terms)])
    if type(rows.family) is NormalNoise:
        return _rotated(rows, np.unique(levels, axis=0, return_inverse=True)[1].ravel())
    if not rows.family.pools:
        return rows
    columns = np.concatenate(
        [rows.offset[..., None], rows.fixed, *(term_design for _, term_design in rows.terms)], axis=2
    )
    cells: dict[bytes, int] = {}
    keys = (
        level.tobytes() + values.tobytes()
        for level, values in zip(levels, columns.swapaxes(0, 1), strict=True)
    )
    cell = np.array([cells.setdefault(key, len(cells)) for key in keys])
    first = np.unique(cell, return_index=True)[1]
    y, trials = (level_sums(cell, by_cell) for by_cell in (rows.y, rows.trials))
    terms = [(index[first], term_design.take(first, axis=1)) for index, term_design in rows.terms]
    offset = rows.offset.take(first, axis=1)
    fixed = rows.fixed.take(first, axis=1)
    return replace(rows, y=y, trials=trials, offset=offset, seen=np.ones(y.shape), fixed=fixed, terms=terms)


def level_sums(index: np.ndarray, values: np.ndarray) -> np.ndarray:
    """Sum (points, rows, ...) values within each level."""
    members = sparse.csr_array((np.ones(len(index)), (index, np.arange(len(index)))))
    sums = members @ values.swapaxes(0, 1).reshape(len(index), -1)
    return np.ascontiguousarray(sums.reshape(-1, len(values), *values.shape[2:]).swapaxes(0, 1))


def level_products(index: np.ndarray, left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """Return each level's left' right, as (points, levels, a, b)."""
    if not index.any():
        return (left.swapaxes(1, 2) @ right)[:, None]
    return np.stack([level_sums(index, right * left[..., [a]]) for a in range(left.shape[2])], axis=2)


def within_levels(grams: np.ndarray, products: np.ndarray) -> np.ndarray:
    """Solve each level's least squares, which may be singular."""
    ridge = 1e-12 * np.trace(grams, axis1=2, axis2=3)[..., None, None] + 1e-100
    return np.linalg.solve(grams + ridge * np.eye(grams.shape[2]), products)


def _at(values: np.ndarray, points: slice, count: int) -> np.ndarray:
    return values[points] if len(values) > 1 else np.broadcast_to(values, (count, *values.shape[1:]))


def _orthonormal(design: np.ndarray, counts: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The symmetric root is used, since it changes smoothly from one point to the next."""
    _, sizes, axes = np.linalg.svd(design / np.sqrt(counts)[:, None, None], full_matrices=False)
    kept = sizes > 1e-7 * np.maximum(sizes[:, :1], 1)
    back = axes.swapaxes(1, 2)
    return (back * reciprocal(sizes * kept)[:, None]) @ axes, (back * ~kept[:, None]) @ axes


def _about_a_rough_fit(
    design: np.ndarray, y: np.ndarray, seen: np.ndarray, robust: bool
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return rough effects, the residuals in units of their spread, and that unit: zero for an exact fit."""
    counts = seen.sum(axis=1, keepdims=True)
    fitted = np.zeros(y.shape)

    def spread(residuals: np.ndarray) -> np.ndarray:
        plain = np.sqrt((residuals**2).sum(axis=1, keepdims=True) / counts)
        if not robust:
            return plain
        typical = _MAD_TO_SD * np.nanmedian(np.where(seen, np.abs(residuals), np.nan), axis=1, keepdims=True)
        return np.where(typical > 1e-6 * np.minimum(plain, 1), typical, plain)

    for step in range(_ROBUST_STEPS if robust else 1):  # Huber's iteration, from a wide first clip
        limit = (2 if step else 20) * spread(y - fitted) if robust else np.inf
        effects = ((fitted + np.clip(y - fitted, -limit, limit))[:, None] @ design)[:, 0] / counts
        fitted = (design @ effects[..., None])[..., 0]
    unit = spread(y - fitted)
    unit *= unit > 1e-12 * np.abs(fitted).max(axis=1, keepdims=True)
    # The sampler needs something to sample where the fit is exact, which a unit of zero then wipes out.
    idle = np.random.default_rng(0).standard_normal(y.shape[1]) * seen
    return effects, np.where(unit > 0, (y - fitted) * reciprocal(unit), idle), unit[:, 0]


def _rotated(rows: PointRows, cell: np.ndarray) -> PointRows:
    """The triangle of each cell's columns, with the response last, has the same sums of products."""
    parts = [rows.fixed, *(term_design for _, term_design in rows.terms), rows.y[..., None]]
    columns = np.concatenate(parts, axis=2)
    counts = np.bincount(cell)
    blocks = []
    firsts = []
    for members in np.split(np.argsort(cell, kind="stable"), np.cumsum(counts)[:-1]):
        block = columns[:, members]
        blocks.append(np.asarray(np.linalg.qr(block, mode="r")) if len(members) > block.shape[2] else block)
        firsts += [members[0]] * blocks[-1].shape[1]
    ends = np.cumsum([part.shape[2] for part in parts])[:-1]
    fixed, *designs, y = map(np.ascontiguousarray, np.split(np.concatenate(blocks, axis=1), ends, axis=2))
    terms = [(index[firsts], design) for (index, _), design in zip(rows.terms, designs, strict=True)]
    ones = np.ones(y.shape[:2])
    return replace(rows, y=y[..., 0], trials=ones, offset=0 * ones, seen=ones, fixed=fixed, terms=terms)
