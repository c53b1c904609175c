"""Whether the chains can be trusted, and what to do if not."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.domain import Domain
from ..errors import ConvergenceWarning, warn
from ..fitters.seam import Fitter
from ..posterior.convergence import convergence, ess_bulk, rhat
from ..posterior.curve import PosteriorCurve, stream_of
from ..posterior.value import tails
from ..support.audience import option
from ..support.cores import run_each
from ..support.settings import Settings
from .effects import effect_curve
from .variation import quantities

LARGEST_RHAT = 1.02
LEAST_ESS = 100
#: Variances matter less, and the largest of hundreds of noisy values is high by chance.
_LARGEST_VARIANCE_RHAT = 1.05
_GROSS_RHAT = 1.15
_GROSS_VARIANCE_RHAT = 1.3
_POINTS_AT_ONCE = 12


def spaced_points(domain: Domain, most: int) -> np.ndarray:
    points = np.flatnonzero(domain.inside)
    return points[np.unique(np.linspace(0, len(points) - 1, min(len(points), most)).round().astype(int))]


def at_spaced_points(values: PosteriorCurve | np.ndarray, most: int, every: int = 1) -> np.ndarray:
    """Return (points, chain, draw), which an array already is."""
    if isinstance(values, np.ndarray):
        return values
    return (stream := stream_of(values)).at_points(spaced_points(stream.domain, most), every)


def independent_row(count: int) -> dict[str, float]:
    """Return what a `convergence_row` estimates, for draws that are known to be independent."""
    return {"rhat": 1.0, "ess_bulk": float(count), "ess_bulk_median": float(count), "ess_tail": float(count)}


def convergence_table(fitter: Fitter, points: int) -> pd.DataFrame:
    rows = {
        name: convergence_row(at_spaced_points(effect_curve(fitter, index, "sampled"), points))
        | {"acceptance": np.nan}
        for index, name in enumerate(fitter.effect_names)
    }
    for quantity in quantities(fitter):
        rows[quantity.name] = convergence_row(at_spaced_points(quantity.values, points)) | {
            "acceptance": quantity.acceptance
        }
    return pd.DataFrame.from_dict(rows, orient="index")


def convergence_row(draws: np.ndarray) -> dict[str, float]:
    """Summarise (points, chain, draw) by the worst point. A point that never varies is no alarm."""
    draws = np.nan_to_num(draws)  # where an effect is not identified, nothing varies
    blocks = np.array_split(draws, -(-len(draws) // _POINTS_AT_ONCE))
    found = pd.DataFrame(np.concatenate(run_each(convergence, blocks), axis=1).T)
    bulk = found[1].dropna()
    return {
        "rhat": found[0].max(),
        "ess_bulk": bulk.min(),
        "ess_bulk_median": bulk.median(),
        "ess_tail": found[2].min(),
    }


def advice(table: pd.DataFrame, effects: Sequence[str], run: Settings) -> str | None:
    """Return what is wrong in a table of diagnostics and how to mend it, or None."""
    is_effect = table.index.isin(effects)
    high = table["rhat"] > np.where(is_effect, LARGEST_RHAT, _LARGEST_VARIANCE_RHAT)
    few = (table[["ess_bulk", "ess_tail"]].min(axis=1) < LEAST_ESS) & is_effect
    if high.any():
        worst = table.loc[high, "rhat"].idxmax()
        problem = f"The chains disagree: R-hat is {table.loc[high, 'rhat'].max():.3f} for {worst}."
    elif few.any():
        problem = f"There are fewer than {LEAST_ESS} effective draws at some points of {few.idxmax()}."
    elif run.draws < 4:
        problem = "There are too few draws to check the chains."
    else:
        return None
    return f"{problem} {_remedy(run)}"


def warn_if_chains_disagree(fitter: Fitter) -> None:
    """A quick look, on a few points and draws, for chains that plainly disagree."""
    if (run := fitter.settings).draws < 100 or not fitter.has_chains:
        return
    effects = {name: effect_curve(fitter, index, "sampled") for index, name in enumerate(fitter.effect_names)}
    others = {quantity.name: quantity.values for quantity in quantities(fitter)} | fitter.variance_traces()
    for group, limit in ((effects, _GROSS_RHAT), (others, _GROSS_VARIANCE_RHAT)):
        for name, values in group.items():
            draws = at_spaced_points(values, 16, run.draws // 100)
            if (worst := pd.Series(rhat(np.nan_to_num(draws))).max()) > limit:
                problem = f"The chains disagree: R-hat is about {worst:.2f} for {name}."
                warn(f"{problem} {_remedy(run)}", ConvergenceWarning)
                return


def _remedy(run: Settings) -> str:
    return (
        f"Fit again with {option('warmup', max(2 * run.warmup, 500))} and "
        f"{option('draws', max(4 * run.draws, 1000))}. "
        "If that does not help, simplify the random effects."
    )


def parameter_table(fitter: Fitter, level: float) -> pd.DataFrame:
    """A row for each quantity that is one number."""
    rows = []
    for what, source, draws, _ in fitter.sampled():
        if isinstance(draws, np.ndarray):
            summary = draws.mean(), draws.std(), *np.quantile(draws, tails(level))
            rows.append((source, what, *summary, rhat(draws)[0], ess_bulk(draws)[0]))
    columns = ["term", "parameter", "mean", "sd", "lower", "upper", "rhat", "ess_bulk"]
    return pd.DataFrame(rows, columns=columns).set_index("term")
