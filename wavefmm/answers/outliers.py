"""When a mean square counts as an outlier."""

from typing import Any

import numpy as np

_IQRS = 1.5
OUTLIER_RULE = (
    "A score is flagged if its square root is over 1.5 interquartile ranges above the upper quartile."
)


def outlier_threshold(scores: Any) -> float:
    """A mean of a few squares is so skewed that a threshold on its own scale would flag one subject in seven."""
    lower, upper = np.quantile(np.sqrt(scores), [0.25, 0.75])
    return float((upper + _IQRS * (upper - lower)) ** 2)
