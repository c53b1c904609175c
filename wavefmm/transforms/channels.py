"""A transform for each channel, side by side."""

from collections.abc import Callable, Sequence

import numpy as np

from .base import BoundTransform


class BoundChannels(BoundTransform):
    """The coefficients of one channel follow those of the one before, and no group spans two.

    ``axis`` is that of the channels, in the shape of one observation.
    """

    def __init__(self, parts: Sequence[BoundTransform], names: Sequence[str], axis: int) -> None:
        self.parts, self.names, self.axis = list(parts), list(names), axis
        shape = (*parts[0].shape[:axis], len(parts), *parts[0].shape[axis:])
        pairs = list(zip(names, parts, strict=True))
        groups = {f"{group} ({name})": size for name, part in pairs for group, size in part.groups.items()}
        alike = all(part.description == parts[0].description for part in parts)
        words = "in each channel" if alike else f"in {names[0]}, and likewise in the other channels"
        super().__init__(shape, groups, f"{parts[0].description} {words}")
        self.starts = np.cumsum([0, *(part.size for part in parts)])
        self.lossless = all(part.lossless for part in parts)

    def forward(self, curves: np.ndarray) -> np.ndarray:
        each = zip(self.parts, np.moveaxis(curves, self.axis + 1, 0), strict=True)
        return np.hstack([part.forward(np.ascontiguousarray(own)) for part, own in each])

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return self._placed(lambda part, own: part.inverse(own), coefficients)

    def variance(self, variances: np.ndarray) -> np.ndarray:
        return self._placed(lambda part, own: part.variance(own), variances)

    def _log_jacobian(self) -> float:
        return sum(part.log_jacobian for part in self.parts)

    def _placed(
        self, function: Callable[[BoundTransform, np.ndarray], np.ndarray], values: np.ndarray
    ) -> np.ndarray:
        curves = np.empty((len(values), *self.shape))
        for number, own in enumerate(np.moveaxis(curves, self.axis + 1, 0)):
            own[...] = function(self.parts[number], values[:, self.starts[number] : self.starts[number + 1]])
        return curves


def channel_parts(transform: BoundTransform) -> list[BoundTransform]:
    """The transform of each channel; with no channels, the transform itself."""
    return transform.parts if isinstance(transform, BoundChannels) else [transform]
