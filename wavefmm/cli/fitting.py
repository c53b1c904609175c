"""From the arguments of ``wavefmm fit`` to a fit."""

import hashlib
import inspect
import shlex
from argparse import Namespace
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from ..components import as_likelihood
from ..engine.settings import Settings
from ..errors import InputError
from ..execution import Execution
from ..footprint import SMALLER, Footprint, dense_footprint
from ..likelihoods.correlation import AR1, CompoundSymmetry, Correlation, Exponential
from ..limits import require_disk
from ..model import Model
from ..results.base import Fit
from ..sparse_model import SparseModel
from ..storage.writer import record_origin, store_path
from ..wfmm import is_wfmm, wfmm_model
from .inputs import given, input_files, read_data, read_mask
from .placement import check_store, connected

_SETTINGS = ("chains", "warmup", "draws", "thin", "seed")
_EXECUTION = ("threads", "progress", "store", "client", "checkpoint")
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
    "independent",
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
    digests = [[path.name, _sha256(path)] for path in files]
    sampler = given(arguments, *_SETTINGS, "threads", "store", "checkpoint") | {"client": client}
    sampler["progress"] = arguments.progress or (False if arguments.quiet else None)
    if arguments.formula is None and not is_wfmm(data):
        raise InputError('Give the model with --formula, such as --formula "y ~ group + (1|subject)".')
    if (
        arguments.formula
        and arguments.grid
        and not arguments.curve
        and not _has_curves(data, arguments.formula)
    ):
        fit: Fit = _fit_sparse(arguments, data, sampler)
    else:
        fit = _fit_dense(arguments, data, sampler)
    seed = ["--seed", str(fit.settings.seed)] if arguments.seed is None else []
    command = shlex.join(["wavefmm", *arguments.words, *seed])
    fit._origin |= {"command": command, "files": digests, "warnings": list(console.warnings)}
    if arguments.store is not None:
        record_origin(store_path(arguments.store), fit._origin)
        console.progress(f"The fit is in {arguments.store}")
    return fit


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _has_curves(data: Any, formula: str) -> bool:
    """Whether the response is an array of curves, for which --grid names the array of positions."""
    return (
        isinstance(data, Mapping) and getattr(data.get(formula.partition("~")[0].strip(" `")), "ndim", 0) > 1
    )


def _fit_sparse(arguments: Namespace, data: Any, sampler: dict[str, Any]) -> Fit:
    for name in given(arguments, *_COMPONENTS):
        raise InputError(
            f"--grid without --curve fits sparse curves, which take no --{name}. Leave it out, or name the "
            "columns that identify a curve with --curve."
        )
    model = SparseModel(arguments.formula, data, arguments.grid)
    settings, execution = _planned(sampler)
    _require_room(arguments, model.footprint(settings), execution)
    arguments.console.progress("Sampling, as sparse curves, since there is no --curve")
    return model.fit(settings, arguments.seed is not None, execution)


def _planned(sampler: Mapping[str, Any]) -> tuple[Settings, Execution]:
    chosen = {name: own.default for name, own in inspect.signature(Model.fit).parameters.items()} | dict(
        sampler
    )
    settings = Settings.checked(*(chosen[name] for name in _SETTINGS))
    return settings, Execution.checked(*(chosen[name] for name in _EXECUTION))


def _require_room(arguments: Namespace, footprint: Footprint, execution: Execution) -> None:
    execution.require_room(footprint)
    if arguments.out is not None:
        remedy = f"{SMALLER}; or save it on another disk."
        require_disk(footprint.saved, Path(arguments.out).expanduser(), remedy)


def _fit_dense(arguments: Namespace, data: Any, sampler: dict[str, Any]) -> Fit:
    options = given(arguments, "likelihood", "transform", "prior", "curve", "grid", "resample", "unwrap")
    if arguments.independent:
        options["dependence"] = False
    if arguments.by:
        options["likelihood"] = replace(as_likelihood(arguments.likelihood), by=arguments.by)
    if correlation := _correlation(arguments):
        options["correlation"] = correlation
    if arguments.mask:
        options["mask"] = read_mask(arguments.mask, data)
    if arguments.formula is None:
        model, sampler = wfmm_model(data, options | sampler)
    else:
        model = Model(arguments.formula, data, **options)
    settings, execution = _planned(sampler)
    _require_room(arguments, dense_footprint(model._graph, settings), execution)
    arguments.console.progress(f"Sampling {settings.chains} x {settings.iterations:,} iterations")
    return model.fit(**sampler)


def _correlation(arguments: Namespace) -> Correlation | None:
    kind, time, within = arguments.correlation, arguments.time, arguments.within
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
