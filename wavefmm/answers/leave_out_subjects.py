"""How well a sparse fit predicts each subject from the others."""

import hashlib
from collections.abc import Iterable

import numpy as np
import pandas as pd

from ..dependence.clusters import Clustering
from ..errors import ConvergenceWarning, InputError, require_count, warn
from ..fitters.sparse.observations import Observations
from ..fitters.sparse.spline_draws import SplineDraws
from ..posterior.psis import largest_good_k, psis_loo
from .leave_out_levels import Grouping
from .loo import LEAST_DRAWS, Loo, tabulate, trust


def input_order(data: Observations) -> tuple[np.ndarray, pd.Index]:
    """Return the subjects' numbers and labels, by their first row."""
    order = pd.unique(data.subject)
    return order, pd.Index(data.levels, name=data.group)[order]


def leave_subjects_out(posterior: SplineDraws, draws: int | None, grouping: Grouping | None = None) -> Loo:
    """``grouping`` holds whole subjects, which are then left out together."""
    data = posterior.data
    most = posterior.count if draws is None else require_count("draws", draws, LEAST_DRAWS)
    used = np.linspace(0, posterior.count - 1, min(most, posterior.count)).astype(int)
    if len(used) < LEAST_DRAWS:
        raise InputError(f"loo() has only {len(used)} draws to weight. Give it some hundreds.")
    order, index = input_order(data)
    good_k = largest_good_k(len(used))
    each: Iterable[np.ndarray] = (posterior.log_likelihood(posterior.points(n))[None, used] for n in order)
    if grouping:
        levels = Clustering("", grouping.codes[order])
        each = levels.totals(np.array(list(each)))
        index = grouping.labels
    left, fitted, k = np.hstack([psis_loo(np.ascontiguousarray(values)) for values in each])
    data_key = hashlib.sha256(np.concatenate([data.values, pd.factorize(data.subject)[0]]).tobytes())
    rows = (left, fitted, k, (k > good_k).astype(float))
    reliable = bool(k.max() <= good_k)
    result = tabulate(
        rows,
        index,
        grouping.name if grouping else "subject",
        good_k,
        reliable,
        (data_key.hexdigest(), "observations"),
    )
    if not result.reliable:
        warn(f"{trust(result)} Try more draws, or log_density() on held-out subjects.", ConvergenceWarning)
    return result
