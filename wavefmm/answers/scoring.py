"""How probable curves are under a fit: new ones, and fitted ones that are left out."""

from typing import Any

import numpy as np

from ..errors import require_choice
from ..fitters.coefficients.fitter import CoefficientFitter
from ..fitters.offers import require_offered
from ..fitters.seam import Fitter
from ..fitters.sparse.fitter import SparseFitter
from ..fitters.sparse.predictions import subject_densities
from .density import log_densities
from .leave_out_curves import complete_curves, curve_log_likelihood, leave_one_out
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
    require_offered("loo", fitter.kind)
    if isinstance(fitter, SparseFitter):
        require_choice("by", "subject" if by is None else by, ["subject", "curve"])
        return leave_subjects_out(fitter.posterior, draws)
    assert isinstance(fitter, CoefficientFitter)
    return leave_one_out(fitter.run, fitter.rows, "coefficient" if by is None else by, draws)


def log_likelihood(fitter: Fitter) -> tuple[Any, np.ndarray]:
    """Return the labels of the curves or subjects scored whole, and their (draws, labels) density."""
    if isinstance(fitter, SparseFitter):
        order, index = input_order(fitter.data)
        posterior = fitter.posterior
        return index.tolist(), np.column_stack([posterior.log_likelihood(posterior.points(n)) for n in order])
    if isinstance(fitter, CoefficientFitter) and (scored := complete_curves(fitter.run)).any():
        return fitter.rows[scored], curve_log_likelihood(fitter.run, fitter.run.spans())[:, scored]
    return [], np.empty(0)
