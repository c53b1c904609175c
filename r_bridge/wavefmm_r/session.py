"""Answer the requests of one R session."""

import dataclasses
import hashlib
import os
import re
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import wavefmm as wf
from wavefmm.answers.description import headline
from wavefmm.answers.fit import fitter_of
from wavefmm.errors import InputError
from wavefmm.support.audience import Audience, speaking_to
from wavefmm_formulas import parse_formula

from .conventions import as_r_reads, channel_options, default_grid
from .fits import new_key, s3_fit
from .from_r import from_r
from .steps import STEPS, checked_call
from .to_r import to_r
from .wording import in_r

#: R has a copy of every fit, so one that is let go costs only the time to load it again.
_KEPT_FITS = 4
_VERSION = wf.__version__
_WARNINGS: dict[type, str] = {
    wf.DataWarning: "wavefmm_data_warning",
    wf.ModelWarning: "wavefmm_model_warning",
    wf.ConvergenceWarning: "wavefmm_convergence_warning",
}
_R_SPELLINGS = {
    "wf.fit_sparse": "wfmm_sparse",
    "fit_sparse()": "wfmm_sparse()",
    "wf.load": "wfmm_load",
    "wf.read": "wfmm_file",
    "read()": "wfmm_file()",
    "channels=[...]": "channels=c(...)",
    "['hip', 'knee']": 'c("hip", "knee")',
    "with channel(": "with channel(x, ",
    "=True": "=TRUE",
    "=False": "=FALSE",
}


class Session:
    """A request is one step. Only the outermost may be a command, which can read or write a file."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self._fits: dict[str, Any] = {}
        self._commands: dict[str, Callable[..., Any]] = {
            "fit": lambda *given, **options: self._hand_over(_fit(*given, **options), options.get("store")),
            "fit_sparse": lambda *given, **options: self._hand_over(
                _fit_sparse(*given, **options), options.get("store")
            ),
            "load": lambda path: self._hand_over(wf.load(path), path if os.path.isdir(path) else None),
            "hand_over": self._hand_over,
            "restore": self._restore,
            "save": lambda fit, path: str(fit.save(path).absolute()),
            "nifti": _write_nifti,
            "report": lambda fit, path, **options: str(fit.report(path, **options).absolute()),
        }

    def answer(self, request: Any) -> Any:
        """Return an R list of the ``value``, an ``error`` or the ``missing`` fits; and the ``warnings``."""
        with speaking_to(Audience("r", len(request) > 4 and bool(request[4][0]))):
            return self._answer(request)

    def _answer(self, request: Any) -> Any:
        reply: dict[str, Any] = {}
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", UserWarning)
            try:
                version, folder, keys = (from_r(request[n], self._compute) for n in range(3))
                _require_version(version)
                os.chdir(folder)
                if missing := [key for key in keys if key not in self._fits]:
                    return to_r({"missing": missing})
                reply["value"] = to_r(self._compute(request[3], self._commands))
                if keys:  # and so never between restoring fits and using them
                    self._forget_old_fits()
            except InputError as error:
                reply["error"] = _condition(str(error), "wavefmm_input_error")
            except (OSError, MemoryError) as error:
                reply["error"] = _condition(str(error) or "Out of memory. Keep fewer draws.")
            except Exception as error:
                reply["error"] = _condition(f"{type(error).__name__}: {error}")
        distinct = {str(one.message): _WARNINGS.get(one.category) for one in caught}
        return to_r(reply | {"warnings": [_condition(*one) for one in distinct.items()]})

    def _compute(self, step: Any, commands: Mapping[str, Callable[..., Any]] | None = None) -> Any:
        name, arguments, options = (from_r(part, self._compute) for part in step)
        known = {**STEPS, "stored": self._stored, **(commands or {})}
        if name not in known:
            raise InputError(
                f"There is no operation {name!r}. The object is damaged, or needs a newer wavefmm."
            )
        return checked_call(known[name], *arguments, **dict(options))

    def _stored(self, key: str) -> Any:
        self._fits[key] = self._fits.pop(key)  # now the newest
        return self._fits[key]

    def _hand_over(self, fit: Any, store: str | None = None) -> Any:
        """R reads the saved file itself, which spares two copies of it. A store may be too large to read."""
        key = new_key()
        place = None
        if store is None:
            fit.save(self._folder / "fit.wavefmm")
        else:
            place = {"path": os.path.abspath(os.path.expanduser(store)), "fingerprint": _fingerprint(fit)}
        self._fits[key] = fit
        self._forget_old_fits()
        return s3_fit(fit, key, store=place)

    def _restore(self, key: str, path: str | None = None, fingerprint: str | None = None) -> None:
        fit = wf.load(self._folder / "fit.wavefmm", lazy=False) if path is None else wf.load(path)
        if path is not None and _fingerprint(fit) != fingerprint:
            raise InputError(f"The store {path} now holds another fit. Open that one with wfmm_load().")
        self._fits[key] = fit

    def _forget_old_fits(self) -> None:
        for key in list(self._fits)[:-_KEPT_FITS]:
            del self._fits[key]


def _fingerprint(fit: Any) -> str:
    facts = (
        fit.provenance.checksum,
        *dataclasses.astuple(fit.settings),
        *headline(fitter_of(fit), lasting=True),
    )
    return hashlib.sha256(repr(facts).encode()).hexdigest()


def _fit(formula: str, data: Any, /, **options: Any) -> Any:
    data = as_r_reads(data)
    parsed = parse_formula(formula)
    options |= channel_options(data, parsed, options)
    if "grid" not in options and "curve" not in options:
        axis = None if parsed.channels else options.get("channel_axis")
        options["grid"] = default_grid(data, (*parsed.channels, parsed.response)[0], axis)
    return wf.fit(formula, data, **options)


def _fit_sparse(formula: str, data: Any, /, **options: Any) -> Any:
    return wf.fit_sparse(formula, as_r_reads(data), **options)


def _write_nifti(fit: Any, values: Any, path: str) -> str:
    fit.to_nifti(values, path)
    return os.path.abspath(path)


def _require_version(version: str) -> None:
    if version != _VERSION:
        raise InputError(
            f"The R package is version {version}, but its Python side is {_VERSION}. "
            "Run 'wavefmm install-r' in a terminal, and restart R."
        )


def _condition(message: str, kind: str | None = None) -> dict[str, Any]:
    for python, r in _R_SPELLINGS.items():
        message = message.replace(python, r)
    message = re.sub(r"\b(header=)\[([0-9, ]+)\]", r"\1c(\2)", message)
    return {"message": in_r(message), "class": kind}
