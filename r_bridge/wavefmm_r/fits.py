"""A fit as R's S3 object: a few facts, and the bytes of its saved file or the path of its store."""

import dataclasses
import uuid
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from wavefmm.answers.description import headline
from wavefmm.answers.fit import Fit, fitter_of
from wavefmm.data.domain import Domain
from wavefmm.errors import warn

from .embedding import base, interface
from .to_r import to_r, with_attributes


def axes(domain: Domain) -> dict[str, Any]:
    return dict(zip(domain.names, domain.coordinates, strict=True))


def s3_fit(fit: Fit, key: str, saved: Any = None, store: dict[str, str] | None = None) -> Any:
    """``key`` names the fit in any worker that has loaded the raw vector ``saved``, or the ``store``."""
    fitter = fitter_of(fit)
    fields = {
        "formula": fitter.design.formula.text if fitter.design else None,
        "effects": fit.effect_names,
        "surfaces": fitter.surfaces,
        "axes": axes(fitter.domain),
        "rows": fit.rows + 1,
        "sparse": not fitter.rows_are_curves,
        "settings": dataclasses.asdict(fit.settings),
        "description": headline(fitter),
        "in_words": fit.description.in_words,
        "method": fit.method,
        "key": key,
        "saved": saved,
        "store": store,
    }
    return with_attributes(to_r(fields), {"class": "wfmm"})


def new_key() -> str:
    return uuid.uuid4().hex


def fit_to_r(fit: Fit) -> Any:
    """Return the S3 object in this process's R, with the R package's methods loaded."""
    interface()
    from rpy2 import robjects

    if not base("requireNamespace", "wavefmm", quietly=True)[0]:
        warn("R cannot use this fit until its wavefmm package is there. Run: wavefmm install-r", UserWarning)
    with TemporaryDirectory() as folder:
        path = fit.save(Path(folder, "fit.wavefmm"))
        saved = base("readBin", str(path), "raw", float(path.stat().st_size))
    return robjects.vectors.ListVector(s3_fit(fit, new_key(), saved))
