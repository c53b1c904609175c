"""The model of curves that are seen at a few irregular times each."""

import os
from collections.abc import Mapping, Sequence
from typing import Any, cast

from ..answers.sparse_fit import SparseFit
from ..errors import naming_unknown_arguments
from ..fitters.offers import refusal
from ..fitters.sparse.job import sparse_job
from ..fitters.sparse.observations import as_table
from ..run.running import planned
from ..storage.designs import Functions
from ..support.argument_help import shared_help
from .choice import run_job
from .errors import error_choice

#: What to tell those who give an argument of `fit`.
_HINTS = {
    "curve": "The formula's (1|subject) identifies the curves.",
    "resample": "Observations stay at their own times; on_grid() chooses where curves are shown.",
    "likelihood": refusal("heavy tails", "sparse"),
    "trials": refusal("family", "sparse"),
    **{name: refusal(name, "sparse") for name in ("transform", "random", "correlation", "mask", "channels")},
}


@shared_help
@naming_unknown_arguments(_HINTS)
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
    weights: Any = None,
    labels: Mapping[str, Any] | None = None,
    errors: str = "auto",
    cluster: Any = None,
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
        functions: {functions}
        weights: A column, or a number for each row. An observation's residual variance is divided by its
            weight.
        labels: {labels}
        errors: {errors}
        cluster: {cluster}
        chains: {chains}
        warmup: {warmup}
        draws: {draws}
        thin: {thin}
        seed: {seed}
        threads: {threads}
        progress: {progress}
        store: {store}
        client: {client}
        checkpoint: {checkpoint}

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
    data = as_table(data)
    job = sparse_job(
        formula, data, grid, functions, weights, breakpoints, degree, bounds, select, block, prior
    )
    return cast(SparseFit, run_job(job.with_labels(labels), error_choice(errors, cluster, data), *plan))
