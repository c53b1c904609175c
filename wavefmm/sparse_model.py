"""From a formula and a long table to a sparse fit."""

import inspect
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavefmm_formulas import parse_formula

from .engine.settings import Settings
from .errors import InputError, suggestion
from .execution import Execution, Job
from .footprint import Footprint, sparse_footprint
from .sparse.fit import SparseFit
from .sparse.observations import Functions, Observations, as_table, usable_rows
from .sparse.options import resolve_options
from .sparse.sampler import SparseTile
from .sparse.splines import Splines, Subspaces
from .sparse.subjects import Subjects
from .storage.identity import sparse_identity
from .storage.sparse import sparse_tree

_CHOICES = ("breakpoints", "degree", "bounds", "select", "block", "prior")
_DENSE_ONLY = {
    "curve": "The formula's (1|subject) identifies the curves.",
    "transform": "The basis is B-splines, which breakpoints= and degree= set.",
    "likelihood": "The residuals are Gaussian.",
    "random": "The subjects' curves are Gaussian.",
    "correlation": "The correlation within a subject is estimated freely.",
    "resample": "Observations stay at their own times; on_grid() chooses where curves are shown.",
    "mask": "Drop the rows that you do not want.",
}


def fit_sparse(
    formula: str,
    data: Any,
    grid: str | None = None,
    *,
    breakpoints: int | Sequence[float] | None = None,
    degree: int | None = None,
    bounds: tuple[float, float] | None = None,
    select: bool = True,
    block: int = 2,
    prior: Mapping[str, float] | None = None,
    functions: Functions | None = None,
    chains: int = 4,
    warmup: int = 500,
    draws: int = 1000,
    thin: int = 1,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    checkpoint: float = 60.0,
    **unknown: Any,
) -> SparseFit:
    """Fit curves that are seen at a few times each, which differ between subjects.

    The model is that of Thompson and Rosen, with covariates. The arguments from ``chains`` on
    are those of `Model.fit`.

    Args:
        formula: Such as ``"y ~ treatment + (1|subject)"``. A covariate has one value for each subject.
        data: A long table, with a row for each observation: a DataFrame, a mapping of columns, or a path.
        grid: The column that has the time of each observation.
        breakpoints: The candidates, or how many to put at quantiles of the distinct times; by default
            10, or fewer for small data.
        degree: That of the splines; by default 3, or less if there are under four distinct times.
        bounds: The range of the curves; by default, that of the times.
        select: Whether to select among the breakpoints, or keep them all.
        block: How many breakpoints are drawn jointly. The cost doubles with each.
        prior: Any of ``effect_sd``, ``roughness_sd``, ``effect_decay``, ``subject_sd``, ``subject_decay``,
            ``covariance_df``, ``residual_sd``, ``kept`` and ``dropped``. Standard deviations are
            multiples of the response's.
        functions: Your own functions for the formula to call, by name.
    """
    for name in unknown:
        known = set(inspect.signature(fit_sparse).parameters) - {"unknown"}
        hint = _DENSE_ONLY.get(name) or suggestion(name, sorted(known))
        raise InputError(f"fit_sparse() has no argument {name!r}. {hint}")
    settings = Settings.checked(chains, warmup, draws, thin, seed)
    execution = Execution.checked(threads, progress, store, client, checkpoint)
    model = SparseModel(formula, data, grid, functions, (breakpoints, degree, bounds, select, block, prior))
    return model.fit(settings, seed is not None, execution)


class SparseModel:
    """The data and options of `fit_sparse`, checked. ``choices`` are the values of `_CHOICES`."""

    def __init__(
        self,
        formula: str,
        data: Any,
        grid: Any,
        functions: Functions | None = None,
        choices: Sequence[Any] = (),
    ) -> None:
        choices = choices or [inspect.signature(fit_sparse).parameters[name].default for name in _CHOICES]
        self._formula, self._functions, parsed = formula, functions, parse_formula(formula)
        self._table, self._rows = usable_rows(parsed, as_table(data), grid)
        self._data = Observations(parsed, self._table, str(grid), functions or {})
        self._options = resolve_options(self._data, *choices)

    def footprint(self, settings: Settings) -> Footprint:
        candidates, effects = len(self._options["breakpoints"]), len(self._data.design.fixed.names)
        splines = candidates + self._options["degree"] + 1
        return sparse_footprint(settings, effects, splines, candidates, len(self._table))

    def fit(self, settings: Settings, seeded: bool, execution: Execution) -> SparseFit:
        formula, table, rows, options, data = (
            self._formula,
            self._table,
            self._rows,
            self._options,
            self._data,
        )
        execution.require_room(footprint := self.footprint(settings))
        problem, origin = _Problem.of(data, options), None
        if execution.in_memory:
            tiles = execution.sample(problem, settings)
        else:
            job = Job(
                "sparse",
                footprint,
                lambda: sparse_identity(formula, rows, options, data),
                lambda: sparse_tree(formula, table, rows, options, data),
                dict,
                lambda store: problem,
                "Sparse curves are one tile",
            )
            settings, tiles, origin = execution.sample_into_store(job, settings, seeded)
        result = SparseFit(formula, table, options, settings, tiles, rows, self._functions)
        result._origin = origin or result._origin
        result._warn_if_chains_disagree()
        return result


@dataclass(frozen=True, eq=False)
class _Problem:
    """Plain arrays, which can be sent to a worker. ``values`` are in the sampler's units."""

    times: np.ndarray
    values: np.ndarray
    rows_of: list[np.ndarray]
    covariates: np.ndarray
    options: Mapping[str, Any]

    tile_count = 1

    @classmethod
    def of(cls, data: Observations, options: Mapping[str, Any]) -> "_Problem":
        return cls(
            data.times, (data.values - data.centre) / data.unit, data.rows_of, data.covariates, options
        )

    def prepare(self, number: int) -> SparseTile:
        options = self.options
        splines = Splines(options["bounds"], options["breakpoints"], options["degree"])
        subspaces = Subspaces(splines, np.sort(self.times), options["prior"]["effect_decay"])
        basis = splines(self.times) @ subspaces.to_splines
        return SparseTile(Subjects(basis, self.values, self.rows_of, self.covariates), subspaces, options)
