"""Choose the fitter that offers all that a model asks for, and run it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple

from ..answers.diagnostics import warn_if_chains_disagree
from ..answers.error_words import error_warnings
from ..answers.fit import Fit
from ..answers.kinds import fit_of
from ..errors import InputError, ModelWarning, require_choice, warn
from ..fitters.coefficients.direct.job import direct_job
from ..fitters.coefficients.job import CoefficientJob, coefficient_job
from ..fitters.offers import OFFERS
from ..fitters.points.building import point_model, transform_at_points
from ..fitters.points.job import PointJob
from ..fitters.seam import Alignment, Fitter
from ..fitters.sparse.job import SparseJob
from ..fitters.specification import Specification
from ..likelihoods.noises import noise_of
from ..likelihoods.weights import Weights
from ..run.running import Execution, Job, planned
from ..run.writer import record_adjustments, was_begun_by_sampling
from ..storage.provenance import Provenance
from ..support.cores import one_blas_thread
from ..support.settings import Settings
from ..support.words import capitalised
from .errors import ErrorChoice, adjustments_of, require_clusters

METHODS = "auto", "direct", "mcmc"
#: Every answer makes the draws anew, and a quarter as many independent ones still place a 95% band to 2%.
_LARGE_GRID = 100_000
_DRAWS_OF_LARGE_GRID = 250


class TimingJob(NamedTuple):
    """How a model's curves were aligned, and the model of their displacements."""

    method: str
    job: CoefficientJob | PointJob


@one_blas_thread()
def job_for(specification: Specification) -> CoefficientJob | PointJob:
    """Return the model as its fitter takes it, or raise an error that names two features that clash."""
    features = _features(specification)
    # A smooth is best fitted at points, where its roughness is estimated.
    if specification.smooths or _lacking("dense", features):
        bound = transform_at_points(specification)
        if not bound.lossless:
            features["lossy"] = f"a transform that loses information, such as {bound.description},"
        if not _lacking("pointwise", features):
            return PointJob(point_model(specification, bound), bound, specification.prior)
    if needs_points := _lacking("dense", features):
        refused = _lacking("pointwise", features)[0]
        remedy = OFFERS[refused].remedy or "Leave out one of the two."
        raise InputError(
            f"{capitalised(features[refused])} is not offered with {features[needs_points[0]]}, for which "
            f"each point has a model of its own. {remedy}"
        )
    return coefficient_job(specification)


def _features(specification: Specification) -> dict[str, str]:
    """Return the features of the table of offers that a model has, each in words that point to it."""
    residual = specification.structure.residual
    has = {
        "smooth": specification.smooths,
        "channels": specification.curves.domain.channels,
        "random": specification.structure.random,
        "independent": not specification.dependence,
        "by": residual.by,
        "correlation": residual.correlation and not isinstance(residual.correlation, Weights),
        "level variance": residual.variance == "level",
    }
    features = {name: OFFERS[name].words for name, given in has.items() if given}
    if noise_of(residual) is None:
        features["custom likelihood"] = f"the likelihood {residual}"
    if specification.family:
        features["family"] = f"the likelihood {specification.family}"
    for name in specification.concurrent:
        features["concurrent"] = f"the covariate curve {name!r}"
    for term in specification.smooths:
        if term.spec.historical:
            features["history"] = f"{term.spec.name} with limits="
    return features


def _lacking(kind: str, features: Mapping[str, str]) -> list[str]:
    return [name for name in features if kind not in OFFERS[name].fitters]


@one_blas_thread()
def planned_method(
    job: Job, timing: TimingJob | None, method: str = "auto", **sampler: Any
) -> tuple[Any, TimingJob | None, Settings, Execution]:
    """Return the jobs as they will be fitted, directly or not, and the checked arguments of the run."""
    require_choice("method", method, METHODS)
    tuning = [name for name in ("warmup", "thin") if sampler.get(name) is not None]
    sampler = {name: value for name, value in sampler.items() if value is not None}
    settings, execution = planned(**sampler)
    if method == "direct" and tuning:
        raise InputError(f'{tuning[0]}= has no use with method="direct", which runs no chain. Leave it out.')
    if method == "mcmc" or tuning or (method == "auto" and was_begun_by_sampling(execution.store)):
        return job, timing, settings, execution
    if not isinstance(job, CoefficientJob):
        if method == "direct":
            raise InputError(
                'method="direct" is not offered for sparse curves, nor where each point has a model of its '
                "own: binary and count curves, s(), ff() and curves as covariates. "
                'Use method="mcmc", or leave it out.'
            )
        return job, timing, settings, execution
    if (direct := direct_job(job, method == "direct")) is None:
        return job, timing, settings, execution
    if timing and isinstance(timing.job, CoefficientJob):
        timing = timing._replace(job=direct_job(timing.job, True) or timing.job)
    settings = replace(settings, warmup=0)
    if "draws" not in sampler and job.graph.response.domain.size > _LARGE_GRID:
        settings = replace(settings, draws=_DRAWS_OF_LARGE_GRID)
    return direct, timing, settings, execution


@one_blas_thread()
def run_job(
    job: CoefficientJob | PointJob | SparseJob,
    errors: ErrorChoice,
    settings: Settings,
    execution: Execution,
    timing: TimingJob | None = None,
) -> Fit:
    """Return the fit of any kind of model, with its errors checked, and warn of what needs attention."""
    if timing and execution.store:
        raise InputError("A store holds one fit, and align= makes two. Fit the curves that register() gives.")
    fitter, provenance = _checked_fit(job, errors, settings, execution)
    if timing:
        fitter.alignment = Alignment(timing.method, _checked_fit(timing.job, errors, settings, execution)[0])
    for message in fitter.warnings():
        warn(message)
    for message in error_warnings(fitter):
        warn(message, ModelWarning)
    for message in error_warnings(fitter.alignment.timing) if fitter.alignment else ():
        warn(f"This is of the timing. {message}", ModelWarning)
    warn_if_chains_disagree(fitter)
    return fit_of(fitter, provenance)


def _checked_fit(
    job: CoefficientJob | PointJob | SparseJob, errors: ErrorChoice, settings: Settings, execution: Execution
) -> tuple[Fitter, Provenance]:
    rows = job.model.rows if isinstance(job, PointJob) else job.rows
    require_clusters(errors, rows, job.data.subject if isinstance(job, SparseJob) else None)
    execution.require_room(job.footprint(settings))
    fitter, provenance = job.run(settings, execution)
    fitter.adjustments = adjustments_of(fitter, errors)
    if execution.store:
        record_adjustments(execution.store, fitter.adjustments.saved_form())
    return fitter, provenance
