"""Leave-one-curve-out cross-validation, and the comparison of models by it."""

import hashlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ConvergenceWarning, InputError, require_choice, require_count, warn
from ..inference.psis import largest_good_k, psis_loo
from ..limits import slab_bytes
from .density import log_constant
from .pointwise import LeftOut
from .states import Run, Span

#: By coefficient, use as many draws as give this many densities, but not too few.
_COEFFICIENT_VALUES, _COEFFICIENT_DRAWS = 100_000_000, 500
LEAST_DRAWS = 25
_HELD_VALUES, _CACHED_VALUES = 25_000_000, 200_000
#: A few of thousands of estimates of k are high by chance.
_TOLERATED_SHARE = 0.05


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
            f"from {len(self.pointwise):,} curves\n{self._trust()}"
        )

    def _trust(self) -> str:
        share = f"{self.pointwise['high_k'].mean():.1%} of the {self.by}s"
        verdict = "" if self.reliable else ", so the estimate is unreliable, and likely too high"
        return f"Pareto k is above {self.good_k:.2f} for {share}{verdict}."


def complete_curves(run: Run) -> np.ndarray:
    """Mark the curves with no missing point. The density of the others' observed points is not at hand."""
    complete = np.ones(run.graph.blocks[0].rows, dtype=bool)
    if gaps := run.graph.response.gaps:
        complete[gaps.curve] = False
        warn(
            f"{(~complete).sum()} of {len(complete)} curves have missing points. They inform the fit, "
            "but are not themselves left out and scored."
        )
    return complete


def curve_log_likelihood(run: Run, spans: list[Span]) -> np.ndarray:
    """Return the (draws, curves) log density of each whole curve given the others."""
    left_out, curves = LeftOut(run), run.graph.blocks[0].rows
    total = np.full((run.count(spans), curves), log_constant(run))
    for part in _parts(run, max(64, _CACHED_VALUES // curves)):
        for row, density in zip(total, left_out.densities(spans, part), strict=True):
            row += density.sum(axis=1)
    return total


def _parts(run: Run, width: int) -> list[slice]:
    return [slice(start, start + width) for start in range(0, len(run.draws.live), width)]


def _by_coefficient(run: Run, spans: list[Span], scored: np.ndarray, good_k: float) -> np.ndarray:
    left_out, count, curves = LeftOut(run), run.count(spans), int(scored.sum())
    totals = np.tile([[log_constant(run)], [log_constant(run)], [-np.inf], [0.0]], curves)
    most = min(_HELD_VALUES, slab_bytes(np.inf) // 8)
    for part in _parts(run, max(1, most // (count * curves))):
        held = np.empty((curves, count, len(run.draws.live[part])))
        for draw, density in enumerate(left_out.densities(spans, part)):
            held[:, draw] = density[scored]
        for total, own in zip(totals.T, held, strict=True):
            left, fitted, k = psis_loo(np.ascontiguousarray(own.T))
            total += left.sum(), fitted.sum(), 0, (k > good_k).sum() / len(run.draws.live)
            total[2] = max(total[2], k.max())
    return totals


def leave_one_out(run: Run, rows: np.ndarray, by: str, draws: int | None) -> Loo:
    require_choice("by", by, ["coefficient", "curve"])
    affordable = _COEFFICIENT_VALUES // (len(rows) * len(run.draws.live))
    usual = max(_COEFFICIENT_DRAWS, affordable) if by == "coefficient" else None
    spans = run.spans(usual if draws is None else require_count("draws", draws, LEAST_DRAWS))
    if run.count(spans) < LEAST_DRAWS - run.settings.chains:
        raise InputError(f"loo() has only {run.count(spans)} draws to weight. Give it some hundreds.")
    scored, good_k = complete_curves(run), largest_good_k(run.count(spans))
    if not scored.any():
        raise InputError("No curve is complete. Hold some out of the fit, and compare their log_density().")
    if by == "curve":
        left, fitted, k = psis_loo(np.ascontiguousarray(curve_log_likelihood(run, spans).T[scored]))
        high = (k > good_k).astype(float)
    else:
        left, fitted, k, high = _by_coefficient(run, spans, scored, good_k)
    reliable = bool(high.mean() <= (_TOLERATED_SHARE if by == "coefficient" else 0))
    index = pd.Index(rows[scored], name="curve")
    result = tabulate((left, fitted, k, high), index, by, good_k, reliable, _fingerprints(run, scored))
    if not reliable:
        remedy = (
            "Use by='coefficient'."
            if by == "curve"
            else "Try more draws, or log_density() on held-out curves."
        )
        warn(f"{result._trust()} {remedy}", ConvergenceWarning)
    return result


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


def _fingerprints(run: Run, scored: np.ndarray) -> tuple[str, str]:
    """Identify the curves, and the space in which their density is taken."""
    response, digest = run.graph.response, hashlib.sha256()
    for row in np.flatnonzero(scored):
        digest.update(np.asarray(response.values[row][response.domain.inside], dtype=float).tobytes())
    transform = response.transform
    square = transform.lossless and transform.size <= response.domain.inside.sum()
    return digest.hexdigest(), f"{len(run.draws.live)} {'' if square else transform.description}"


def compare(models: Mapping[str, Any]) -> pd.DataFrame:
    """Rank fits of the same curves, or their ``loo()`` results, from best to worst.

    ``elpd_diff`` is the distance from the best, and ``se_diff`` its standard error, paired by curve.
    """
    valid = isinstance(models, Mapping) and len(models) > 1
    if not valid or not all(isinstance(model, Loo) or hasattr(model, "loo") for model in models.values()):
        raise InputError("compare() takes a dict of two or more fits, such as {'gaussian': a, 'neg': b}.")
    results = {name: model if isinstance(model, Loo) else model.loo() for name, model in models.items()}
    ranked = sorted(results, key=lambda name: -results[name].elpd_loo)
    best, rows = results[ranked[0]], {}
    for name in ranked:
        own = results[name]
        if own._data != best._data:
            raise InputError(
                f"{name!r} and {ranked[0]!r} were fitted to different curves, so their densities cannot be "
                "compared. Fit both to the same rows, in the same order and units."
            )
        if own._space != best._space:
            raise InputError(
                f"{name!r} and {ranked[0]!r} model different numbers of coefficients, or a lossy or "
                "redundant transform, so their densities cannot be compared. Give both one transform."
            )
        difference = own.pointwise["elpd_loo"].to_numpy() - best.pointwise["elpd_loo"].to_numpy()
        rows[name] = (
            own.elpd_loo,
            own.se,
            own.p_loo,
            difference.sum(),
            _standard_error(difference),
            own.reliable,
        )
    columns = ["elpd_loo", "se", "p_loo", "elpd_diff", "se_diff", "reliable"]
    return pd.DataFrame.from_dict(rows, orient="index", columns=columns)
