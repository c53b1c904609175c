"""What the prior did: the coefficients that it kept, and the estimate without it."""

from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from ....posterior.stream import Source
from ....support.algebra import transposed
from .states import Run

_COVARIANCE_DRAWS = 1000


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


def sampled_covariances(run: Run) -> np.ndarray:
    """Return the (sampled coefficients, effects, effects) covariance of the chains' draws."""
    spans = run.spans(_COVARIANCE_DRAWS)
    total: Any = 0.0
    products: Any = 0.0
    for chain, rows in run.batches(spans, run.draws.origin.size):
        draws = run.draws.read_live("effects", chain, (rows,)).T
        total += draws.sum(axis=2)
        products += draws @ transposed(draws)
    mean = total / run.count(spans)
    return np.asarray(products / run.count(spans) - mean[:, :, None] * mean[:, None])
