"""What the prior did: the coefficients that it kept, and the estimate without it."""

from functools import cache, partial

import numpy as np
import pandas as pd

from ....posterior.curve import PosteriorCurve
from .states import Run


def inclusion_table(run: Run, effect: int) -> pd.DataFrame:
    origin = run.draws.origin[effect]
    groups = run.graph.response.transform.groups
    batches = run.batches(run.spans(), len(origin))
    count = sum(
        (run.draws.read("effects", c, (rows, effect)) + origin != 0).sum(axis=0) for c, rows in batches
    )
    return pd.DataFrame(
        {
            "group": np.repeat(list(groups), list(groups.values())),
            "coefficient": np.concatenate([np.arange(size) for size in groups.values()]),
            "probability": count / run.count(run.spans()),
        }
    )


def unshrunken_curve(run: Run, weights: np.ndarray) -> np.ndarray:
    internal = weights @ run.graph.design.to_user
    curve = run.graph.response.to_curves(
        internal[None] @ run.draws.constant("estimate"), run.constant_share(weights)
    )
    return np.asarray(run.where_identified(curve, internal)[0])


def unshrunken_draws(run: Run, weights: np.ndarray, label: str) -> PosteriorCurve:
    assert run.dependence is not None and run.dependence.unshrunken is not None
    internal = weights @ run.graph.design.to_user
    origin = internal @ run.draws.origin
    draws = cache(partial(run.dependence.unshrunken.of, internal))

    def source(chain: int, rows: slice) -> np.ndarray:
        coefficients = origin + run.draws.widen(draws()(chain, rows))
        return run.where_identified(
            run.graph.response.to_curves(coefficients, run.constant_share(weights)), internal
        )

    return run.curve(source, label, run.dependence.freedom(internal), ("unshrunken", *weights))
