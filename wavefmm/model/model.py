"""A model: data and components, checked and ready to fit."""

import inspect
import os
import warnings
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from ..answers.description import outline_at_points
from ..answers.kinds import DenseFit, PointwiseFit
from ..components import as_prior, as_transform
from ..data.alignment import aligned_data, with_axes_like
from ..data.channels import find_response
from ..data.dropping import report_dropped, with_any_value
from ..data.layouts import check_lengths
from ..data.matrices import design_matrix, fixed_from_matrix, term_from_matrix
from ..data.wide import account_for_columns
from ..errors import DataWarning, InputError, listing, naming_unknown_arguments
from ..fitters.coefficients.job import CoefficientJob, some_rows
from ..fitters.coefficients.sampler.graph import build_graph
from ..fitters.points.job import PointJob
from ..likelihoods.base import Likelihood
from ..likelihoods.correlation import Correlation
from ..likelihoods.families import Family
from ..priors.base import Prior
from ..readers.files import read_if_path
from ..run.running import planned
from ..support.argument_help import shared_help
from ..support.cores import one_blas_thread
from ..transforms.base import BoundTransform, Transform
from .alignment import split_by_alignment
from .choice import TimingJob, job_for, planned_method, run_job
from .errors import ErrorChoice, error_choice
from .specify import checked_structure, specify

_NOT_SPECIFIED = ("self", "align", "errors", "cluster")


@shared_help
class Model:
    """A functional mixed model, before it is fitted. `wavefmm.fit` builds and fits one in a single call.

    Printing it shows how the data were read, and every choice with its default filled in.

    Args:
        formula: {formula}
        data: {data}
        transform: {transform}
        likelihood: {likelihood}
        prior: {prior}
        random: {random}
        correlation: {correlation}
        curve: {curve}
        grid: {grid}
        resample: {resample}
        mask: {mask}
        functions: {functions}
        dependence: {dependence}
        unwrap: {unwrap}
        trials: {trials}
        weights: {weights}
        channels: {channels}
        channel_axis: {channel_axis}
        align: {align}
        labels: {labels}
        errors: {errors}
        cluster: {cluster}

    Examples:
        >>> import wavefmm as wf
        >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
        >>> model = wf.Model("y ~ diet + (1|rat)", crypts, transform="db4")
        >>> model.transform.size
        32
        >>> fit = model.fit(seed=1)
    """

    _timing: TimingJob | None = None

    def __init__(
        self,
        formula: str,
        data: Any,
        *,
        transform: Transform | str | Sequence[Transform | str] | None = None,
        likelihood: Likelihood | Family | str | None = None,
        prior: Prior | str | None = None,
        random: Mapping[str, Likelihood | str] | None = None,
        correlation: Correlation | None = None,
        curve: str | Sequence[str] | None = None,
        grid: Any = None,
        resample: Any = None,
        mask: Any = None,
        functions: Mapping[str, Callable[..., Any]] | None = None,
        dependence: bool = True,
        unwrap: str | float | None = None,
        trials: Any = None,
        weights: Any = None,
        channels: Sequence[str] | str | bool | None = None,
        channel_axis: int | None = None,
        align: Any = False,
        labels: Mapping[str, Any] | None = None,
        errors: str = "auto",
        cluster: Any = None,
    ) -> None:
        data = read_if_path(data)
        arguments = {name: value for name, value in locals().items() if name not in _NOT_SPECIFIED}
        with one_blas_thread():
            specification = specify(**arguments)
        columns = [*specification.columns, *([cluster] if isinstance(cluster, str) else [])]
        self._unused = account_for_columns(specification.curves, columns)
        check_lengths(data, columns, specification.curves)
        self._errors = error_choice(errors, cluster, specification.curves.table, dependence)
        if align is not False and align is not None:
            method, specification, timing = split_by_alignment(specification, align)
            with warnings.catch_warnings():  # the curves' own model reports the rows that both drop
                warnings.simplefilter("ignore", DataWarning)
                self._timing = TimingJob(method, job_for(timing))
        self._job = job_for(specification)

    @classmethod
    def from_arrays(
        cls,
        Y: Any,
        X: Any,
        Z: Any = None,
        *,
        transform: Transform | str | Sequence[Transform | str] | None = None,
        likelihood: Likelihood | str | None = None,
        prior: Prior | str | None = None,
        random: Mapping[str, Likelihood | str] | None = None,
        correlation: Correlation | None = None,
        grid: Any = None,
        mask: Any = None,
        names: Sequence[str] | None = None,
        covariates: Any = None,
        dependence: bool = True,
        unwrap: str | float | None = None,
        channels: Sequence[str] | str | bool | None = None,
        channel_axis: int | None = None,
        errors: str = "auto",
        cluster: Any = None,
    ) -> "Model":
        """Build a model from design matrices, in the place of a formula.

        Args:
            Y: The curves or images, along the first axis.
            X: The design of the fixed effects, with a row for each curve.
            Z: That of the random effects, dense or sparse. It is one matrix (the term ``"Z"``), a list
                (``"Z0"``, ``"Z1"``, ...) or a dict that names them. Each has its own variance.
            transform: {transform}
            likelihood: "gaussian" (the default), "student", "neg" or a `Likelihood`.
            prior: {prior}
            random: A likelihood for each named term of ``Z``.
            correlation: {correlation}
            grid: The positions of the points.
            mask: {mask}
            names: The names of the columns of ``X``.
            covariates: A table of the columns that ``by=`` and correlations refer to.
            dependence: {dependence}
            unwrap: {unwrap}
            channels: The names along an axis that holds channels, and not space.
            channel_axis: {channel_axis}
            errors: {errors}
            cluster: {cluster}

        Returns:
            The model, to `fit`.

        Examples:
            >>> import numpy as np
            >>> import wavefmm as wf
            >>> Y = np.random.default_rng(1).normal(size=(20, 32))  # simulated
            >>> X = np.column_stack([np.ones(20), np.arange(20) % 2])
            >>> wf.Model.from_arrays(Y, X, names=["mean", "dose"]).fit(seed=1).effect_names
            ['mean', 'dose']
        """
        structure = checked_structure(likelihood, random, correlation)
        components = as_transform(transform), as_prior(prior, structure.residual)
        data = {**dict(read_if_path(covariates) if covariates is not None else {}), "Y": Y}
        data, reference = aligned_data(data, "Y")
        X, *random_matrices = reference.matched({"X": X, **_named_terms(Z)}).values()
        Z = dict(zip(_named_terms(Z), random_matrices, strict=True))
        mask = with_axes_like(reference, mask)
        curves = find_response(data, "Y", (), channels, channel_axis, grid=grid, mask=mask, unwrap=unwrap)
        for name in structure.columns:
            if name not in curves.table:
                raise InputError(f"covariates= needs a column {name!r}, with a value for each curve.")
        table = curves.table[list(dict.fromkeys(structure.columns))]
        fixed = design_matrix(X.toarray() if sparse.issparse(X) else X, "X", len(table))
        matrices = {name: design_matrix(part, name, len(table)) for name, part in _named_terms(Z).items()}
        lacking = {name: np.isnan(matrix.sum(axis=1)) for name, matrix in {"X": fixed, **matrices}.items()}
        lacking |= {name: table[name].isna().to_numpy() for name in table.columns}
        present = with_any_value(curves.values)
        kept = present & ~np.any(list(lacking.values()), axis=0)
        report_dropped(kept, present, [name for name, rows in lacking.items() if rows.any()])
        rows = np.flatnonzero(kept)
        design = fixed_from_matrix(fixed[kept], X, names)
        terms = [term_from_matrix(matrix[rows], name) for name, matrix in matrices.items()]
        blocks = structure.bind(terms, table[kept], kept)
        graph = build_graph(
            some_rows(curves.values, kept), curves.domain, design, blocks, *components, dependence
        )
        model = cls.__new__(cls)  # the constructor is for formulas
        model._job = CoefficientJob(graph, None, rows)
        model._unused = []
        model._errors = error_choice(errors, cluster, curves.table, dependence)
        return model

    @property
    def transform(self) -> BoundTransform:
        """The transform as fitted to these curves, with its ``size``, ``groups`` and ``description``."""
        return self._job.transform

    def __repr__(self) -> str:
        unused = f"\nleft out of the formula: {listing(self._unused)}" if self._unused else ""
        job = self._job
        return f"{outline_at_points(job.model) if isinstance(job, PointJob) else job}{unused}"

    def fit(
        self,
        chains: int = 4,
        warmup: int | None = None,
        draws: int | None = None,
        thin: int | None = None,
        seed: int | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        *,
        method: str = "auto",
        store: str | os.PathLike[str] | None = None,
        client: Any = None,
        checkpoint: float = 60.0,
    ) -> DenseFit | PointwiseFit:
        """Find the posterior.

        Args:
            chains: {chains}
            warmup: {warmup}
            draws: {draws}
            thin: {thin}
            seed: {seed}
            threads: {threads}
            progress: {progress}
            method: {method}
            store: {store}
            client: {client}
            checkpoint: {checkpoint}

        Returns:
            A `DenseFit`; or a `PointwiseFit` for binary and count curves, curves as covariates and ``s()``.
        """
        run = {name: value for name, value in locals().items() if name != "self"}
        job, timing, settings, execution = planned_method(self._job, self._timing, **run)
        return cast(DenseFit | PointwiseFit, run_job(job, self._errors, settings, execution, timing))


@shared_help
@naming_unknown_arguments()
def fit(
    formula: str,
    data: Any,
    *,
    transform: Transform | str | Sequence[Transform | str] | None = None,
    likelihood: Likelihood | Family | str | None = None,
    prior: Prior | str | None = None,
    random: Mapping[str, Likelihood | str] | None = None,
    correlation: Correlation | None = None,
    curve: str | Sequence[str] | None = None,
    grid: Any = None,
    resample: Any = None,
    mask: Any = None,
    functions: Mapping[str, Callable[..., Any]] | None = None,
    dependence: bool = True,
    unwrap: str | float | None = None,
    trials: Any = None,
    weights: Any = None,
    channels: Sequence[str] | str | bool | None = None,
    channel_axis: int | None = None,
    align: Any = False,
    labels: Mapping[str, Any] | None = None,
    errors: str = "auto",
    cluster: Any = None,
    method: str = "auto",
    chains: int = 4,
    warmup: int | None = None,
    draws: int | None = None,
    thin: int | None = None,
    seed: int | None = None,
    threads: int | None = None,
    progress: bool | None = None,
    store: str | os.PathLike[str] | None = None,
    client: Any = None,
    checkpoint: float = 60.0,
) -> DenseFit | PointwiseFit:
    """Fit a functional mixed model to curves or images that share a grid.

    Every effect in the formula is a whole curve. Only ``formula`` and ``data`` are needed. For a few
    irregular points a subject, see `fit_sparse`.

    Args:
        formula: {formula}
        data: {data}
        transform: {transform}
        likelihood: {likelihood}
        prior: {prior}
        random: {random}
        correlation: {correlation}
        curve: {curve}
        grid: {grid}
        resample: {resample}
        mask: {mask}
        functions: {functions}
        dependence: {dependence}
        unwrap: {unwrap}
        trials: {trials}
        weights: {weights}
        channels: {channels}
        channel_axis: {channel_axis}
        align: {align}
        labels: {labels}
        errors: {errors}
        cluster: {cluster}
        method: {method}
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
        A `DenseFit`; or a `PointwiseFit` for binary and count curves, curves as covariates and ``s()``. Start
        with its `Fit.summary`, `Fit.plot` and `Fit.effect`.

    Examples:
        >>> import wavefmm as wf
        >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
        >>> fit = wf.fit("y ~ diet * time + (1|rat)", crypts, seed=1)
        >>> fit.effect_names
        ['Intercept', 'diet[T.fish]', 'time', 'diet[T.fish]:time']
        >>> summary = fit.summary()  # print it, to see where each effect differs from zero
        >>> fit.effect("time").mean().shape  # a value for each point
        (32,)
    """
    options = dict(locals())
    sampler = {name: options.pop(name) for name in ("method", *inspect.signature(planned).parameters)}
    return Model(**options).fit(**sampler)


def job_of(model: Model) -> CoefficientJob | PointJob:
    return model._job


def timing_job_of(model: Model) -> TimingJob | None:
    return model._timing


def errors_of(model: Model) -> ErrorChoice:
    return model._errors


def _named_terms(matrices: Any) -> dict[str, Any]:
    if isinstance(matrices, Mapping):
        if {"X", "Y", "residual"} & matrices.keys():
            raise InputError("A random term cannot be named X, Y or residual. Rename it.")
        return {str(name): matrix for name, matrix in matrices.items()}
    if isinstance(matrices, list | tuple) and all(np.ndim(part) == 2 for part in matrices):
        return {f"Z{number}": part for number, part in enumerate(matrices)}
    return {} if matrices is None else {"Z": matrices}
