"""Whether the chains can be trusted, and what to do if not."""

from collections.abc import Callable, Mapping

import numpy as np
import pandas as pd

from ..inference.convergence import ess_bulk, ess_tail, rhat
from ..inference.curve import PosteriorCurve

LARGEST_RHAT = 1.02
LEAST_ESS = 100
#: Variances matter less, and the largest of hundreds of noisy values is high by chance.
_LARGEST_VARIANCE_RHAT = 1.05
_GROSS_RHAT, _GROSS_VARIANCE_RHAT = 1.15, 1.3
_POINTS_AT_ONCE = 64

Quantities = Mapping[str, PosteriorCurve | np.ndarray]


def spaced_points(curve: PosteriorCurve, most: int) -> np.ndarray:
    points = np.flatnonzero(curve._domain.inside)
    return points[np.unique(np.linspace(0, len(points) - 1, min(len(points), most)).round().astype(int))]


def convergence_row(draws: np.ndarray) -> dict[str, float]:
    """Summarise (points, chain, draw) by the worst point. A point that never varies is no alarm."""
    draws = np.nan_to_num(draws)  # where an effect is not identified, nothing varies
    blocks = np.array_split(draws, -(-len(draws) // _POINTS_AT_ONCE))

    def varying(statistic: Callable[[np.ndarray], np.ndarray]) -> pd.Series:
        return pd.Series(np.concatenate([statistic(block) for block in blocks]))

    bulk = varying(ess_bulk)
    return {
        "rhat": varying(rhat).max(),
        "ess_bulk": bulk.min(),
        "ess_bulk_median": bulk.dropna().median(),
        "ess_tail": varying(ess_tail).min(),
    }


def advice(table: pd.DataFrame, effects: tuple[str, ...], warmup: int, draws: int) -> str | None:
    """Return what is wrong in a table of diagnostics and how to mend it, or None."""
    is_effect = table.index.isin(effects)
    high = table["rhat"] > np.where(is_effect, LARGEST_RHAT, _LARGEST_VARIANCE_RHAT)
    few = (table[["ess_bulk", "ess_tail"]].min(axis=1) < LEAST_ESS) & is_effect
    if high.any():
        worst = table.loc[high, "rhat"].idxmax()
        problem = f"The chains disagree: R-hat is {table.loc[high, 'rhat'].max():.3f} for {worst}."
    elif few.any():
        problem = f"There are fewer than {LEAST_ESS} effective draws at some points of {few.idxmax()}."
    elif draws < 4:
        problem = "There are too few draws to check the chains."
    else:
        return None
    return f"{problem} {_remedy(warmup, draws)}"


def gross_failure(effects: Quantities, others: Quantities, warmup: int, draws: int) -> str | None:
    """A quick look, on a few points and draws, for chains that plainly disagree."""
    if draws < 100:
        return None
    for quantities, limit in ((effects, _GROSS_RHAT), (others, _GROSS_VARIANCE_RHAT)):
        for name, values in quantities.items():
            if isinstance(values, PosteriorCurve):
                values = values._at_points(spaced_points(values, 16), every=draws // 100)
            if (worst := pd.Series(rhat(np.nan_to_num(values))).max()) > limit:
                return f"The chains disagree: R-hat is about {worst:.2f} for {name}. {_remedy(warmup, draws)}"
    return None


def _remedy(warmup: int, draws: int) -> str:
    return (
        f"Fit again with warmup={max(2 * warmup, 500)} and draws={max(4 * draws, 1000)}. "
        "If that does not help, simplify the random effects."
    )
