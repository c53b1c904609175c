"""A transform of the points inside a mask."""

import numpy as np

from .base import BoundTransform, recipe_of


class BoundMasked(BoundTransform):
    """``inner`` maps ``curves[:, mask]``. The background is never read, and comes back as NaN."""

    _background = np.nan
    _points = "points of a mask"

    def __init__(self, inner: BoundTransform, mask: np.ndarray) -> None:
        super().__init__(mask.shape, inner.groups, f"{inner.description} on {mask.sum():,} {self._points}")
        self._recipe = recipe_of(inner)
        self.inner = inner
        self.mask = mask
        self.lossless = inner.lossless

    def forward(self, curves: np.ndarray) -> np.ndarray:
        return self.inner.forward(curves[:, self.mask])

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return self._placed(self.inner.inverse(coefficients))

    def variance(self, variances: np.ndarray) -> np.ndarray:
        return self._placed(self.inner.variance(variances))

    def _log_jacobian(self) -> float:
        return self.inner.log_jacobian

    def _placed(self, values: np.ndarray) -> np.ndarray:
        curves = np.full((*self.shape, len(values)), self._background)
        curves[self.mask] = values.T
        return np.moveaxis(curves, -1, 0)


class BoundVarying(BoundMasked):
    """Leaves out points that never vary. They come back as zero, and the response knows their values."""

    _background, _points = 0.0, "points that vary"


class BoundInside(BoundTransform):
    """The converse of `BoundMasked`: ``inner`` maps whole grids, and this maps ``curves[:, mask]``."""

    def __init__(self, inner: BoundTransform, mask: np.ndarray) -> None:
        super().__init__((int(mask.sum()),), inner.groups, inner.description)
        self.inner = inner
        self.mask = mask

    def forward(self, curves: np.ndarray) -> np.ndarray:
        whole = np.zeros((len(curves), *self.mask.shape))
        whole[:, self.mask] = curves
        return self.inner.forward(whole)

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return self.inner.inverse(coefficients)[:, self.mask]
