"""A sparse model, ready to run."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from wavefmm_formulas import parse_formula
from wavefmm_formulas.dot import without_dot

from ...data.axis_labels import with_labels
from ...data.domain import make_domain
from ...run.footprint import Footprint
from ...run.identity import claim_of
from ...run.protocols import Problem
from ...run.running import Execution, Job
from ...storage.designs import Functions
from ...storage.provenance import Provenance
from ...storage.stores import Folder
from ...storage.values import Tree
from ...support.settings import Settings
from .choices import resolve_options
from .fitter import SparseFitter
from .observations import Observations, as_table, observations_of, usable_rows, with_weight_column
from .sampler import SparseTile
from .saved import sparse_checksum, sparse_tree
from .splines import Splines, Subspaces
from .subjects import Subjects


def sparse_job(
    formula: str, data: Any, grid: Any, functions: Functions | None = None, weights: Any = None, *choices: Any
) -> "SparseJob":
    """Return the model, having checked the data and the ``choices`` that `resolve_options` takes."""
    parsed = parse_formula(formula)
    data, weight_column = with_weight_column(as_table(data), weights)
    reserved = {grid, weight_column} if isinstance(grid, str) else {weight_column}
    reserved |= {name for term in parsed.random for name in term.group}
    parsed = without_dot(parsed, [name for name in data.columns if name not in reserved])
    table, rows = usable_rows(parsed, data, grid, functions, weight_column)
    observations = observations_of(parsed, table, str(grid), functions or {}, weight_column)
    options = resolve_options(observations, *choices)
    return SparseJob(observations, rows, options | {"weights": weight_column} if weight_column else options)


@dataclass(frozen=True, eq=False)
class SparseJob(Job):
    kind = "sparse"
    data: Observations
    rows: np.ndarray
    options: Tree

    def with_labels(self, labels: Any) -> "SparseJob":
        """Return the job with any ``labels`` among its options, having checked them."""
        if labels is None:
            return self
        domain = with_labels(make_domain((1,), name=self.data.grid), labels)
        named = {"x": domain.labels[0], "y": domain.quantity}
        return replace(self, options=self.options | {"labels": {axis: named[axis] for axis in labels}})

    def run(self, settings: Settings, execution: Execution) -> tuple[SparseFitter, Provenance]:
        header, tiles = execution.sample(self, settings)
        return SparseFitter(self.data, self.rows, self.options, header.settings, tiles), header.provenance

    def footprint(self, settings: Settings) -> Footprint:
        """The results hold all draws, in double precision, with the covariance beside its root."""
        candidates = len(self.options["breakpoints"])
        effects = len(self.data.design.fixed.names)
        splines = candidates + self.options["degree"] + 1
        rows = len(self.rows)
        chain = 4 * settings.draws * (splines * (effects + splines) + candidates + 1)
        draws = settings.chains * chain
        scratch = 8 * 4 * rows * splines
        return Footprint(settings, 1, splines, draws, 8 * rows * (effects + 3), chain, scratch, 0, 4 * draws)

    def identity(self) -> Tree:
        design = self.data.design
        checksum = sparse_checksum(self.data)
        parts = {
            "formula": [design.formula.text, design.fixed.names],
            "data": [checksum, self.rows, design.random[0].levels],
        }
        return claim_of(checksum, parts | {"splines or prior": self.options})

    def saved_form(self) -> Tree:
        return sparse_tree(self.data, self.rows, self.options)

    def problem(self, store: Folder | None) -> Problem:
        data = self.data
        values = (data.values - data.centre) / data.unit
        return _Problem(
            data.times,
            values,
            np.sqrt(data.precisions / data.precision_unit),
            data.rows_of,
            data.covariates,
            self.options,
        )

    def coupling(self) -> str:
        return "Sparse curves are one tile"


@dataclass(frozen=True, eq=False)
class _Problem:
    """Plain arrays, which can be sent to a worker. ``values`` are in the sampler's units."""

    times: np.ndarray
    values: np.ndarray
    root_weights: np.ndarray
    rows_of: list[np.ndarray]
    covariates: np.ndarray
    options: Mapping[str, Any]

    tile_count = 1

    def prepare(self, number: int) -> SparseTile:
        options = self.options
        splines = Splines(options["bounds"], options["breakpoints"], options["degree"])
        subspaces = Subspaces(splines, np.sort(self.times), options["prior"]["effect_decay"])
        basis = splines(self.times) @ subspaces.to_splines
        weighted = basis * self.root_weights[:, None], self.values * self.root_weights
        return SparseTile(Subjects(*weighted, self.rows_of, self.covariates), subspaces, options)
