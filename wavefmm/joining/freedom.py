"""The degrees of freedom with which a correlation was estimated."""

import numpy as np

#: With fewer degrees of freedom, a t has no variance to scale it by.
LEAST_FREEDOM = 3.0


def pooled_freedom(shares: np.ndarray, freedom: np.ndarray) -> float:
    """Satterthwaite's degrees of freedom for a variance that is the sum of these ``shares``."""
    return float(shares.sum() ** 2 / (shares**2 / freedom).sum())
