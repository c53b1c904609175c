"""Leave-one-curve-out and leave-one-level-out cross-validation."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

LEAST_DRAWS = 25
_GOOD_K = 0.7


@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """How well a model predicts each curve from the others.

    Attributes:
        elpd_loo: The sum of the curves' log predictive densities. Higher is better.
        se: Its standard error.
        p_loo: The effective number of parameters, of those that were not integrated out.
        pointwise: A row a curve or level, with ``elpd_loo``, ``p_loo``, the largest ``pareto_k`` of its
            importance samples, and the ``high_k`` share of them that are above ``good_k``. Both are 0
            where no draws were reweighted.
        reliable: By curve, no k is above ``good_k``; by coefficient, at most 5% are.
        by: What was left out: each "coefficient" of a curve, a whole "curve", or the levels of this factor.
        good_k: The largest Pareto k that can be trusted with this many draws.
    """

    elpd_loo: float
    se: float
    p_loo: float
    pointwise: pd.DataFrame
    by: str
    good_k: float
    reliable: bool
    _data: str
    _space: str
    _reweighted: bool = True

    def __repr__(self) -> str:
        units = "curves" if self.by in ("coefficient", "curve") else f"levels of {self.by}"
        head = f"elpd_loo {self.elpd_loo:,.1f} (se {self.se:,.1f}), p_loo {self.p_loo:,.1f}"
        return f"{head}, from {len(self.pointwise):,} {units}" + (
            f"\n{trust(self)}" if self._reweighted else ""
        )


def trust(result: Loo) -> str:
    share = f"{result.pointwise['high_k'].mean():.1%} of the {result.by}s"
    verdict = "" if result.reliable else ", so the estimate is unreliable, and likely too high"
    return f"Pareto k is above {result.good_k:.2f} for {share}{verdict}."


def tabulate(
    rows: Sequence[np.ndarray],
    index: pd.Index,
    by: str,
    good_k: float,
    reliable: bool,
    identity: tuple[str, str],
) -> Loo:
    """``rows`` are the left-out and fitted log densities, the Pareto k, and the share of high k."""
    left, fitted, k, high = rows
    table = pd.DataFrame(
        {"elpd_loo": left, "p_loo": fitted - left, "pareto_k": k, "high_k": high}, index=index
    )
    totals = float(left.sum()), standard_error(left), float(table["p_loo"].sum())
    return Loo(*totals, table, by, good_k, reliable, *identity)


def in_closed_form(densities: np.ndarray, index: pd.Index, by: str, identity: tuple[str, str]) -> Loo:
    """Return the result for left-out and fitted log densities that needed no importance sampling."""
    zeros = np.zeros(len(index))
    return replace(
        tabulate((*densities, zeros, zeros), index, by, _GOOD_K, True, identity), _reweighted=False
    )


def standard_error(values: np.ndarray) -> float:
    return float(np.sqrt(len(values) * values.var()))
