"""From the arguments of ``wavefmm fit`` to a fit."""

import hashlib
import shlex
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from wavefmm_formulas import parse_formula

from ..answers.fit import Fit, record_command
from ..components import as_likelihood
from ..errors import InputError
from ..fitters.coefficients.job import CoefficientJob
from ..fitters.points.job import PointJob
from ..fitters.sparse.job import SparseJob, sparse_job
from ..fitters.sparse.observations import as_table
from ..likelihoods.correlation import AR1, CompoundSymmetry, Correlation, Exponential
from ..model.choice import planned_method, run_job
from ..model.errors import error_choice
from ..model.model import Model, errors_of, job_of, timing_job_of
from ..model.wfmm import is_wfmm, wfmm_model
from ..run.footprint import SMALLER
from ..run.writer import record_provenance, store_path
from ..support.audience import audience
from ..support.limits import require_disk
from .inputs import given, input_files, read_channels, read_data, read_mask
from .placement import check_store, connected

_SAMPLER = ("method", "chains", "warmup", "draws", "thin", "seed", "threads", "store", "checkpoint")
_COMPONENTS = (
    "likelihood",
    "transform",
    "prior",
    "by",
    "correlation",
    "time",
    "within",
    "resample",
    "mask",
    "unwrap",
    "align",
    "trials",
    "independent",
    "channels",
    "channel_axis",
)


def fit_file(arguments: Namespace) -> Fit:
    if arguments.delta is not None and arguments.report is None:
        raise InputError("--delta sets the regions of the report. Add --report, or leave it out.")
    if arguments.store is not None:
        check_store(arguments)
    elif arguments.checkpoint is not None:
        raise InputError("Checkpoints are kept in a store. Add --store FOLDER, or leave out --checkpoint.")
    with connected(arguments.scheduler) as client:
        return _fit_file(arguments, client)


def _fit_file(arguments: Namespace, client: Any) -> Fit:
    console = arguments.console
    console.progress(f"Reading {arguments.file}")
    data = read_data(arguments)
    files = input_files(arguments)
    digests = [(path.name, _sha256(path)) for path in files]
    sampler = given(arguments, *_SAMPLER) | {"client": client}
    sampler["progress"] = audience().progress
    if arguments.formula is None and not is_wfmm(data):
        raise InputError('Give the model with --formula, such as --formula "y ~ group + (1|subject)".')
    timing = None
    if (
        arguments.formula
        and arguments.grid
        and not arguments.curve
        and not _has_curves(data, arguments.formula)
    ):
        job: SparseJob | CoefficientJob | PointJob = _sparse_job(arguments, data)
        errors = error_choice(arguments.errors or "auto", arguments.cluster, as_table(data))
    else:
        model, sampler = _model(arguments, data, sampler)
        job = job_of(model)
        errors = errors_of(model)
        timing = timing_job_of(model)
    job, timing, settings, execution = planned_method(job, timing, **sampler)
    execution.require_room(footprint := job.footprint(settings))
    if arguments.out is not None:
        require_disk(
            footprint.saved, Path(arguments.out).expanduser(), f"{SMALLER}; or save it on another disk."
        )
    console.progress(
        f"Sampling {settings.chains} x {settings.iterations:,} iterations" if job.has_chains else "Fitting"
    )
    fit = run_job(job, errors, settings, execution, timing)
    seed = ["--seed", str(fit.settings.seed)] if arguments.seed is None else []
    command = shlex.join(["wavefmm", *arguments.words, *seed])
    record_command(fit, command, digests, console.warnings)
    if arguments.store is not None:
        record_provenance(store_path(arguments.store), fit.provenance)
        console.progress(f"The fit is in {arguments.store}")
    return fit


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _has_curves(data: Any, formula: str) -> bool:
    """Whether the response is an array of curves, for which --grid names the array of positions."""
    parsed = parse_formula(formula)
    name = (*parsed.channels, parsed.response)[0]
    return isinstance(data, Mapping) and getattr(data.get(name), "ndim", 0) > 1


def _sparse_job(arguments: Namespace, data: Any) -> SparseJob:
    for name in given(arguments, *_COMPONENTS):
        raise InputError(
            f"--grid without --curve fits sparse curves, which take no --{name.replace('_', '-')}. Leave it "
            "out, or name the columns that identify a curve with --curve."
        )
    arguments.console.progress("Taking the curves as sparse, since there is no --curve")
    job = sparse_job(arguments.formula, data, arguments.grid, weights=arguments.weights)
    return job.with_labels(_labels(arguments))


def _model(arguments: Namespace, data: Any, sampler: dict[str, Any]) -> tuple[Model, dict[str, Any]]:
    options = given(arguments, "likelihood", "transform", "prior", "curve", "grid", "resample", "unwrap")
    options |= given(arguments, "weights", "align", "errors", "cluster")
    if arguments.trials is not None:
        options["trials"] = int(arguments.trials) if arguments.trials.isdecimal() else arguments.trials
    if arguments.independent:
        options["dependence"] = False
    if arguments.by:
        options["likelihood"] = replace(as_likelihood(arguments.likelihood), by=arguments.by)
    if correlation := _correlation(arguments):
        options["correlation"] = correlation
    if arguments.channels is not None:
        options["channels"] = read_channels(arguments.channels, data)
    options |= given(arguments, "channel_axis")
    if arguments.mask:
        options["mask"] = read_mask(arguments.mask, data)
    if arguments.formula is None:
        if arguments.align or _labels(arguments):
            raise InputError("--align and labels need the model as a formula. Give --formula.")
        return wfmm_model(data, options | sampler)
    return Model(arguments.formula, data, labels=_labels(arguments), **options), sampler


def _labels(arguments: Namespace) -> dict[str, Any] | None:
    named = {"x": arguments.x_label, "y": arguments.y_label}
    return {axis: label for axis, label in named.items() if label is not None} or None


def _correlation(arguments: Namespace) -> Correlation | None:
    kind = arguments.correlation
    time = arguments.time
    within = arguments.within
    if kind in ("ar1", "exponential") and time:
        return (AR1 if kind == "ar1" else Exponential)(time, within)
    if kind == "compound" and within and not time:
        return CompoundSymmetry(within)
    if kind or time or within:
        raise InputError(
            "Give --correlation ar1 or exponential with --time, and perhaps --within; "
            "or --correlation compound with --within alone."
        )
    return None
