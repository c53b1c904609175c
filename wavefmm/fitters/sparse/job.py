"""From a formula and a long table to a sparse fit."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from wavefmm_formulas import parse_formula
from wavefmm_formulas.dot import without_dot

from ...answers.diagnostics import warn_if_chains_disagree
from ...answers.fit import fit_of
from ...answers.sparse_fit import SparseFit
from ...errors import naming_unknown_arguments
from ...run.footprint import Footprint
from ...run.identity import claim_of
from ...run.protocols import Problem
from ...run.running import Execution, Job, planned
from ...storage.designs import Functions
from ...storage.stores import Folder
from ...storage.values import Tree
from ...support.settings import Settings
from .choices import resolve_options
from .fitter import SparseFitter
from .observations import Observations, as_table, observations_of, usable_rows
from .sampler import SparseTile
from .saved import sparse_checksum, sparse_tree
from .splines import Splines, Subspaces
from .subjects import Subjects

_DENSE_ONLY = {
    "curve": "The formula's (1|subject) identifies the curves.",
    "transform": "The basis is B-splines, which breakpoints= and degree= set.",
    "likelihood": "The residuals are Gaussian.",
    "trials": "The residuals are Gaussian.",
    "random": "The subjects' curves are Gaussian.",
    "correlation": "The correlation within a subject is estimated freely.",
    "resample": "Observations stay at their own times; on_grid() chooses where curves are shown.",
    "weights": "All observations have the same residual variance.",
    "mask": "Drop the rows that you do not want.",
}


@naming_unknown_arguments(_DENSE_ONLY)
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
) -> SparseFit:
    """Fit curves that are seen at a few times each, which differ between subjects.

    The model is that of Thompson and Rosen (2008), with covariates. Curves are splines, whose breakpoints are
    selected by the data.

    Args:
        formula: Such as ``"y ~ treatment + (1|subject)"``. A covariate has one value for each subject.
        data: A long table, with a row for each observation: a DataFrame, a mapping of columns, or a path.
        grid: The column that has the time of each observation.
        breakpoints: The candidates, or how many to put at quantiles of the distinct times. By default there
            are 10, or fewer for small data, and up to 10 more where an effect changes fast.
        degree: That of the splines; by default 3, or less if there are under four distinct times.
        bounds: The range of the curves; by default, that of the times.
        select: Whether to select among the breakpoints, or keep them all.
        block: How many breakpoints are drawn jointly. The cost doubles with each.
        prior: Any of ``effect_sd``, ``roughness_sd``, ``effect_decay``, ``subject_sd``, ``subject_decay``,
            ``covariance_df``, ``residual_sd``, ``kept`` and ``dropped``. Standard deviations are multiples of
            the response's.
        functions: Your own functions for the formula to call, by name.
        chains: The number of independent chains.
        warmup: Iterations of each chain that tune it, and are thrown away.
        draws: Draws kept from each chain.
        thin: Iterations for each draw kept.
        seed: Gives the same draws whatever the number of threads. Without it, one is picked and kept in
            ``fit.settings``.
        threads: How many to use; by default, one for each core that the process may use.
        progress: Show a bar; by default, in a terminal or notebook.
        store: A folder that takes the data and the draws, so that they need not fit in memory. The same call
            resumes it after a crash, with the same draws, and `load` opens it.
        client: A ``dask.distributed.Client``, whose workers then do the sampling, with the same draws.
            Workers on other machines need a ``store`` that they can all reach.
        checkpoint: The seconds between the checkpoints of a running chain, in a store.

    Returns:
        A `SparseFit`, whose curves are shown at 121 evenly spaced times.

    Examples:
        >>> import numpy as np
        >>> import wavefmm as wf
        >>> rng = np.random.default_rng(1)  # simulated: 30 people with 4 visits each
        >>> person, month = np.repeat(np.arange(30), 4), rng.uniform(0, 12, 120)
        >>> y = np.sin(month / 3) + rng.normal(0, 0.5, 30)[person] + rng.normal(0, 0.2, 120)
        >>> visits = {"y": y, "month": month, "id": person}
        >>> fit = wf.fit_sparse("y ~ 1 + (1|id)", visits, grid="month", chains=2, draws=300, seed=1)
        >>> fit.on_grid([3, 6, 9]).mean_curve().mean().shape
        (3,)
    """
    plan = planned(chains, warmup, draws, thin, seed, threads, progress, store, client, checkpoint)
    return sparse_job(formula, data, grid, functions, breakpoints, degree, bounds, select, block, prior).fit(
        *plan
    )


def sparse_job(
    formula: str, data: Any, grid: Any, functions: Functions | None = None, *choices: Any
) -> "SparseJob":
    """Check the data, and the ``choices`` that `resolve_options` takes."""
    parsed = parse_formula(formula)
    data = as_table(data)
    subject = {name for term in parsed.random for name in term.group}
    parsed = without_dot(parsed, [name for name in data.columns if name != grid and name not in subject])
    table, rows = usable_rows(parsed, data, grid, functions)
    observations = observations_of(parsed, table, str(grid), functions or {})
    return SparseJob(observations, rows, resolve_options(observations, *choices))


@dataclass(frozen=True, eq=False)
class SparseJob(Job):
    kind = "sparse"
    data: Observations
    rows: np.ndarray
    options: Tree

    def fit(self, settings: Settings, execution: Execution) -> SparseFit:
        execution.require_room(self.footprint(settings))
        header, tiles = execution.sample(self, settings)
        fitter = SparseFitter(self.data, self.rows, self.options, header.settings, tiles)
        warn_if_chains_disagree(fitter)
        return fit_of(SparseFit, fitter, header.provenance)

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
        return _Problem(data.times, values, data.rows_of, data.covariates, self.options)

    def coupling(self) -> str:
        return "Sparse curves are one tile"


@dataclass(frozen=True, eq=False)
class _Problem:
    """Plain arrays, which can be sent to a worker. ``values`` are in the sampler's units."""

    times: np.ndarray
    values: np.ndarray
    rows_of: list[np.ndarray]
    covariates: np.ndarray
    options: Mapping[str, Any]

    tile_count = 1

    def prepare(self, number: int) -> SparseTile:
        options = self.options
        splines = Splines(options["bounds"], options["breakpoints"], options["degree"])
        subspaces = Subspaces(splines, np.sort(self.times), options["prior"]["effect_decay"])
        basis = splines(self.times) @ subspaces.to_splines
        return SparseTile(Subjects(basis, self.values, self.rows_of, self.covariates), subspaces, options)
