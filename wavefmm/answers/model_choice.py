"""Rank several fits of the same curves."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError
from ..fitters.coefficients.fitter import CoefficientFitter
from .fit import Fit, fitter_of
from .leave_out_levels import groupings_of, leave_levels_out, telling_grouping
from .loo import Loo, standard_error


def compare(models: Mapping[str, Any], by: str | None = None) -> pd.DataFrame:
    """Rank fits of the same curves by how well they predict what is left out.

    Args:
        models: A dict from names of your choice to fits, or to their `Fit.loo` results.
        by: What to leave out, as in `Fit.loo`. By default it is each curve; but whole subjects if the models
            differ in a term that is constant within them.

    Returns:
        A table from best to worst, with each model's ``elpd_loo``. ``elpd_diff`` is the distance from the
        best, and ``se_diff`` its standard error, paired by what was left out. The corner of the table, and
        its ``attrs["by"]``, say what that was.

    Examples:
        >>> import wavefmm as wf
        >>> crypts = wf.datasets.simulate_crypts(seed=1, crypts=4, points=32)  # simulated
        >>> fits = {f: wf.fit(f, crypts, draws=200, seed=1) for f in ("y ~ 1", "y ~ diet * time + adduct")}
        >>> wf.compare(fits).index[0]
        'y ~ diet * time + adduct'
    """
    valid = isinstance(models, Mapping) and len(models) > 1
    if not valid or not all(isinstance(model, Loo) or hasattr(model, "loo") for model in models.values()):
        raise InputError("compare() takes a dict of two or more fits, such as {'gaussian': a, 'neg': b}.")
    results = _results(models, by)
    ranked = sorted(results, key=lambda name: -results[name].elpd_loo)
    best = results[ranked[0]]
    rows = {}
    for name in ranked:
        result = results[name]
        if result._data != best._data:
            raise InputError(
                f"{name!r} and {ranked[0]!r} were fitted to different curves, so their densities cannot be "
                "compared. Fit both to the same rows, in the same order and units."
            )
        if len(result.pointwise) != len(best.pointwise):
            raise InputError(
                f"{name!r} left out each {result.by}, and {ranked[0]!r} each {best.by}. Give both the same "
                "by=."
            )
        if result._space != best._space:
            raise InputError(
                f"{name!r} and {ranked[0]!r} model different numbers of coefficients, or a lossy or "
                "redundant transform, or only one is fitted at each point, so their densities cannot be "
                "compared. Give both one transform, and the same kind of terms."
            )
        difference = result.pointwise["elpd_loo"].to_numpy() - best.pointwise["elpd_loo"].to_numpy()
        rows[name] = (
            result.elpd_loo,
            result.se,
            result.p_loo,
            difference.sum(),
            standard_error(difference),
            result.reliable,
        )
    columns = ["elpd_loo", "se", "p_loo", "elpd_diff", "se_diff", "reliable"]
    table = pd.DataFrame.from_dict(rows, orient="index", columns=columns)
    table.attrs["by"] = "curve" if best.by == "coefficient" else best.by
    return table.rename_axis(columns=f"each {table.attrs['by']} left out")


def _results(models: Mapping[str, Any], by: str | None) -> dict[str, Loo]:
    fitters = {name: fitter_of(model) for name, model in models.items() if isinstance(model, Fit)}
    grouping = None
    if len(fitters) == len(models) and by is None:
        grouping = telling_grouping(list(fitters.values()))
    if by is None and grouping is None:
        by = next((model.by for model in models.values() if isinstance(model, Loo)), None)
    for fitter in fitters.values():  # one model may lack the factor that another has
        if fitter.rows_are_curves and all(
            np.array_equal(fitter.rows, each.rows) for each in fitters.values()
        ):
            wanted = by or ("" if isinstance(fitter, CoefficientFitter) else None)
            grouping = grouping or next((g for g in groupings_of(fitter) if wanted in (None, g.name)), None)
    if grouping:
        return {
            name: leave_levels_out(fitters[name], grouping) if name in fitters else model
            for name, model in models.items()
        }
    return {name: model if isinstance(model, Loo) else model.loo(by) for name, model in models.items()}
