"""Keep some of a transform's coefficients."""

import numpy as np

from ..errors import require_fraction
from .base import BoundTransform, is_redundant
from .energy import lost_energy, lost_shares, mean_curve
from .linear import batches, in_batches

_REWEIGHTINGS = 200


class BoundSubset(BoundTransform):
    """The coefficients of ``inner`` that ``kept`` marks. The rest are zero."""

    def __init__(self, inner: BoundTransform, kept: np.ndarray) -> None:
        parts = np.split(kept, np.cumsum(list(inner.groups.values()))[:-1])
        groups = {name: int(part.sum()) for name, part in zip(inner.groups, parts, strict=True) if part.any()}
        super().__init__(inner.shape, groups, inner.description)
        self.inner = inner
        self.kept = kept
        self._cut_from_redundant = is_redundant(inner)

    def forward(self, curves: np.ndarray) -> np.ndarray:
        return self.inner.forward(curves)[:, self.kept]

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return self.inner.inverse(self._padded(coefficients))

    def variance(self, variances: np.ndarray) -> np.ndarray:
        return self.inner.variance(self._padded(variances))

    @property
    def _skewed(self) -> int:
        return int(self.kept[: self.inner._skewed].sum())

    def _padded(self, values: np.ndarray) -> np.ndarray:
        padded = np.zeros((len(self.kept), len(values)))
        padded[self.kept] = values.T
        return padded.T


def check_compress(share: float | None) -> None:
    if share is not None:
        require_fraction("compress", share)


def describe_compress(share: float | None) -> list[str]:
    return [] if share is None else [f"compress={share}"]


def compressed(transform: BoundTransform, curves: np.ndarray, share: float | None) -> BoundTransform:
    """Drop what is not needed for ``share`` of every curve's energy about the mean curve.

    If the transform is already lossy, it is a share of what that leaves.
    """
    if share is None:
        return transform
    if not transform.lossless:
        curves = transform.inverse(transform.forward(curves))
    mean = mean_curve(curves)
    optional = np.flatnonzero(~transform.smooth)
    whole = np.concatenate(
        [
            ((curves[rows] - mean) ** 2).reshape(-1, mean.size).sum(axis=1)
            for rows in batches(len(curves), mean.size)
        ]
    )
    energies = in_batches(
        lambda part: transform.forward(part - mean)[:, optional] ** 2, curves, len(optional)
    )
    energies = lost_shares(energies, whole[:, None])
    budget = 1 - share
    while True:
        kept = np.ones(transform.size, dtype=bool)
        kept[optional[most_within(energies, budget)]] = False
        if kept.all():
            return transform
        kept[0] |= not kept.any()
        subset = BoundSubset(transform, kept)
        # Unless the basis is orthonormal, the energy of the coefficients only approximates that of the curve.
        excess = lost_shares(*lost_energy(subset, curves, mean)).max() / (1 - share)
        if excess <= 1 + 1e-9:
            return subset
        if budget < 1e-30:  # the share asked for is within rounding of 1
            return transform
        budget /= max(excess, 1.02)


def most_within(costs: np.ndarray, budget: float) -> np.ndarray:
    """Mark as many columns as can be found whose sum is within ``budget`` in every row.

    This is a multidimensional knapsack. Any weighted mean of the rows is a plain one, whose answer is
    an upper bound. The weights that give the least bound rank the columns, which are then taken greedily.
    """
    chosen = np.zeros(costs.shape[1], dtype=bool)
    possible = np.flatnonzero(costs.max(axis=0) <= budget)
    columns = np.ascontiguousarray(costs.T[possible]) / budget
    weights = np.ones(len(costs))
    least = np.inf
    ranking = np.arange(len(columns))
    for step in range(_REWEIGHTINGS):
        weights /= weights.sum()
        scores = columns @ weights
        order = np.argsort(scores, kind="stable")
        totals = np.append(0, np.cumsum(scores[order]))
        bound = float(np.interp(1, totals, np.arange(len(totals))))
        if bound < least:
            least, ranking = bound, order
        taken = np.zeros(len(columns))
        taken[order[: int(bound)]] = 1
        weights *= np.exp(np.clip(taken @ columns - 1, -1, 1) * 3 / np.sqrt(1 + step))
    room = np.ones(len(costs))
    for column in ranking:
        if (columns[column] <= room).all():
            room -= columns[column]
            chosen[possible[column]] = True
    return chosen
