"""A fit's numbers for spreadsheets and MATLAB."""

import csv
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from scipy import io

from ..answers.curve_collections import stack_frames
from ..answers.fit import Fit, fitter_of
from ..answers.variation import variance_curves
from ..errors import InputError
from ..posterior.curve import PosteriorCurve, stream_of
from ..storage.values import Tree
from ..support.atomic import replacing
from ..support.limits import in_units, require_disk, require_memory

_FORMULA_STARTS = ("=", "+", "-", "@", "＝", "＋", "－", "＠")
_LARGEST_VARIABLE = 2**31 - 1024


def named_table(fit: Fit, name: str, level: float, delta: float | None, fdr: float | None) -> pd.DataFrame:
    if name == "regions":
        return fit.regions(delta, fdr, level)
    if name == "variances":
        return stack_frames(
            "term", {curve.label: curve.to_frame(level) for curve in variance_curves(fitter_of(fit)).values()}
        )
    if name == "outliers":
        tables = {term: fit.outliers(term, level) for term in ["residual", *fit.description.groups]}
        return stack_frames(
            "term", {t: frame.rename(index=str).reset_index(names="name") for t, frame in tables.items()}
        )
    if name == "diagnostics":
        return fit.diagnostics().reset_index(names="quantity")
    return fit.to_frame(level)


def _as_text(cell: Any) -> Any:
    """A spreadsheet would run a label that starts like a formula, unless an apostrophe comes first."""
    return f"'{cell}" if isinstance(cell, str) and cell.lstrip().startswith(_FORMULA_STARTS) else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    safe = table.apply(lambda column: column if column.dtype.kind in "fiub" else column.map(_as_text))
    # Quoted, so that a label's semicolon cannot start a cell where a spreadsheet splits on those.
    text = safe.rename(columns=_as_text).to_csv(
        index=False, quoting=csv.QUOTE_NONNUMERIC, lineterminator="\n"
    )
    data = text.encode("utf-8" if text.isascii() else "utf-8-sig", "replace")  # Excel needs the mark
    require_disk(len(data), path, "Free some space.")
    with replacing(path) as file:
        file.write(data)


def write_mat(
    fit: Fit, path: Path, level: float, delta: float | None, fdr: float | None, draws: bool
) -> None:
    domain = fitter_of(fit).domain
    run = fit.settings
    size = 8 * len(fit.effect_names) * domain.size * run.chains * run.draws * draws
    if size > _LARGEST_VARIABLE:
        raise InputError(
            f"The draws take {in_units(size)}, and a MAT file holds 2 GB in a variable. "
            "Leave out --with-draws."
        )
    require_memory(3 * size, "Exporting the draws", "Leave out --with-draws.")
    require_disk(size, path, "Free some space, or leave out --with-draws.")
    regions = fit.regions(delta, fdr, level)
    content: Tree = {
        "formula": fit.description.formula,
        "grid": _cells(domain.grid) if isinstance(domain.grid, tuple) else domain.grid,
        "level": level,
        "seed": str(run.seed),
        "effects": _curves([fit.effect(name) for name in fitter_of(fit).fixed.names], level, draws),
        "variances": _curves(variance_curves(fitter_of(fit)).values(), level, False),
        "regions": {_field(str(name)): _column(column) for name, column in regions.items()},
    }
    if surfaces := list(map(fit.effect, fitter_of(fit).surfaces)):
        content["surfaces"] = _cells(
            _curves([surface], level, False) | {"grid": _cells(surface.grid)} for surface in surfaces
        )
    if fit.channels:
        content["channels"] = _cells(fit.channels)
    with replacing(path) as file:
        io.savemat(file, content, long_field_names=True, oned_as="column")


def _curves(curves: Collection[PosteriorCurve], level: float, draws: bool) -> dict[str, Any]:
    rows = []
    for curve in curves:
        summaries = [curve.mean(), curve.sd(), *curve.interval(level), *curve.band(level)]
        rows.append(summaries + ([curve.draws.reshape(-1, *summaries[0].shape)] if draws else []))
        stream_of(curve).release()
    fields = ("mean", "sd", "lower", "upper", "band_lower", "band_upper", "draws")
    arrays = {name: np.stack(parts) for name, parts in zip(fields, zip(*rows, strict=True), strict=False)}
    return {"names": _cells([curve.label for curve in curves])} | arrays


def _cells(values: Any) -> np.ndarray:
    return np.fromiter(values, dtype=object)


def _column(column: pd.Series) -> np.ndarray:
    return column.to_numpy(float) if column.dtype.kind in "fiub" else _cells(map(str, column))


def _field(name: str) -> str:
    return "".join(letter if letter.isascii() and letter.isalnum() else "_" for letter in name)[:63]
