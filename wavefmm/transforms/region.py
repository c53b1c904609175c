"""Orthogonal wavelets on a region of any shape, with as many coefficients as it has points.

Filling the background with zeros or a mirror image would make the coefficients near the edge
dependent, and the intervals there too narrow. Instead, each run of points along an axis gets the
wavelets of an interval. Smooth coefficients take the run's even positions and details its odd ones,
so that the runs line up for the next axis.
"""

import functools
import itertools
from collections.abc import Iterator
from typing import Any

import numpy as np
import pywt
from scipy import sparse

from .base import BoundTransform
from .decorrelation import region_whitening
from .energy import tamed
from .interval import run_level
from .linear import log_volume, sample_of

_MOST_KEPT_SQUARES = 30_000_000
_FUNCTIONS_AT_ONCE = 256


def region_wavelet(
    wavelet: pywt.Wavelet, mask: np.ndarray, count: int, curves: np.ndarray | None, description: str
) -> BoundTransform:
    """Return ``count`` levels for the points of ``mask``, decorrelated by ``curves`` if they are given."""
    run_matrix = functools.cache(functools.partial(_run_matrix, wavelet))
    points = int(mask.sum())
    constant = np.ones(points)
    steps = []
    groups: dict[str, int] = {}
    for depth in range(1, count + 1):
        if not mask.any():
            break
        odd = np.argwhere(mask) % 2
        for axis in range(mask.ndim):
            steps.append(_axis_step(run_matrix, mask, axis, constant))
            constant = np.where(odd[:, axis], 0, steps[-1] @ constant)
        band = np.ravel_multi_index(tuple(odd.T), (2,) * mask.ndim)
        steps[-1] = steps[-1][np.argsort(band, kind="stable")]
        kinds = ["".join(kind) for kind in itertools.product("ad", repeat=mask.ndim)]
        names = [f"level {depth}" + (f" {kind}" if mask.ndim > 1 else "") for kind in kinds]
        groups = (
            dict(zip(names[1:], np.bincount(band, minlength=len(names))[1:].tolist(), strict=True)) | groups
        )
        mask = mask[(slice(None, None, 2),) * mask.ndim]
        constant = constant[band == 0]
    groups = {name: size for name, size in ({"smooth": len(constant)} | groups).items() if size}
    analysis = steps
    synthesis = [sparse.csr_array(step.T) for step in steps]
    if curves is not None and len(constant):
        smooth = BoundSteps((points,), groups, "", analysis, synthesis).forward(tamed(sample_of(curves)))
        if pair := region_whitening(smooth[:, : len(constant)], mask):
            analysis = [*analysis, pair[0]]
            synthesis = [*synthesis, pair[1]]
    return BoundSteps((points,), groups, description, analysis, synthesis)


def _run_matrix(wavelet: pywt.Wavelet, length: int, odd_start: int) -> sparse.coo_array:
    """One level for a run, with each row moved to the position whose place it takes."""
    positions = np.argsort((np.arange(length) + odd_start) % 2, kind="stable")
    return sparse.coo_array(run_level(wavelet, length, odd_start).analysis[np.argsort(positions)])


def _axis_step(run_matrix: Any, mask: np.ndarray, axis: int, constant: np.ndarray) -> sparse.csr_array:
    """Filter every run along an axis. ``constant`` is what a flat image has become, and gets no details."""
    lines = np.moveaxis(mask, axis, -1)
    point = np.moveaxis(np.cumsum(mask).reshape(mask.shape) - 1, axis, -1)[lines]  # line by line
    odd = np.nonzero(lines)[-1] % 2
    first = (lines & np.diff(lines, prepend=False))[lines]
    starts = np.flatnonzero(first)
    kinds = 2 * np.diff(starts, append=len(point)) + odd[starts]
    parts = []
    for kind in np.unique(kinds).tolist():
        matrix = run_matrix(*divmod(kind, 2))
        alike = starts[kinds == kind, None]
        parts.append((np.tile(matrix.data, len(alike)), *(point[alike + at].ravel() for at in matrix.coords)))
    entries, rows, columns = map(np.concatenate, zip(*parts, strict=True))
    step = sparse.csr_array((entries, (rows, columns)), shape=(len(point),) * 2)
    # Ends scale a constant differently, which the next axis would take for detail. Rotating each
    # detail with a neighbouring smooth coefficient undoes that, and stays orthogonal.
    following = np.flatnonzero(odd & ~first)
    leading = np.flatnonzero(odd & first & ~np.append(first[1:], True))
    for details, partners in ((following, following - 1), (leading, leading + 1)):
        step = _rotations(step @ constant, point[partners], point[details]) @ step
    return sparse.csr_array(step)


def _rotations(values: np.ndarray, smooth: np.ndarray, details: np.ndarray) -> sparse.csr_array:
    """The Givens rotations that move ``values[details]`` into ``values[smooth]``."""
    needed = np.abs(values[details]) > 1e-8
    smooth = smooth[needed]
    details = details[needed]
    angles = np.arctan2(values[details], values[smooth])
    diagonal = np.ones(len(values))
    diagonal[smooth] = diagonal[details] = np.cos(angles)
    sines = sparse.csr_array((np.sin(angles), (smooth, details)), shape=(len(values),) * 2)
    return sparse.csr_array(sparse.diags_array(diagonal) + sines - sines.T)


class BoundSteps(BoundTransform):
    """Square sparse matrices, each applied in turn to as many leading values as it has rows.

    All but the last are orthogonal, and that one is too unless it acts on "smooth" alone.
    """

    def __init__(
        self,
        shape: tuple[int, ...],
        groups: dict[str, int],
        description: str,
        analysis: list[sparse.csr_array],
        synthesis: list[sparse.csr_array],
    ) -> None:
        super().__init__(shape, groups, description)
        self.analysis = analysis
        self.synthesis = synthesis

    def forward(self, curves: np.ndarray) -> np.ndarray:
        return _applied(self.analysis, curves)

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        return _applied(self.synthesis[::-1], coefficients)

    @property
    def _skewed(self) -> int:
        return self.groups.get("smooth", 0)

    def _log_jacobian(self) -> float:
        return sum(map(log_volume, self.analysis[-1:]), 0.0)

    def _squares(self) -> Iterator[tuple[slice, Any]]:
        steps = [
            sparse.block_diag([step.T, sparse.eye_array(self.size - step.shape[0])], format="csr")
            for step in self.synthesis[::-1]
        ]
        for start in range(0, self.size, _FUNCTIONS_AT_ONCE):
            units = sparse.eye_array(
                min(_FUNCTIONS_AT_ONCE, self.size - start), self.size, k=start, format="csr"
            )
            basis = functools.reduce(lambda rows, step: rows @ step, steps, units)
            yield slice(start, start + units.shape[0]), basis.power(2)

    @functools.cached_property
    def _kept_squares(self) -> list[tuple[slice, Any]]:
        parts = []
        entries = 0
        for _, squares in self._squares():
            parts.append(squares)
            if (entries := entries + squares.nnz) > _MOST_KEPT_SQUARES:
                return []
        return [(slice(None), sparse.csr_array(sparse.vstack(parts)))]


def _applied(steps: list[sparse.csr_array], rows: np.ndarray) -> np.ndarray:
    values = np.array(rows.T, dtype=float, order="C")
    for step in steps:
        values[: step.shape[0]] = step @ values[: step.shape[0]]
    return values.T
