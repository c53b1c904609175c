"""A smooth's columns: splines in a covariate, or along a covariate curve, in the form of a mixed model.

At points, the penalised coefficients are independent normals, with a variance of their own at each point. In
coefficients, the leading columns join the fixed effects, and are shrunk as those are.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from wavefmm_formulas.smooths import SmoothSpec

from ..data.domain import Domain
from ..errors import InputError
from ..storage.values import Tree

_SHOWN_POSITIONS = 40

#: A penalised column with less than this share of the leading one's square says too little to be left free.
_LEAST_SHARE = 1e-3
_FEWEST_COLUMNS = 3
_TESTED_COLUMNS = 4


class SmoothTerm(NamedTuple):
    """A smooth as it was asked for. For ff(), ``values`` are curves, at the positions ``grid``."""

    spec: SmoothSpec
    values: np.ndarray
    grid: np.ndarray | None


@dataclass(frozen=True, eq=False)
class Smooth:
    """Its function of the covariate, or of the position s, is the B-splines on ``knots`` times ``coding``.

    The first ``free`` columns are not penalised. For s(), ``grid`` is None and ``centre`` is the mean of the
    columns. For ff(), those are the positions of the covariate curves, and their mean.
    """

    name: str
    variable: str
    knots: np.ndarray
    coding: np.ndarray
    free: int
    centre: np.ndarray
    grid: np.ndarray | None
    historical: bool

    @property
    def width(self) -> int:
        return int(self.coding.shape[1])

    @property
    def tested(self) -> int:
        """How many leading columns its test looks at."""
        return min(self.width, _TESTED_COLUMNS)

    def basis(self, positions: np.ndarray) -> np.ndarray:
        return _splines(self.knots, positions) @ self.coding

    def columns(self, values: np.ndarray, domain: Domain) -> np.ndarray:
        """Return (points or 1, curves, columns), for a value or a curve of the covariate in each row."""
        if self.grid is None:
            if (outside := (values < self.knots[0]) | (values > self.knots[-1])).any():
                raise InputError(
                    f"{self.variable} = {values[outside][0]:g} is outside the range of {self.name}, "
                    f"{self.knots[0]:g} to {self.knots[-1]:g}. Give a value within it."
                )
            return (self.basis(values) - self.centre)[None]
        ends = domain.grid[domain.inside] if self.historical else self.grid[-1:]
        return (values - self.centre) @ (_trapezoids(self.grid, ends)[..., None] * self.basis(self.grid))

    def surface(self, domain: Domain) -> tuple[np.ndarray, Domain]:
        """Return the rows that take its coefficients to a surface, and that surface's grid."""
        if self.grid is None:
            axis = np.linspace(self.knots[0], self.knots[-1], _SHOWN_POSITIONS)
            rows = self.basis(axis) - self.centre
            name = self.variable
        else:
            axis = self.grid[
                np.unique(np.linspace(0, len(self.grid) - 1, _SHOWN_POSITIONS).round().astype(int))
            ]
            rows = self.basis(axis)
            name = f"{self.variable} position"
        mask = np.broadcast_to(domain.inside, (len(axis), *domain.shape))
        mask = mask & (axis[:, None] <= domain.grid) if self.historical else mask
        units = ("", *map(domain.unit, range(len(domain.shape))))
        channels = domain.channels and replace(domain.channels, axis=domain.channels.axis + 1)
        inside = None if mask.all() else mask.copy()
        return rows, Domain((axis, *domain.axes), (name, *domain.names), inside, units, channels=channels)


def learn_smooth(spec: SmoothSpec, values: np.ndarray, grid: np.ndarray | None, domain: Domain) -> Smooth:
    """s() is penalised for its curvature, and is centred. ff() is penalised for its slope and its level."""
    places = np.unique(values) if grid is None else grid
    if len(places) < 4:
        raise InputError(
            f"{spec.name} has {len(places)} distinct places, too few for a smooth. Use a plain term."
        )
    if spec.historical and (
        len(domain.shape) > 1 or places[0] >= domain.grid[-1] or places[-1] <= domain.grid[0]
    ):
        raise InputError(
            f'limits="s<=t" needs curves on one clock, but {spec.variable} runs from {places[0]:g} to '
            f"{places[-1]:g} and the response from {domain.span}. Name its positions with ff(..., grid=)."
        )
    size = min(spec.size, len(places))
    knots = np.pad(np.linspace(places[0], places[-1], size - 2), 3, mode="edge")
    if grid is None:
        abscissae = np.convolve(knots[1:-1], np.ones(3) / 3, "valid")  # the coefficients of a straight line
        slopes = np.diff(np.eye(size), axis=0) / np.diff(abscissae)[:, None]
        free = abscissae[:, None] - values.mean()
        rough = np.linalg.pinv(np.diff(slopes, axis=0))
        lines = np.column_stack([np.ones(size), free])
        rough -= lines @ np.linalg.lstsq((at := _splines(knots, values)) @ lines, at @ rough)[0]
    else:
        free = np.zeros((size, 0))
        rough = np.column_stack([np.ones(size), np.linalg.pinv(np.diff(np.eye(size), axis=0))])
    raw = Smooth(
        spec.name,
        spec.variable,
        knots,
        np.hstack([free, rough]),
        free.shape[1],
        np.zeros(1),
        grid,
        spec.historical,
    )
    raw = replace(raw, centre=raw.basis(values).mean(axis=0) if grid is None else values.mean(axis=0))
    columns = raw.columns(values, domain).reshape(-1, raw.coding.shape[1])
    gram = columns.T @ columns / len(columns)
    if not np.trace(gram[raw.free :, raw.free :]) > 0:
        raise InputError(f"{spec.variable} is the same for all curves, so {spec.name} says nothing. Drop it.")
    # A rotation leaves the prior as it is, and makes the columns orthogonal. Together they have a size of 1.
    sizes, turn = np.linalg.eigh(gram[raw.free :, raw.free :])
    change = linalg.block_diag(
        np.diag(np.diag(gram)[: raw.free] ** -0.5), turn[:, ::-1] / np.sqrt(sizes.sum())
    )
    return replace(
        raw, coding=raw.coding @ change, centre=raw.centre @ change if grid is None else raw.centre
    )


def _splines(knots: np.ndarray, positions: np.ndarray) -> np.ndarray:
    from scipy.interpolate import BSpline

    return BSpline(knots, np.eye(len(knots) - 4), 3)(positions)


def _trapezoids(grid: np.ndarray, ends: np.ndarray) -> np.ndarray:
    """Return the (ends, grid) weights that integrate a broken line from the grid's start to each end."""
    widths = np.diff(grid)
    shares = np.clip((ends[:, None] - grid[:-1]) / widths, 0, 1)
    later = widths * shares**2 / 2
    return np.pad(widths * shares - later, ((0, 0), (0, 1))) + np.pad(later, ((0, 0), (1, 0)))


def leading_columns(smooth: Smooth, values: np.ndarray, domain: Domain, most: int) -> Smooth:
    """Return the smooth without its roughest columns, which only a penalty could keep in check."""
    squares = (smooth.columns(values, domain)[0, :, smooth.free :] ** 2).mean(axis=0)
    count = max(min(smooth.free + int((squares > _LEAST_SHARE * squares[0]).sum()), most), _FEWEST_COLUMNS)
    count = min(count, smooth.free + int((squares > 1e-10 * squares[0]).sum()))
    centre = smooth.centre[:count] if smooth.grid is None else smooth.centre
    return replace(smooth, coding=smooth.coding[:, :count], centre=centre)


def smooth_tree(smooth: Smooth, values: np.ndarray) -> Tree:
    names = {
        "name": smooth.name,
        "variable": smooth.variable,
        "free": smooth.free,
        "historical": smooth.historical,
    }
    return names | {
        "knots": smooth.knots,
        "coding": smooth.coding,
        "centre": smooth.centre,
        "grid": smooth.grid,
        "values": values,
    }


def smooth_from(tree: Tree) -> Smooth:
    keys = "name", "variable", "knots", "coding", "free", "centre", "grid", "historical"
    return Smooth(*(tree[key] for key in keys))
