"""What the prior did: the coefficients that it kept, and the estimate without it."""

from functools import cache, partial

import numpy as np
import pandas as pd

from ....posterior.stream import Source
from .states import Run

_SD_DRAWS = 1000


def inclusion_shares(run: Run, effect: int) -> np.ndarray:
    """Return the share of the draws in which each coefficient of an effect is not zero."""
    origin = run.draws.origin[effect]
    batches = run.batches(run.spans(), len(origin))
    count = sum(
        (run.draws.read("effects", c, (rows, effect)) + origin != 0).sum(axis=0) for c, rows in batches
    )
    return np.asarray(count / run.count(run.spans()))


def inclusion_table(run: Run, probabilities: np.ndarray) -> pd.DataFrame:
    groups = run.graph.response.transform.groups
    return pd.DataFrame(
        {
            "group": np.repeat(list(groups), list(groups.values())),
            "coefficient": np.concatenate([np.arange(size) for size in groups.values()]),
            "probability": probabilities,
        }
    )


def unshrunken_curve(run: Run, weights: np.ndarray) -> np.ndarray:
    internal = weights @ run.graph.design.to_user
    curve = run.graph.response.to_curves(
        internal[None] @ run.draws.constant("estimate"), run.constant_share(weights)
    )
    return np.asarray(run.where_identified(curve, internal)[0])


def unshrunken_draws(run: Run, internal: np.ndarray) -> Source:
    """Return what gives the (draws, coefficients) of a sum of the sampler's effects, with no shrinkage."""
    assert run.dependence is not None and run.dependence.unshrunken is not None
    origin = internal @ run.draws.origin
    draws = cache(partial(run.dependence.unshrunken.of, internal))
    return lambda chain, rows: origin + run.draws.widen(draws()(chain, rows))


def shrunken_sds(run: Run) -> np.ndarray:
    """Return each posterior sd over the one with no shrinkage, as (effects, sampled coefficients)."""
    unshrunken = run.draws.constant("variance")[:, run.draws.live]
    spans = run.spans(_SD_DRAWS)
    total, squares = np.zeros((2, *unshrunken.shape))
    for chain, rows in run.batches(spans, unshrunken.size):
        draws = run.draws.read_live("effects", chain, (rows,))
        total += draws.sum(axis=0)
        squares += (draws**2).sum(axis=0)
    variance = np.maximum(squares / run.count(spans) - (total / run.count(spans)) ** 2, 0)
    smooth = run.graph.response.transform.smooth[run.draws.live]
    return np.where(smooth, 1.0, np.sqrt(variance / unshrunken))
