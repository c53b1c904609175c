"""What the prior did: the coefficients that it kept, and the estimate without it."""

import numpy as np
import pandas as pd

from .states import Run


def inclusion_table(run: Run, effect: int) -> pd.DataFrame:
    origin, groups = run.draws.constant("origin")[effect], run.graph.response.transform.groups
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
    coefficients = weights @ run.graph.design.to_user @ run.draws.constant("estimate")
    return np.asarray(run.graph.response.to_curves(coefficients[None], run.constant_share(weights))[0])
