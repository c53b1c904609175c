"""Principal components."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError, require_count, require_fraction
from .base import BoundTransform, Transform, with_recipe
from .energy import tamed
from .matrix import BoundMatrix
from .orders import octaves

_USUAL_SHARE = 0.99


@dataclass(frozen=True)
class PCA(Transform):
    """The principal components of the curves about their mean, grouped by octave of their rank.

    The components are then taken as known. They come from the curves alone, without the design.

    Args:
        components: How many to keep.
        share: Or keep the fewest that hold this share of the total variance; by default 0.99.
    """

    components: int | None = None
    share: float | None = None

    def __post_init__(self) -> None:
        if self.components is not None and self.share is not None:
            raise InputError("PCA takes components= or share=, not both.")
        if isinstance(self.components, float) and 0 < self.components < 1:
            raise InputError(f"components= is a count. For a share, write PCA(share={self.components}).")
        if self.components is not None:
            require_count("components", self.components, 1)
        if self.share is not None:
            require_fraction("share", self.share)

    def bind(self, curves: np.ndarray) -> BoundTransform:
        flat = tamed(curves).reshape(len(curves), -1)
        centred = flat - flat.mean(axis=0)
        if len(centred) > centred.shape[1]:  # the same components, without a left factor as large as the data
            centred = np.linalg.qr(centred, mode="r")
        _, values, rows = np.linalg.svd(centred, full_matrices=False)
        rank = min(int((values > 1e-9 * values[0]).sum()), len(flat) - 1)
        if (self.components or 1) > rank:
            raise InputError(
                f"These {len(flat)} curves vary in {rank} directions, too few for {self}. "
                "Lower components=, or use another transform."
            )
        variances = np.cumsum(values[:rank] ** 2)
        count = self.components or 1 + np.searchsorted(
            variances, (self.share or _USUAL_SHARE) * variances[-1]
        )
        rows = rows[:count]
        rows = rows * np.sign(rows[np.arange(count), np.abs(rows).argmax(axis=1)])[:, None]
        # An effect is not sparse in components that noise helped to choose, so no group has a spike.
        groups = octaves((len(rows),), "smooth")[0]
        bound = BoundMatrix(curves.shape[1:], groups, f"PCA(components={count})", rows.T, rows)
        return with_recipe(bound, {"kind": "PCA", "components": int(count)})
