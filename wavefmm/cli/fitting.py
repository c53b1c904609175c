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
from ..errors import InputError, suggestion
from ..footprint import SMALLER, require_room_to_fit, saved_bytes
from ..likelihoods.correlation import AR1, CompoundSymmetry, Correlation, Exponential
from ..limits import require_disk
from ..model import Model
from ..readers.files import existing, read
from ..results.base import Fit
from ..sparse.model import fit_sparse
from ..wfmm import is_wfmm, wfmm_model

_SETTINGS = ("chains", "warmup", "draws", "thin", "seed")
_COMPONENTS = ("likelihood", "transform", "prior", "by", "correlation", "time", "within", "resample", "mask")


def fit_file(arguments: Namespace) -> Fit:
    console = arguments.console
    if arguments.delta is not None and arguments.report is None:
        raise InputError("--delta sets the regions of the report. Add --report, or leave it out.")
    console.progress(f"Reading {arguments.file}")
    data = _read(arguments)
    files = [existing(name) for name in dict.fromkeys([arguments.file, arguments.covariates]) if name]
    digests = [[path.name, _sha256(path)] for path in files]
    sampler = _given(arguments, *_SETTINGS, "threads")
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
    return fit


def _given(arguments: Namespace, *names: str) -> dict[str, Any]:
    return {name: value for name in names if (value := getattr(arguments, name)) is not None}


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _read(arguments: Namespace) -> Any:
    common, covariates = _given(arguments, "decimal", "encoding", "missing", "text"), arguments.covariates
    if arguments.covariates_sheet is not None:
        covariates = read(covariates or arguments.file, sheet=arguments.covariates_sheet, **common)
    delimiter = "\t" if arguments.delimiter in ("tab", r"\t") else arguments.delimiter
    own = _given(arguments, "key", "sheet", "header")
    return read(arguments.file, covariates, delimiter=delimiter, **own, **common)


def _has_curves(data: Any, formula: str) -> bool:
    """Whether the response is an array of curves, for which --grid names the array of positions."""
    return (
        isinstance(data, Mapping) and getattr(data.get(formula.partition("~")[0].strip(" `")), "ndim", 0) > 1
    )


def _fit_sparse(arguments: Namespace, data: Any, sampler: dict[str, Any]) -> Fit:
    for name in _given(arguments, *_COMPONENTS):
        raise InputError(
            f"--grid without --curve fits sparse curves, which take no --{name}. Leave it out, or name the "
            "columns that identify a curve with --curve."
        )
    arguments.console.progress("Sampling, as sparse curves, since there is no --curve")
    return fit_sparse(arguments.formula, data, arguments.grid, **sampler)


def _fit_dense(arguments: Namespace, data: Any, sampler: dict[str, Any]) -> Fit:
    options = _given(arguments, "likelihood", "transform", "prior", "curve", "grid", "resample")
    if arguments.by:
        options["likelihood"] = replace(as_likelihood(arguments.likelihood), by=arguments.by)
    if correlation := _correlation(arguments):
        options["correlation"] = correlation
    if arguments.mask:
        if arguments.mask not in data:
            raise InputError(
                f"The file has no {arguments.mask!r} for --mask. {suggestion(arguments.mask, data)}"
            )
        options["mask"] = data[arguments.mask]
    if arguments.formula is None:
        model, sampler = wfmm_model(data, options | sampler)
    else:
        model = Model(arguments.formula, data, **options)
    defaults = inspect.signature(Model.fit).parameters
    settings = Settings.checked(*(sampler.get(name, defaults[name].default) for name in _SETTINGS))
    require_room_to_fit(model._graph, settings, arguments.threads)
    if arguments.out is not None:
        size = saved_bytes(model._graph, settings)
        require_disk(size, Path(arguments.out).expanduser(), f"{SMALLER}; or save it on another disk.")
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
