"""One level of a wavelet transform as sparse matrices, for each way of treating the ends."""

from dataclasses import dataclass

import numpy as np
import pywt
from scipy import sparse


@dataclass(frozen=True, eq=False)
class Level:
    """``analysis`` maps a signal to ``smooth`` approximation coefficients followed by the details."""

    analysis: sparse.csr_array
    synthesis: sparse.csr_array
    smooth: int


def exact_wavelet(name: str) -> pywt.Wavelet:
    """Return a PyWavelets wavelet, with filters that invert exactly.

    Its truncated Meyer filter reconstructs only to about 1%, so Newton steps move that one
    to the nearest orthogonal filter with a vanishing moment.
    """
    wavelet = pywt.Wavelet(name)
    if name != "dmey":
        return wavelet
    taps = np.array(wavelet.rec_lo)
    width = len(taps)
    shifts = [np.eye(width, k=lag) + np.eye(width, k=-lag) for lag in range(0, width, 2)]
    for _ in range(60):
        slopes = np.array([*(shift @ taps for shift in shifts), (-1.0) ** np.arange(width)])
        errors = slopes @ taps * np.append(np.full(len(shifts), 0.5), 1) - np.eye(1, len(slopes))[0]
        taps -= np.linalg.lstsq(slopes, errors, rcond=1e-13)[0]
    exact = pywt.Wavelet(name, pywt.orthogonal_filter_bank(taps))
    exact.orthogonal = True
    return exact


def filter_rows(taps: np.ndarray, positions: np.ndarray, length: int) -> sparse.csr_array:
    """Return a row for each row of ``positions``, with the taps there; those out of range are left out."""
    rows, columns = np.nonzero((positions >= 0) & (positions < length))
    entries = np.asarray(taps, dtype=float)[columns], (rows, positions[rows, columns])
    return sparse.csr_array(entries, shape=(len(positions), length))


def _level(wavelet: pywt.Wavelet, reads: np.ndarray, writes: np.ndarray, length: int) -> Level:
    analysis = sparse.vstack([filter_rows(f, reads, length) for f in (wavelet.dec_lo, wavelet.dec_hi)])
    synthesis = sparse.vstack([filter_rows(f, writes, length) for f in (wavelet.rec_lo, wavelet.rec_hi)])
    return Level(sparse.csr_array(analysis), sparse.csr_array(synthesis.T), len(reads))


def symmetric_level(wavelet: pywt.Wavelet, length: int) -> Level:
    """Mirror the signal at each end, as PyWavelets' "symmetric" mode does. This is redundant."""
    width = wavelet.dec_len
    starts = 2 * np.arange((length + width - 1) // 2)[:, None]
    taps = np.arange(width)
    reads = (starts + 1 - taps) % (2 * length)
    return _level(wavelet, np.minimum(reads, 2 * length - 1 - reads), starts + taps + 2 - width, length)


def periodic_level(wavelet: pywt.Wavelet, length: int) -> Level:
    """Wrap around, as PyWavelets' "periodization" mode does.

    An odd last sample passes straight to the approximation, which keeps the map orthogonal.
    """
    even = length - length % 2
    width = wavelet.dec_len
    starts = np.arange(0, even, 2)[:, None]
    taps = np.arange(width)
    level = _level(
        wavelet, (starts + width // 2 - taps) % even, (starts + taps + 1 - width // 2) % even, length
    )
    if even == length:
        return level
    last = sparse.csr_array(([1.0], ([0], [even])), shape=(1, length))
    analysis, synthesis = (
        sparse.csr_array(sparse.vstack([rows[: level.smooth], last, rows[level.smooth :]]))
        for rows in (level.analysis, sparse.csr_array(level.synthesis.T))
    )
    return Level(analysis, sparse.csr_array(synthesis.T), level.smooth + 1)
