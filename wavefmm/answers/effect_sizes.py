"""An effect in standard deviations of the curves."""

import numpy as np

from ..errors import InputError
from ..fitters.seam import Fitter
from ..posterior.curve import PosteriorCurve, stream_of


def standardised(fitter: Fitter, curve: PosteriorCurve, term: str | None) -> PosteriorCurve:
    """Where the curves never vary, there is no such thing, and it is NaN."""
    variance = stream_of(fitter.total_variance() if term is None else fitter.variance(term, None, None))
    domain = variance.domain
    stream = stream_of(curve)
    if stream.shape != variance.shape or not stream.domain.matches(domain):
        raise InputError(
            f"{curve.label} is not on the grid of this fit. Standardise a whole curve of the fit, and then "
            "take a channel or a part of the result."
        )

    def source(chain: int, rows: slice) -> np.ndarray:
        sd = np.sqrt(variance.batch(chain, rows))
        return np.asarray(stream.batch(chain, rows) / np.where(sd > 0, sd, np.nan))

    return PosteriorCurve(source, stream.shape, domain, f"standardised({curve.label})", stream.freedom)
