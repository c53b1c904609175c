"""How probable curves are under a fit: new ones, and fitted ones that are left out."""

from typing import Any

import numpy as np
import pandas as pd

from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.offers import require_offered
from ..fitters.seam import Fitter
from ..fitters.sparse.fitter import SparseFitter
from ..fitters.sparse.predictions import subject_densities
from .density import log_densities
from .leave_out_curves import complete_curves, curve_log_likelihood, leave_one_out
from .leave_out_levels import Grouping, grouping_named, groupings_of, leave_levels_out
from .leave_out_subjects import input_order, leave_subjects_out
from .loo import Loo
from .new_curves import new_curves
from .new_data import new_rows


def log_density(fitter: Fitter, new: Any, curve: Any, grid: Any) -> np.ndarray:
    require_offered("log_density", fitter.kind)
    if isinstance(fitter, SparseFitter):
        return subject_densities(fitter.posterior, fitter.subjects, new, curve, grid)
    assert isinstance(fitter, CoefficientFitter)
    values, table = new_curves(fitter.design, fitter.domain, new, curve, grid)
    return log_densities(fitter.random, new_rows(fitter, table, True), values)


def loo(fitter: Fitter, by: str | None, draws: int | None) -> Loo:
    if isinstance(fitter, SparseFitter):
        of_subjects = by in (None, "subject", "curve", fitter.data.group)
        grouping = None if of_subjects else grouping_named(fitter, str(by))
        return leave_subjects_out(fitter.posterior, draws, grouping)
    if by not in (None, "coefficient", "curve"):
        return leave_levels_out(fitter, grouping_named(fitter, by))
    if isinstance(fitter, CoefficientFitter):
        return leave_one_out(fitter, by or "coefficient", draws)
    single = Grouping("curve", np.arange(len(fitter.rows)), pd.Index(fitter.rows, name="curve"))
    return leave_levels_out(fitter, next(iter(groupings_of(fitter)), single) if by is None else single)


def log_likelihood(fitter: Fitter) -> tuple[Any, np.ndarray]:
    """Return the labels of the curves or subjects scored whole, and their (draws, labels) density."""
    if isinstance(fitter, SparseFitter):
        order, index = input_order(fitter.data)
        posterior = fitter.posterior
        return index.tolist(), np.column_stack([posterior.log_likelihood(posterior.points(n)) for n in order])
    if isinstance(fitter, CoefficientFitter) and (scored := complete_curves(fitter.run)).any():
        return fitter.rows[scored], curve_log_likelihood(fitter.run, fitter.run.spans())[:, scored]
    return [], np.empty(0)
