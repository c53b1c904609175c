"""An effect in standard deviations of the curves."""

import numpy as np

from ..errors import InputError
from ..fitters.seam import Backend
from ..posterior.curve import PosteriorCurve, stream_of


def standardised(backend: Backend, curve: PosteriorCurve, term: str | None) -> PosteriorCurve:
    """Where the curves never vary, there is no such thing, and it is NaN."""
    variance = stream_of(backend.total_variance() if term is None else backend.variance(term, None, None))
    domain, own = variance.domain, stream_of(curve)
    if own.shape != variance.shape or not own.domain.matches(domain):
        raise InputError(
            f"{curve.label} is not on the grid of this fit. Standardise a whole curve of the fit, and then "
            "take a channel or a part of the result."
        )

    def source(chain: int, rows: slice) -> np.ndarray:
        spread = np.sqrt(variance.batch(chain, rows))
        return np.asarray(own.batch(chain, rows) / np.where(spread > 0, spread, np.nan))

    return PosteriorCurve(source, own.shape, domain, f"standardised({curve.label})", own.freedom)
