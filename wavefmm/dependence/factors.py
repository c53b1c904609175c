"""Each block's correlation between coefficients, as the rows of a factor."""

from collections.abc import Callable, Sequence

import numpy as np
from scipy import sparse

from ..support.algebra import reciprocal
from .sources import SourceRows

#: A draw of correlated noise uses at most this many rows. Other draws use others.
ROWS_A_DRAW = 64
_MOST_ROWS = 4096
_FEWEST_ROWS = 32
_MOST_VALUES = 32_000_000


def kept_rows(rows: int, coefficients: int) -> int:
    """How many rows of a factor are kept, when the whole transform has this many coefficients."""
    return min(rows, int(np.clip(_MOST_VALUES // coefficients, _FEWEST_ROWS, _MOST_ROWS)))


def mixed(rows: np.ndarray, most: int = _MOST_ROWS) -> np.ndarray:
    """Rotate the rows at random, and keep at most so many. Any run of them is then a fair sample of all.

    The rotation depends on their number alone, so that all tiles share it.
    """
    if len(rows) <= min(most, ROWS_A_DRAW):
        return rows
    rng = np.random.default_rng(0)
    kept = rng.permutation(len(rows))[:most]
    return np.asarray(rotated(rows, rng)[kept] * np.sqrt(len(rows) / len(kept)))


def rotated(rows: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Return an orthogonal mixture of the rows: random signs, and then the real Fourier basis."""
    from scipy.fft import rfft

    signs = rng.choice(np.array([-1, 1], rows.dtype), (len(rows), *[1] * (rows.ndim - 1)))
    waves = rfft(rows * signs, axis=0, norm="ortho")
    paired = slice(1, (len(rows) + 1) // 2)
    waves[paired] *= 2**0.5
    return np.concatenate([waves.real, waves.imag[paired]])


def unit(rows: np.ndarray) -> np.ndarray:
    return np.asarray(rows * reciprocal(np.sqrt(np.einsum("r...,r...->...", rows, rows))))


def term_factors(
    sources: Sequence[SourceRows],
    residual_factors: list[np.ndarray],
    kept: Callable[[np.ndarray], np.ndarray],
) -> dict[str, np.ndarray]:
    """Return the saved records of each random term's correlation. ``kept`` picks the rows to save."""
    terms = [source for source in sources if source.block]
    residual = unit(np.concatenate(residual_factors))[:, 0] if terms else np.empty(0)
    records = {}
    for source in terms:
        rows, borrowed = term_factor(source, residual)
        records[f"factor.{source.block}.{source.stratum}"] = unit(kept(rows)) * np.sqrt(1 - borrowed)
        records[f"borrowed.{source.block}.{source.stratum}"] = borrowed
    return {name: values.astype(np.float32) for name, values in records.items()}


def term_factor(source: SourceRows, residual: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take the noise out of a term's rows by moments, given the ``residual`` factor (rows, coefficients).

    Returns rows, and the (q, coefficients) share of the term's variance of which they say nothing, as it is
    lost in the noise. That share borrows the residuals' correlation.
    """
    flat = source.rows.reshape(len(source.rows), -1)
    noise = source.noise.ravel()
    left, sizes, directions = np.linalg.svd(flat, full_matrices=False)
    rank = max(1, min(round(source.freedom), int((sizes > 1e-9 * sizes[0]).sum())))
    left = left[:, :rank]
    sizes = sizes[:rank]
    directions = directions[:rank]
    scaled = (directions * np.sqrt(noise)).reshape(-1, residual.shape[1])
    along = ((scaled @ residual.T) ** 2).reshape(rank, -1).sum(axis=1)
    # Noise in other directions has still been drawn into these few, in equal parts.
    shares = np.minimum((along + max(noise.sum() - along.sum(), 0) / rank) * reciprocal(sizes**2), 1)
    parts = sizes[:, None] * directions
    removed = shares[:, None] * noise * reciprocal(shares @ parts**2)
    cleaned = (left @ (parts * np.sqrt(np.maximum(1 - removed, 0)))).reshape(source.rows.shape)
    clear = np.maximum(source.variances - source.noise, 0) * cleaned.any(axis=0)
    lost = source.shortfall - np.maximum(source.noise - source.variances, 0)
    return cleaned, 1 - clear * reciprocal(clear + lost)


def fewer_rows_of(scores: np.ndarray, most: int) -> np.ndarray:
    """Return at most so many sums of the rows, with random signs, whose products estimate those of all.

    The signs and the sums depend on the number of rows alone, so all tiles share them.
    """
    if len(scores) <= most:
        return scores
    rng = np.random.default_rng(0)
    places = rng.permutation(len(scores)) % most, np.arange(len(scores))
    sums = sparse.csr_array((rng.choice([-1.0, 1.0], len(scores)), places))
    return np.asarray(sums @ scores.reshape(len(scores), -1)).reshape(most, *scores.shape[1:])
