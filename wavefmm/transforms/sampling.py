"""Which transforms can be bound to a part of the data: a sample of the curves, or some of their points."""

from .base import Transform
from .basis import Basis
from .chain import Chain
from .identity import Identity
from .spline import Spline
from .wavelet import Wavelet, adapts_to_edges
from .waves import Cosine, Fourier

#: These look only at the curves' shape, or at `sample_of` them. A user's subclass may look at more.
_CONTENT_WITH_A_SAMPLE = (Basis, Cosine, Fourier, Identity, Spline, Wavelet)


def needs_every_curve(transform: Transform) -> bool:
    return type(transform) not in _CONTENT_WITH_A_SAMPLE or getattr(transform, "compress", None) is not None


def follows_any_edge(transform: Transform) -> bool:
    """Whether it is the same kind of basis on any region. Others keep every point, which does little harm."""
    first = transform.steps[0] if type(transform) is Chain else transform
    return type(first) is Wavelet and adapts_to_edges(first)
