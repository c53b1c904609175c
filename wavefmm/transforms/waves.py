"""Fourier and cosine series, by the fast Fourier transform."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np
import scipy  # its fft is loaded at first use

from ..errors import InputError
from .base import BoundTransform, Transform, with_recipe
from .compression import check_compress, compressed, describe_compress
from .orders import octaves
from .separable import BoundSeparable


class BoundCosine(BoundSeparable):
    """The orthonormal DCT-II."""

    def _analyse(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.asarray(scipy.fft.dct(values, type=2, norm="ortho"))

    def _synthesise(self, values: np.ndarray, axis: int) -> np.ndarray:
        return np.asarray(scipy.fft.idct(values, type=2, norm="ortho"))

    def _spread(self, variances: np.ndarray, axis: int) -> np.ndarray:
        # 2 cos(x)^2 = 1 + cos(2x), so the sum is a constant and one more Fourier series.
        length = self.shape[axis]
        ripple = variances * np.exp(1j * np.pi * np.arange(length) / length)
        ripple[..., 0] = 0
        return np.asarray(variances.mean(axis=-1, keepdims=True) + scipy.fft.ifft(ripple).real)


class BoundFourier(BoundSeparable):
    """Along an axis: the constant, a cosine and a sine at each frequency, and any Nyquist wave."""

    def _analyse(self, values: np.ndarray, axis: int) -> np.ndarray:
        length = self.shape[axis]
        spectrum = scipy.fft.rfft(values, norm="ortho")
        series = np.empty(values.shape)
        series[..., 0] = spectrum[..., 0].real
        series[..., 1::2] = spectrum[..., 1:].real
        series[..., 2::2] = -spectrum[..., 1 : (length + 1) // 2].imag
        series[..., 1 : length - 1 + length % 2] *= np.sqrt(2)
        return series

    def _synthesise(self, values: np.ndarray, axis: int) -> np.ndarray:
        length = self.shape[axis]
        spectrum = np.zeros((*values.shape[:-1], length // 2 + 1), dtype=complex)
        spectrum[..., 0] = values[..., 0]
        spectrum[..., 1:] = values[..., 1::2]
        spectrum[..., 1 : (length + 1) // 2] -= 1j * values[..., 2::2]
        spectrum[..., 1 : (length + 1) // 2] /= np.sqrt(2)
        return np.asarray(scipy.fft.irfft(spectrum, length, norm="ortho"))

    def _spread(self, variances: np.ndarray, axis: int) -> np.ndarray:
        # The squares of a cosine and its sine ripple at twice their frequency, with opposite signs.
        length = self.shape[axis]
        ripple = np.zeros(variances.shape)
        ripple[..., 1 : (length + 1) // 2] = variances[..., 1:-1:2] - variances[..., 2::2]
        doubled = scipy.fft.ifft(ripple).real[..., 2 * np.arange(length) % length]
        return np.asarray(variances.mean(axis=-1, keepdims=True) + doubled)


@dataclass(frozen=True)
class _Waves(Transform):
    compress: float | None = None
    _bound: ClassVar[type[BoundSeparable]]

    def __post_init__(self) -> None:
        check_compress(self.compress)

    def bind(self, curves: np.ndarray) -> BoundTransform:
        groups, order = octaves(curves.shape[1:])
        description = f"{type(self).__name__}({', '.join(describe_compress(self.compress))})"
        bound = compressed(self._bound(curves.shape[1:], groups, description, order), curves, self.compress)
        return with_recipe(bound, {"kind": type(self).__name__, "compress": self.compress})

    def bind_inside(self, values: np.ndarray, mask: np.ndarray) -> BoundTransform:
        raise needs_whole_grid(self)


@dataclass(frozen=True)
class Fourier(_Waves):
    """Sines and cosines, grouped by octave, for curves that wrap around, such as a daily cycle.

    The period is the whole grid plus one step, so the last point must not repeat the first.

    Args:
        compress: Keep only the coefficients that hold this share of every curve's energy about the mean.
    """

    _bound = BoundFourier


@dataclass(frozen=True)
class Cosine(_Waves):
    """The discrete cosine transform, grouped by octave, for smooth curves that do not wrap.

    Args:
        compress: Keep only the coefficients that hold this share of every curve's energy about the mean.
    """

    _bound = BoundCosine


def needs_whole_grid(transform: Transform) -> InputError:
    return InputError(
        f"Each basis function of {type(transform).__name__} spans the whole grid, so it cannot leave out the "
        "background of mask=. Use Wavelet(), PCA() or Identity(), or crop the data to a rectangle."
    )
