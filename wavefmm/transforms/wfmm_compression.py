"""The rule by which the WFMM program leaves out coefficients."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from .base import BoundTransform, Transform, recipe_of, with_recipe
from .compression import BoundSubset


@dataclass(frozen=True, eq=False)
class EnergyVote(Transform):
    """The smooth coefficients of ``inner``, and those that more than ``votes`` of the curves vote for.

    A curve votes for its largest coefficients, while together they hold less than ``share`` of its energy.
    That is its energy about zero, so ``raw`` is the curves as the file has them.
    """

    inner: Transform
    raw: np.ndarray
    share: float
    votes: float

    def bind(self, curves: np.ndarray) -> BoundTransform:
        return self._kept(self.inner.bind(curves), self.raw)

    def bind_inside(self, values: np.ndarray, mask: np.ndarray) -> BoundTransform:
        return self._kept(self.inner.bind_inside(values, mask), self.raw[:, mask])

    def _kept(self, bound: BoundTransform, raw: np.ndarray) -> BoundTransform:
        energy = bound.forward(np.nan_to_num(raw.astype(float))) ** 2
        order = np.argsort(-energy, axis=1, kind="stable")
        running = np.cumsum(np.take_along_axis(energy, order, axis=1), axis=1)
        chosen = np.bincount(order[running < self.share * running[:, -1:]], minlength=bound.size) > self.votes
        if not chosen.any():
            raise InputError(
                f"alphawav={self.share:g} with t={self.votes:g} keeps no coefficient. "
                "Raise alphawav, or lower t."
            )
        subset = BoundSubset(bound, chosen | bound.smooth)
        subset.inner.description = subset.description = (
            f"{bound.description} with alphawav={self.share:g}, t={self.votes:g}"
        )
        *earlier, last = recipe_of(bound)
        return with_recipe(subset, *earlier, last | {"alphawav": self.share})
