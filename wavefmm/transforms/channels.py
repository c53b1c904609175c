"""A transform for each channel, side by side."""

from collections.abc import Callable, Sequence
from functools import cached_property

import numpy as np

from .base import BoundTransform, recipe_of


class BoundChannels(BoundTransform):
    """The coefficients of one channel follow those of the one before, and no group spans two.

    ``axis`` is that of the channels, in the shape of one observation.
    """

    def __init__(self, parts: Sequence[BoundTransform], names: Sequence[str], axis: int) -> None:
        self.parts = list(parts)
        self.names = list(names)
        self.axis = axis
        shape = (*parts[0].shape[:axis], len(parts), *parts[0].shape[axis:])
        pairs = list(zip(names, parts, strict=True))
        groups = {f"{group} ({name})": size for name, part in pairs for group, size in part.groups.items()}
        alike = all(part.description == parts[0].description for part in parts)
        words = "in each channel" if alike else f"in {names[0]}, and likewise in the other channels"
        super().__init__(shape, groups, f"{parts[0].description} {words}")
        self._recipe = recipe_of(parts[0])
        self.starts = np.cumsum([0, *(part.size for part in parts)])
        self.lossless = all(part.lossless for part in parts)

    def forward(self, curves: np.ndarray) -> np.ndarray:
        each = zip(self.parts, np.moveaxis(curves, self.axis + 1, 0), strict=True)
        return np.hstack([part.forward(np.ascontiguousarray(channel)) for part, channel in each])

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return self._placed(lambda part, rows: part.inverse(rows), coefficients)

    def variance(self, variances: np.ndarray) -> np.ndarray:
        return self._placed(lambda part, rows: part.variance(rows), variances)

    def _log_jacobian(self) -> float:
        return sum(part.log_jacobian for part in self.parts)

    def _placed(
        self, function: Callable[[BoundTransform, np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        curves = np.empty((len(values), *self.shape))
        for first, end in self._runs:
            part = self.parts[first]
            run = values[:, self.starts[first] : self.starts[end]]
            made = function(part, run.reshape(-1, part.size)).reshape(len(run), end - first, *part.shape)
            np.moveaxis(curves, self.axis + 1, 1)[:, first:end] = made
        return curves

    @cached_property
    def _runs(self) -> list[tuple[int, int]]:
        """Neighbours share a call if their maps agree on a random input, and so are the same."""
        probe = np.random.default_rng(0).standard_normal((1, max(part.size for part in self.parts)))
        keys = [(part.size, part.inverse(probe[:, : part.size]).tobytes()) for part in self.parts]
        firsts = [n for n, key in enumerate(keys) if not n or key != keys[n - 1]]
        return list(zip(firsts, [*firsts[1:], len(keys)], strict=True))


def channel_parts(transform: BoundTransform) -> list[BoundTransform]:
    """The transform of each channel; with no channels, the transform itself."""
    return transform.parts if isinstance(transform, BoundChannels) else [transform]
