"""From a formula and a long table to a sparse fit."""

import inspect
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from wavefmm_formulas import parse_formula

from ..engine.settings import Settings
from ..engine.threads import sample
from ..errors import InputError, suggestion
from .fit import SparseFit
from .observations import Functions, Observations, as_table, usable_rows
from .options import resolve_options
from .sampler import SparseTile
from .splines import Splines, Subspaces
from .subjects import Subjects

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
    parsed, settings = parse_formula(formula), Settings.checked(chains, warmup, draws, thin, seed)
    table, rows = usable_rows(parsed, as_table(data), grid)
    observations = Observations(parsed, table, str(grid), functions or {})
    options = resolve_options(
        str(grid), observations.times, breakpoints, degree, bounds, select, block, prior
    )
    tiles = sample(sparse_problem(observations, options), settings, threads, progress)
    result = SparseFit(formula, table, options, settings, tiles, rows, functions)
    result._warn_if_chains_disagree()
    return result


def sparse_problem(data: Observations, options: Mapping[str, Any]) -> SparseTile:
    splines = Splines(options["bounds"], options["breakpoints"], options["degree"])
    subspaces = Subspaces(splines, np.sort(data.times), options["prior"]["effect_decay"])
    basis, values = splines(data.times) @ subspaces.to_splines, (data.values - data.centre) / data.unit
    return SparseTile(Subjects(basis, values, data.rows_of, data.covariates), subspaces, options)
