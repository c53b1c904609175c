"""A first look at a tile's data: rough effects, and the scale that makes priors free of units."""

import numpy as np

from ....likelihoods.blocks import Block

_MAD_TO_SD = 1.4826
_ROBUST_STEPS = 8
#: The prior pulls correlations towards zero, which inflates variances. A smaller scale offsets that.
SEVERAL_COLUMNS = 0.5
_WILD = 5.0  # spreads, past which a residual is clipped in a robust model


def is_pinned(design: np.ndarray, data: np.ndarray, effects: np.ndarray) -> np.ndarray:
    """Mark the coefficients that the least-squares ``effects`` fit exactly, leaving nothing to sample."""
    sd = np.sqrt(np.mean((data - design @ effects) ** 2, axis=0))
    return np.asarray(sd <= 1e-11 + 1e-13 * np.abs(data).max(axis=0))


def robust_sd(residuals: np.ndarray) -> np.ndarray:
    """Return a standard deviation for each column that outliers do not move, and ties do not make zero."""
    size = np.abs(residuals)
    typical = _MAD_TO_SD * np.median(size, axis=0)
    return np.asarray(np.maximum(typical, 0.1 * np.minimum(size.mean(axis=0), 1)))


def rough_fit(design: np.ndarray, data: np.ndarray, robust: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return rough effects, (p, coefficients), and each coefficient's spread about them."""
    projector = np.linalg.pinv(design)
    if not robust:
        effects = projector @ data
        return effects, np.sqrt(((data - design @ effects) ** 2).sum(axis=0) / (len(design) - len(effects)))
    fitted = np.median(data, axis=0)
    for step in range(_ROBUST_STEPS):  # Huber's iteration, from a wide first clip about the median
        limit = (2 if step else 20) * robust_sd(data - fitted)
        effects = projector @ (fitted + np.clip(data - fitted, -limit, limit))
        fitted = design @ effects
    return effects, robust_sd(data - fitted)


def term_scales(
    design: np.ndarray, terms: list[Block], residuals: np.ndarray, scale: np.ndarray, robust: bool
) -> dict[str, np.ndarray]:
    """Return the (columns, coefficients) spread of each term's levels, when each is fitted by itself.

    A prior of this scale gives intervals like those of a t test on the levels. With the spread of
    single curves for a scale, it would inflate the variance of a term that has few levels.
    """
    basis = np.linalg.qr(design).Q
    scales = {}
    if robust:
        residuals = np.clip(residuals, -_WILD * scale, _WILD * scale)
    for block in terms:
        matrix = block.design
        shape = (block.rows, block.dimension, -1)
        sizes = matrix.power(2).sum(axis=0)[:, None]
        free = (sizes - ((matrix.T @ basis) ** 2).sum(axis=1, keepdims=True)).reshape(shape).sum(axis=0)
        squares = ((matrix.T @ residuals) ** 2 / np.maximum(sizes, 1e-300)).reshape(shape).sum(axis=0)
        typical = len(design) / block.rows
        sd = np.sqrt(np.maximum(squares / np.maximum(free, typical), scale**2 / typical))
        scales[block.label] = sd * (1.0 if block.dimension == 1 else SEVERAL_COLUMNS)
    return scales
