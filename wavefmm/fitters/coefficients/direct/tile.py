"""One tile's posterior, as the arrays from which draws are made on request."""

from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np

from ....dependence.factors import mixed, term_factors, unit
from ....dependence.sources import SourceRows
from ....priors.base import Prior
from ....priors.places import Layout
from ....priors.spike_slab import SpikeSlab, hyperparameters
from ....storage.records import Arrays, TileDraws
from ....support.algebra import correlations, diagonals, matching, power, transposed
from ....support.settings import Settings
from ..sampler.start import is_pinned
from .equations import MixedDesign, WorkingEquations
from .shrinkage import Shrunken, shrunken, unshrunken
from .variances import ComponentPosterior, Strata, posteriors

#: Coefficients share a working theta if their mean squares are in the same ratios to within this factor.
_CLASS_RANGE = 3.0
_MOST_CLASSES = 12
_MOST_LARGE_CLASSES = 6
_LEAST_RATIO = 1e-8
#: A difference of mean squares is noisy, so it is kept to at least this share of their sum.
_LEAST_KEPT = 1 / 3
#: The shrinkage takes a few dozen values for each effect and coefficient, so it goes in parts.
_SHRUNK_AT_ONCE = 4096


@dataclass(frozen=True, eq=False)
class DirectTiles:
    """All that the tiles need. With its coefficients on disk, it is small enough to send to a cluster.

    ``start`` is the table at equal variances.
    """

    start: Strata
    plain_design: np.ndarray
    prior: Prior
    coefficients: Any
    layout: Layout
    sizes: list[np.ndarray]
    starts: np.ndarray

    def __call__(self, number: int, tile: TileDraws, settings: Settings) -> Arrays:
        """Return a tile's arrays, which the manual's page on the file format lists."""
        data = np.array(self.coefficients[:, self.starts[number] : self.starts[number + 1]], order="C")
        least_squares = np.linalg.pinv(self.plain_design) @ data
        live = np.flatnonzero(~is_pinned(self.plain_design, data, least_squares))
        least_squares[np.abs(least_squares) <= 1e-11 + 1e-13 * np.abs(least_squares).max(axis=0)] = 0
        records = {"live": live, "estimate": least_squares}
        if not len(live):
            return records
        # With the least-squares fit taken out, a huge mean costs no precision.
        design = self.start.equations.design
        residuals = design.whitener @ (data[:, live] - self.plain_design @ least_squares[:, live])
        del data
        fit = fit_variances(self.start, residuals)
        least_squares[:, live] += fit.effects
        records |= _error_records(design, fit)
        bounds = np.unique(np.searchsorted(live, np.append(0, np.cumsum(self.sizes[number]))))
        columns = self.starts[number] + live
        covariance = records["covariance"]
        parts = [
            self._shrink(least_squares[:, live[lanes]], covariance[lanes], columns[lanes], groups)
            for lanes, groups in _runs_of_groups(bounds, _SHRUNK_AT_ONCE // len(fit.effects))
        ]
        for name in ("mean", "gain", "jumps", "inclusion", "slab_score"):
            values = np.concatenate([getattr(part, name) for part in parts])
            records[name] = values if name == "mean" else values.astype(np.float32)
        return records

    def _shrink(
        self, estimate: np.ndarray, covariance: np.ndarray, columns: np.ndarray, bounds: np.ndarray
    ) -> Shrunken:
        if not isinstance(self.prior, SpikeSlab):
            return unshrunken(estimate.T)
        context = self.layout.context(columns, bounds, estimate, diagonals(covariance).T, 0.0)
        return shrunken(estimate.T, covariance, hyperparameters(self.prior, context), self.prior.slab, bounds)


def _runs_of_groups(bounds: np.ndarray, width: int) -> list[tuple[slice, np.ndarray]]:
    """Return runs of whole groups of about this many coefficients, each with its own bounds."""
    cuts = np.unique([*np.searchsorted(bounds, np.arange(0, bounds[-1], max(width, 1))), len(bounds) - 1])
    return [
        (slice(bounds[first], bounds[last]), bounds[first : last + 1] - bounds[first])
        for first, last in pairwise(cuts)
    ]


@dataclass(frozen=True, eq=False)
class VarianceFit:
    """``classes`` gives each coefficient's table, at which its ``effects`` and ``scores`` were found."""

    tables: list[Strata]
    classes: np.ndarray
    effects: np.ndarray
    scores: np.ndarray
    components: list[ComponentPosterior]


def fit_variances(start: Strata, data: np.ndarray) -> VarianceFit:
    """Estimate the variances from equal ones, and then again from working values near those estimates."""
    design = start.equations.design
    rough = _fit_at(design, data, [start], np.zeros(data.shape[1], dtype=np.int64))
    if len(design.components) == 1:
        return rough
    sizes = np.hstack([diagonals(part.mean_square) for part in rough.components])
    logs = np.log(sizes) - np.log(sizes).mean(axis=1, keepdims=True)
    features = [logs - logs[:, -1:]]
    theta = []
    for component, part in zip(design.components, rough.components, strict=True):
        q = component.dimension
        features.append(2 * np.arctanh(0.99 * correlations(part.mean_square)[(..., *np.tril_indices(q, -1))]))
        floor = _LEAST_RATIO * sizes.max(axis=1)[:, None, None] * np.eye(q)
        theta.append(component.entries_of(part.covariance + floor))
    relative = np.hstack(theta) * np.exp(logs[:, :1]) / sizes[:, :1]
    classes = _classes(np.hstack(features), _MOST_CLASSES if design.is_small else _MOST_LARGE_CLASSES)
    working = np.array([relative[classes == number].mean(axis=0) for number in range(classes.max() + 1)])
    return _fit_at(design, data, [Strata(WorkingEquations(design, theta)) for theta in working], classes)


def _classes(features: np.ndarray, most: int) -> np.ndarray:
    """Return a class for each row, by halving the one that is most spread out until all are narrow."""
    classes = np.zeros(len(features), dtype=np.int64)
    for new in range(1, most):
        members = [features[classes == number] for number in range(new)]
        spreads = [
            len(rows) * rows.var(axis=0) * (np.ptp(rows, axis=0) > np.log(_CLASS_RANGE)) for rows in members
        ]
        widest, feature = np.unravel_index(np.argmax(spreads), (new, features.shape[1]))
        if not spreads[widest][feature]:
            break
        classes[(classes == widest) & (features[:, feature] > members[widest][:, feature].mean())] = new
    return classes


def _fit_at(design: MixedDesign, data: np.ndarray, tables: list[Strata], classes: np.ndarray) -> VarianceFit:
    effects = np.empty((design.fixed.shape[1], data.shape[1]))
    forms = np.empty((data.shape[1], len(design.equal_variances)))
    scores = np.empty(data.shape)
    for number, table in enumerate(tables):
        lanes = np.flatnonzero(classes == number) if len(tables) > 1 else slice(None)
        values = np.ascontiguousarray(data[:, lanes])
        solution = table.equations.solution(values)
        scores[:, lanes] = of_class = table.equations.scores(values, solution)
        forms[lanes] = table.equations.quadratic_forms(solution, of_class)
        effects[:, lanes] = design.to_effects @ solution[-len(effects) :]
    spread = np.einsum("ik,ik->k", data, data) / len(data)
    return VarianceFit(tables, classes, effects, scores, posteriors(design, tables, classes, forms, spread))


def _error_records(design: MixedDesign, fit: VarianceFit) -> Arrays:
    """Return the variances, and what makes errors of the effects that are correlated between coefficients."""
    records = {"class": fit.classes.astype(np.int16)}
    records["working"] = np.array([table.equations.theta for table in fit.tables])
    roots = [table.error_roots() for table in fit.tables]
    expected = np.array([table.expectations @ table.equations.theta for table in fit.tables])
    freedom = np.median([table.freedom for table in fit.tables], axis=0)
    sources = []
    added = {}
    taken: Any = 0.0
    for number, rows in enumerate(design.stratum_rows(fit.scores)):
        component = design.components[number]
        part = fit.components[number]
        name = f"{component.block}.{component.stratum}"
        if component.dimension > 1:  # a level's scores are its own estimates over their covariance
            rows = np.einsum("kab,lbk->lak", component.matrices(expected)[fit.classes], rows)
        rows = _unit_rows(mixed(rows))
        records[f"{'rows' if component.block else 'factor'}.{name}"] = _rounded(rows)
        scale = matching(np.einsum("rak,rbk->kab", rows, rows), part.mean_square)
        records[f"scale.{name}"] = scale.astype(np.float32)
        adding, taking = np.array([of_class[number] for of_class in roots]).swapaxes(0, 1)
        records[f"root.{name}"] = adding
        added[component.block, component.stratum] = _through(adding, fit.classes, part.mean_square)
        taken += _through(taking, fit.classes, part.mean_square)
        records[f"covariance.{name}"] = part.covariance.astype(np.float32)
        records[f"relative_sd.{name}"] = part.relative_sd.astype(np.float32)
        if component.block:
            noise = diagonals(part.noise).T
            rows = rows * np.sqrt(np.maximum(diagonals(part.observed).T, 1e-3 * noise))
        else:
            noise = np.zeros(rows.shape[1:])
        sources.append(SourceRows(component.block, component.stratum, max(freedom[number], 1), rows, noise))
    sources.sort(key=lambda source: (source.block, source.stratum))
    records["freedom"] = np.array([source.freedom for source in sources])
    records["errors"] = np.array([added[source].sum(axis=0) for source in sorted(added)])
    records |= _net_covariance(np.sum(list(added.values()), axis=0), taken)
    factors = term_factors(sources, [source.rows for source in sources if source.block == 0], mixed)
    return records | {name: _rounded(values) for name, values in factors.items()}


def _rounded(values: np.ndarray) -> np.ndarray:
    """Return single precision with the last byte clear, which saves a quarter of the size on disk."""
    bits = values.astype(np.float32).view(np.uint32)
    return np.asarray((bits + np.uint32(0x80)) & np.uint32(0xFFFFFF00)).view(np.float32)


def _unit_rows(rows: np.ndarray) -> np.ndarray:
    """Where all levels agree exactly, nothing is known of the correlation, and any rows will do."""
    rows = unit(rows)
    if (still := ~rows.any(axis=0)).any():
        rows[:, still] = unit(np.random.default_rng(0).standard_normal((len(rows), int(still.sum()))))
    return rows


def _through(roots: np.ndarray, classes: np.ndarray, mean_squares: np.ndarray) -> np.ndarray:
    """Return the (coefficients, p, p) covariance that one component gives through each class's root."""
    products = roots[:, :, None] @ transposed(roots)[:, None]
    return np.asarray(np.einsum("kab,kabpq->kpq", mean_squares, products[classes]))


def _net_covariance(added: np.ndarray, taken: np.ndarray) -> Arrays:
    """Return the effects' covariance, and the change that gives it to errors that have ``added``."""
    added = added * (1 + 1e-9 * np.eye(added.shape[1]))
    if (diagonals(taken) < 1e-3 * diagonals(added)).all():
        return {"covariance": added}
    root = np.linalg.cholesky(added)
    inverse = np.linalg.inv(root)
    kept = power(inverse @ (added - taken) @ transposed(inverse), 0.5, _LEAST_KEPT)
    net = root @ kept
    return {"covariance": net @ transposed(net), "change": net @ inverse}
