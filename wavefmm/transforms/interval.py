"""Orthogonal wavelets on an interval of any length.

Filters that fit inside the interval are used as they are. What they leave at each end
is split into a smooth part, which holds the even powers of the distance from that end,
and details orthogonal to it. So nothing wraps, and there are as many coefficients as
points. The ends act much like mirrors. Holding the odd powers too would extrapolate a
slope, which nearly doubles the standard error at the last point.
"""

import numpy as np
import pywt
from scipy import sparse

from .filters import Level, filter_rows


def adapted_levels(wavelet: pywt.Wavelet, length: int, count: int) -> list[Level]:
    """Return ``count`` orthogonal levels, finest first, each with ceil(n / 2) smooth coefficients."""
    moments = wavelet.dec_len // 2
    margin = moments + 1
    shortest = 2 * (margin + wavelet.dec_len) + 1
    if moments == 1 and length.bit_count() == 1:  # Haar filters tile such an interval exactly
        margin, shortest = 0, 2
    # Even powers about each end are carried down the levels, and cosines for the last, short ones.
    middles = np.arange(length)[:, None] + 0.5
    left = (middles / min(length, shortest)) ** (2 * np.arange(moments))
    right = left[::-1]
    overall = np.cos(np.pi * middles / length * np.arange(min(length, shortest) // 2 + 1))
    levels = []
    for _ in range(count):
        if len(overall) >= shortest:
            window = max(margin + wavelet.dec_len - 2, 1)
            left = _conditioned(left, slice(window))
            right = _conditioned(right, slice(-window, None))
            level = _filter_level(wavelet, margin, left, right)
        else:
            level = _short_level(overall, (len(overall) + 1) // 2)
        levels.append(level)
        left, right, overall = (level.analysis[: level.smooth] @ part for part in (left, right, overall))
    return levels


def run_level(wavelet: pywt.Wavelet, length: int, odd_start: int) -> Level:
    """Return one level for a run within a longer line, with a smooth coefficient for each even position."""
    moments = wavelet.dec_len // 2
    middles = np.arange(length)[:, None] + 0.5
    margin = moments + 1
    window = margin + wavelet.dec_len
    if length <= 2 * window:
        smooth = (length + 1 - odd_start) // 2
        return _short_level(np.cos(np.pi * middles / length * np.arange(smooth)), smooth)
    powers = _conditioned(np.minimum(middles / window, 1) ** (2 * np.arange(moments + 1)), slice(window))
    return _filter_level(wavelet, margin, powers, powers[::-1], odd_start)


def _short_level(cosines: np.ndarray, smooth: int) -> Level:
    matrix = sparse.csr_array(np.vstack(_split(np.eye(len(cosines)), cosines, smooth)))
    return Level(matrix, sparse.csr_array(matrix.T), smooth)


def _conditioned(polynomials: np.ndarray, window: slice) -> np.ndarray:
    """Orthonormalise over a window, degree by degree."""
    result = polynomials.copy()
    for degree in range(result.shape[1]):
        for _ in range(2):
            result[:, degree] -= result[:, :degree] @ (result[window, :degree].T @ result[window, degree])
            result[:, degree] /= np.linalg.norm(result[window, degree]) or 1
    return result


def _filter_level(
    wavelet: pywt.Wavelet, margin: int, left: np.ndarray, right: np.ndarray, shift: int = 0
) -> Level:
    length = len(left)
    width = wavelet.dec_len
    starts = np.arange(margin + shift, length - margin - width + 1, 2)
    low, high = (
        filter_rows(f, starts[:, None] + np.arange(width), length) for f in (wavelet.rec_lo, wavelet.rec_hi)
    )
    inner = sparse.csc_array(sparse.vstack([low, high]))
    ends = []
    for first, stop, polynomials in ((0, starts[0] + width - 2, left), (starts[-1] + 2, length, right)):
        window = inner[:, first:stop]
        # The inner filters are orthonormal, so these eigenvalues are all 0 or 1.
        values, vectors = np.linalg.eigh((window.T @ window).toarray())
        spare = vectors[:, values < 0.5]
        rows = _split(spare, polynomials[first:stop], (spare.shape[1] + bool(first)) // 2)
        place = sparse.eye_array(stop - first, length, k=first, format="csr") if stop > first else None
        ends.append([sparse.csr_array(part) @ place if len(part) else low[:0] for part in rows])
    smooth = [ends[0][0], low, ends[1][0]]
    matrix = sparse.csr_array(sparse.vstack([*smooth, ends[0][1], high, ends[1][1]]))
    return Level(matrix, sparse.csr_array(matrix.T), sum(part.shape[0] for part in smooth))


def _split(space: np.ndarray, polynomials: np.ndarray, smooth: int) -> tuple[np.ndarray, np.ndarray]:
    """Split a space into the ``smooth`` directions nearest the polynomials, and the rest, as rows."""
    basis = space @ np.linalg.qr(space.T @ polynomials[:, :smooth], mode="complete").Q
    return _localised(basis[:, :smooth]), _localised(basis[:, smooth:])


def _localised(basis: np.ndarray) -> np.ndarray:
    """Rotate a basis to the one whose members are most compact, ordered by position."""
    if not basis.size:
        return basis.T
    position = np.arange(len(basis))[:, None]
    rows = (basis @ np.linalg.eigh(basis.T @ (position * basis)).eigenvectors).T
    # Fix each sign by the first large entry, which ties between mirrored entries cannot flip.
    leading = (np.abs(rows) > 0.9 * np.abs(rows).max(axis=1, keepdims=True)).argmax(axis=1)
    return np.asarray(rows * np.sign(rows[np.arange(len(rows)), leading])[:, None])
