"""A model: data and components, checked and ready to fit."""

import inspect
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any, cast

import numpy as np
from scipy import sparse

from wavefmm_formulas import compile_design, parse_formula

from ..answers.dense_fit import DenseFit
from ..answers.pointwise_fit import PointwiseFit
from ..components import as_family, as_prior, as_transform
from ..data.channels import find_response
from ..data.dropping import report_dropped, with_any_value
from ..data.layouts import check_lengths
from ..data.lazy import Rows
from ..data.left_side import covariates_written_out, modelled_curves
from ..data.matrices import design_matrix, fixed_from_matrix, term_from_matrix
from ..data.wide import account_for_columns
from ..errors import InputError, listing, naming_unknown_arguments
from ..fitters.coefficients.job import CoefficientJob
from ..fitters.coefficients.sampler.graph import build_graph
from ..fitters.points.building import point_family, point_model, point_request, warn_if_binary
from ..fitters.points.job import PointJob
from ..likelihoods.base import Likelihood
from ..likelihoods.correlation import Correlation
from ..likelihoods.families import Family
from ..priors.base import Prior
from ..readers.files import read_if_path
from ..run.running import planned
from ..transforms.base import BoundTransform, Transform
from .structure import checked_structure, with_weights


class Model:
    """A functional mixed model, before it is fitted. `wavefmm.fit` builds and fits one in a single call.

    Printing it shows how the data were read, and every choice with its default filled in.

    Args:
        formula: As in lme4, such as ``"y ~ diet * time + (1|rat)"``. A covariate may be a curve laid out like
            the response; ``ff(x)`` integrates over a curve, and ``s(age)`` is a smooth.
        data: A table with a row for each curve (in the columns ``y_1``, ``y_2``, ...) or for each point; a
            mapping such as ``{"y": array, "diet": labels}``; or a path for `read`. In a mapping, the curves
            may be a memory-mapped, Zarr or Dask array, which is read in batches.
        transform: What maps a curve to coefficients. By default it is ``Wavelet()``. Give a `Transform`, a
            name such as "db8", "fourier" or "spline", or a list to `Chain`.
        likelihood: The distribution of the residuals and of each random term: "gaussian" (the default), or
            "student" or "neg" against outliers. For binary and count curves, "binomial", "poisson" or
            "negative_binomial". A `Likelihood` or `Family` gives more control.
        prior: The prior on the fixed effects. By default it is ``SpikeSlab()``, with the Laplace slab for
            ``NEG``. "flat" does not shrink.
        random: A likelihood for the terms of each named grouping factor.
        correlation: The correlation between the residuals of different curves, such as an `AR1`.
        curve: For long data, the column(s) that identify a curve.
        grid: The positions of the points; for long data, the column that has them.
        resample: Interpolate the curves to one grid: True, a number of points, or the positions.
        mask: True at the points to model, in the shape of one curve. The rest are ignored, and are NaN in
            every result.
        functions: Your own functions for the formula to call, by name.
        dependence: Give the draws the correlation between coefficients that the data show. False takes them
            as independent, as the papers do, which misstates the uncertainty of most real curves.
        unwrap: For angles, "degrees", "radians" or the size of a turn. False says that they are not angles.
        trials: For "binomial": a number, one for each curve or each value, or the name of those in ``data``.
        weights: A column, or a number for each curve. As in lme4, a curve's residual variance is divided by
            its weight.
        channels: The names along an axis that holds channels, such as muscles, and not space. True takes the
            data's own names, and one word is the column or dimension that has them. False says that this is
            an image. ``cbind(a, b) ~`` in the formula makes channels too.
        channel_axis: That axis, in one observation: 0 as in MNE, or -1 as in spm1d. By default it is the
            first, unless only another is as long as ``channels``.

    Examples:
        >>> import wavefmm as wf
        >>> crypts = wf.datasets.simulate_crypts(seed=1, points=32)  # simulated
        >>> model = wf.Model("y ~ diet + (1|rat)", crypts, transform="db4")
        >>> model.transform.size
        32
        >>> fit = model.fit(seed=1)
    """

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
    ) -> None:
        parsed = parse_formula(formula)
        family = as_family(likelihood)
        structure = checked_structure(None if family else cast(Any, likelihood), random, correlation)
        components = as_transform(transform), as_prior(prior, structure.residual)
        data = read_if_path(data)
        layout = {"curve": curve, "grid": grid, "resample": resample, "mask": mask, "unwrap": unwrap}
        curves = find_response(data, parsed.response, parsed.channels, channels, channel_axis, **layout)
        parsed = covariates_written_out(parsed, curves, curve)
        curves, structure = with_weights(curves, structure, weights)
        request = point_request(parsed, data, curves, layout, family, trials, functions)
        self._unused = account_for_columns(request.curves, [*request.columns, *structure.columns])
        check_lengths(data, [*request.columns, *structure.columns], request.curves)
        if not family:
            warn_if_binary(curves.values, parsed.response)
        if request.reason:
            family = point_family(
                request, structure.residual, {"random=": random, "dependence=False": not dependence}
            )
            self._job: CoefficientJob | PointJob = PointJob(
                *point_model(request, family, *components, functions, structure.residual), components[1]
            )
            return
        present = with_any_value(curves.values)
        design = compile_design(
            parsed, curves.table, functions=functions, usable=present, extra_columns=structure.columns
        )
        kept = np.isin(np.arange(len(present)), design.rows)
        report_dropped(
            kept, present, [name for name in design.table.columns if curves.table[name].isna().any()]
        )
        blocks = structure.bind(design.random, design.table, kept)
        values = curves.values if kept.all() else _rows(curves.values, kept)
        values = modelled_curves(values, parsed, design.offsets)
        graph = build_graph(values, curves.domain, design.fixed, blocks, *components, dependence)
        self._job = CoefficientJob(graph, design, design.rows)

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
    ) -> "Model":
        """Build a model from design matrices, in the place of a formula.

        Args:
            Y: The curves or images, along the first axis.
            X: The design of the fixed effects, with a row for each curve.
            Z: That of the random effects, dense or sparse. It is one matrix (the term ``"Z"``), a list
                (``"Z0"``, ``"Z1"``, ...) or a dict that names them. Each has its own variance.
            transform: What maps a curve to coefficients. By default it is ``Wavelet()``. Give a `Transform`,
                a name such as "db8", "fourier" or "spline", or a list to `Chain`.
            likelihood: "gaussian" (the default), "student", "neg" or a `Likelihood`.
            prior: The prior on the fixed effects. By default it is ``SpikeSlab()``, with the Laplace slab for
                ``NEG``. "flat" does not shrink.
            random: A likelihood for each named term of ``Z``.
            correlation: The correlation between the residuals of different curves, such as an `AR1`.
            grid: The positions of the points.
            mask: True at the points to model, in the shape of one curve. The rest are ignored, and are NaN in
                every result.
            names: The names of the columns of ``X``.
            covariates: A table of the columns that ``by=`` and correlations refer to.
            dependence: Give the draws the correlation between coefficients that the data show. False takes
                them as independent, as the papers do, which misstates the uncertainty of most real curves.
            unwrap: For angles, "degrees", "radians" or the size of a turn. False says that they are not
                angles.
            channels: The names along an axis that holds channels, and not space.
            channel_axis: That axis, in one observation: 0 as in MNE, or -1 as in spm1d. By default it is the
                first, unless only another is as long as ``channels``.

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
            _rows(curves.values, kept), curves.domain, design, blocks, *components, dependence
        )
        model = cls.__new__(cls)  # the constructor is for formulas
        model._job = CoefficientJob(graph, None, rows)
        model._unused = []
        return model

    @property
    def transform(self) -> BoundTransform:
        """The transform as fitted to these curves, with its ``size``, ``groups`` and ``description``."""
        return self._job.transform

    def __repr__(self) -> str:
        unused = f"\nleft out of the formula: {listing(self._unused)}" if self._unused else ""
        return f"{self._job}{unused}"

    def fit(
        self,
        chains: int = 4,
        warmup: int = 500,
        draws: int = 1000,
        thin: int = 1,
        seed: int | None = None,
        threads: int | None = None,
        progress: bool | None = None,
        *,
        store: str | os.PathLike[str] | None = None,
        client: Any = None,
        checkpoint: float = 60.0,
    ) -> DenseFit | PointwiseFit:
        """Sample the posterior.

        Args:
            chains: The number of independent chains.
            warmup: Iterations of each chain that tune it, and are thrown away.
            draws: Draws kept from each chain.
            thin: Iterations for each draw kept.
            seed: Gives the same draws whatever the number of threads. Without it, one is picked and kept in
                ``fit.settings``.
            threads: How many to use; by default, one for each core that the process may use.
            progress: Show a bar; by default, in a terminal or notebook.
            store: A folder that takes the data and the draws, so that they need not fit in memory. The same
                call resumes it after a crash, with the same draws, and `load` opens it.
            client: A ``dask.distributed.Client``, whose workers then do the sampling, with the same draws.
                Workers on other machines need a ``store`` that they can all reach.
            checkpoint: The seconds between the checkpoints of a running chain, in a store.

        Returns:
            A `DenseFit`; or a `PointwiseFit` for binary and count curves, curves as covariates and ``s()``.
        """
        run = chains, warmup, draws, thin, seed, threads, progress, store, client, checkpoint
        return self._job.fit(*planned(*run))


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
) -> DenseFit | PointwiseFit:
    """Fit a functional mixed model to curves or images that share a grid.

    Every effect in the formula is a whole curve. Only ``formula`` and ``data`` are needed. The first fit
    after installation also compiles the samplers. For a few irregular points a subject, see `fit_sparse`.

    Args:
        formula: As in lme4, such as ``"y ~ diet * time + (1|rat)"``. A covariate may be a curve laid out like
            the response; ``ff(x)`` integrates over a curve, and ``s(age)`` is a smooth.
        data: A table with a row for each curve (in the columns ``y_1``, ``y_2``, ...) or for each point; a
            mapping such as ``{"y": array, "diet": labels}``; or a path for `read`. In a mapping, the curves
            may be a memory-mapped, Zarr or Dask array, which is read in batches.
        transform: What maps a curve to coefficients. By default it is ``Wavelet()``. Give a `Transform`, a
            name such as "db8", "fourier" or "spline", or a list to `Chain`.
        likelihood: The distribution of the residuals and of each random term: "gaussian" (the default), or
            "student" or "neg" against outliers. For binary and count curves, "binomial", "poisson" or
            "negative_binomial". A `Likelihood` or `Family` gives more control.
        prior: The prior on the fixed effects. By default it is ``SpikeSlab()``, with the Laplace slab for
            ``NEG``. "flat" does not shrink.
        random: A likelihood for the terms of each named grouping factor.
        correlation: The correlation between the residuals of different curves, such as an `AR1`.
        curve: For long data, the column(s) that identify a curve.
        grid: The positions of the points; for long data, the column that has them.
        resample: Interpolate the curves to one grid: True, a number of points, or the positions.
        mask: True at the points to model, in the shape of one curve. The rest are ignored, and are NaN in
            every result.
        functions: Your own functions for the formula to call, by name.
        dependence: Give the draws the correlation between coefficients that the data show. False takes them
            as independent, as the papers do, which misstates the uncertainty of most real curves.
        unwrap: For angles, "degrees", "radians" or the size of a turn. False says that they are not angles.
        trials: For "binomial": a number, one for each curve or each value, or the name of those in ``data``.
        weights: A column, or a number for each curve. As in lme4, a curve's residual variance is divided by
            its weight.
        channels: The names along an axis that holds channels, such as muscles, and not space. True takes the
            data's own names, and one word is the column or dimension that has them. False says that this is
            an image. ``cbind(a, b) ~`` in the formula makes channels too.
        channel_axis: That axis, in one observation: 0 as in MNE, or -1 as in spm1d. By default it is the
            first, unless only another is as long as ``channels``.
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
    sampler = {name: options.pop(name) for name in inspect.signature(planned).parameters}
    return Model(**options).fit(**sampler)


def job_of(model: Model) -> CoefficientJob | PointJob:
    return model._job


def _named_terms(matrices: Any) -> dict[str, Any]:
    if isinstance(matrices, Mapping):
        if {"X", "Y", "residual"} & matrices.keys():
            raise InputError("A random term cannot be named X, Y or residual. Rename it.")
        return {str(name): matrix for name, matrix in matrices.items()}
    if isinstance(matrices, list | tuple) and all(np.ndim(part) == 2 for part in matrices):
        return {f"Z{number}": part for number, part in enumerate(matrices)}
    return {} if matrices is None else {"Z": matrices}


def _rows(values: Rows, kept: np.ndarray) -> Rows:
    return values[kept] if isinstance(values, np.ndarray) else values.subset(kept)
