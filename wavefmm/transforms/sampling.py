"""Which transforms can be bound to a sample of the curves."""

from .base import Transform
from .basis import Basis
from .identity import Identity
from .spline import Spline
from .wavelet import Wavelet
from .waves import Cosine, Fourier

#: These look only at the curves' shape, or at `sample_of` them. A user's subclass may look at more.
_CONTENT_WITH_A_SAMPLE = (Basis, Cosine, Fourier, Identity, Spline, Wavelet)


def needs_every_curve(transform: Transform) -> bool:
    return type(transform) not in _CONTENT_WITH_A_SAMPLE or getattr(transform, "compress", None) is not None
