"""Leave-one-curve-out cross-validation, and the comparison of models by it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import InputError

LEAST_DRAWS = 25


@dataclass(frozen=True, eq=False, repr=False)
class Loo:
    """How well a model predicts each curve from the others.

    Attributes:
        elpd_loo: The sum of the curves' log predictive densities. Higher is better.
        se: Its standard error.
        p_loo: The effective number of parameters, of those that were not integrated out.
        pointwise: A row a curve, with ``elpd_loo``, ``p_loo``, the largest ``pareto_k`` of its
            importance samples, and the ``high_k`` share of them that are above ``good_k``.
        reliable: By curve, no k is above ``good_k``; by coefficient, at most 5% are.
        by: What the draws were reweighted for: "coefficient", "curve" or "subject".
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

    def __repr__(self) -> str:
        return (
            f"elpd_loo {self.elpd_loo:,.1f} (se {self.se:,.1f}), p_loo {self.p_loo:,.1f}, "
            f"from {len(self.pointwise):,} curves\n{trust(self)}"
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
    totals = float(left.sum()), _standard_error(left), float(table["p_loo"].sum())
    return Loo(*totals, table, by, good_k, reliable, *identity)


def _standard_error(values: np.ndarray) -> float:
    return float(np.sqrt(len(values) * values.var()))


def compare(models: Mapping[str, Any]) -> pd.DataFrame:
    """Rank fits of the same curves by how well they predict each curve from the others.

    Args:
        models: A dict from names of your choice to fits, or to their `Fit.loo` results.

    Returns:
        A table from best to worst, with each model's ``elpd_loo``. ``elpd_diff`` is the distance from the
        best, and ``se_diff`` its standard error, paired by curve.

    Examples:
        >>> import wavefmm as wf
        >>> crypts = wf.datasets.simulate_crypts(seed=1, crypts=4, points=32)  # simulated
        >>> fits = {f: wf.fit(f, crypts, draws=200, seed=1) for f in ("y ~ 1", "y ~ diet * time + adduct")}
        >>> wf.compare(fits).index[0]
        'y ~ diet * time + adduct'
    """
    valid = isinstance(models, Mapping) and len(models) > 1
    if not valid or not all(isinstance(model, Loo) or hasattr(model, "loo") for model in models.values()):
        raise InputError("compare() takes a dict of two or more fits, such as {'gaussian': a, 'neg': b}.")
    results = {name: model if isinstance(model, Loo) else model.loo() for name, model in models.items()}
    ranked = sorted(results, key=lambda name: -results[name].elpd_loo)
    best = results[ranked[0]]
    rows = {}
    for name in ranked:
        result = results[name]
        if result._data != best._data:
            raise InputError(
                f"{name!r} and {ranked[0]!r} were fitted to different curves, so their densities cannot be "
                "compared. Fit both to the same rows, in the same order and units."
            )
        if result._space != best._space:
            raise InputError(
                f"{name!r} and {ranked[0]!r} model different numbers of coefficients, or a lossy or "
                "redundant transform, so their densities cannot be compared. Give both one transform."
            )
        difference = result.pointwise["elpd_loo"].to_numpy() - best.pointwise["elpd_loo"].to_numpy()
        rows[name] = (
            result.elpd_loo,
            result.se,
            result.p_loo,
            difference.sum(),
            _standard_error(difference),
            result.reliable,
        )
    columns = ["elpd_loo", "se", "p_loo", "elpd_diff", "se_diff", "reliable"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
