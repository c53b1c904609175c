"""The discrete wavelet transform, for any length and any number of dimensions."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce

import numpy as np
import pywt
from scipy import sparse

from ..errors import InputError, require_choice, require_count, suggestion
from ..support.limits import crowds_memory
from .base import BoundTransform, Transform, with_recipe
from .compression import BoundSubset, check_compress, compressed, describe_compress
from .decorrelation import decorrelated
from .filters import Level, exact_wavelet, periodic_level, symmetric_level
from .interval import adapted_levels
from .linear import AxisMap, along_axes, in_row_order, log_volume
from .region import region_wavelet

_LARGE_IMAGE = 20_000
#: An image with as many smooth coefficients a side as a curve has spreads a broad effect too thinly.
_COARSEST = 8
_COARSEST_IN_IMAGE = 4


@dataclass(frozen=True)
class Wavelet(Transform):
    """A wavelet transform, with shrinkage grouped by level and, for images, by orientation.

    Args:
        name: Any discrete wavelet of PyWavelets.
        levels: How often to halve the curve. By default, until 8 to 16 coefficients remain, or 4 to 8
            along the longest side of an image.
        boundary: "adapted" (orthogonal filters fitted to the ends), "symmetric" (mirrored, with
            more coefficients than points) or "periodic" (for curves that truly wrap). The default
            is "adapted", or "symmetric" for a wavelet that is not orthogonal.
        decorrelate: Whiten neighbouring smooth coefficients as an AR(1) series. It is off by default, as
            the model learns their dependence itself.
        compress: Keep only the coefficients that hold this share, such as 0.999, of every curve's
            energy about the mean curve. The smooth ones are always kept.
        drop_levels: Leave out this many of the finest levels.
    """

    name: str = "coif2"
    levels: int | None = None
    boundary: str | None = None
    decorrelate: bool | None = None
    compress: float | None = None
    drop_levels: int = 0

    def __post_init__(self) -> None:
        known = pywt.wavelist(kind="discrete")
        if self.name not in known:
            raise InputError(f"{self.name!r} is not a discrete wavelet. {suggestion(self.name, known)}")
        if self.levels is not None:
            require_count("levels", self.levels, 1)
        check_compress(self.compress)
        if require_count("drop_levels", self.drop_levels, 0) > (self.levels or math.inf):
            raise InputError(f"drop_levels={self.drop_levels} is more than levels={self.levels}. Lower it.")
        if self.boundary is not None:
            require_choice("boundary", self.boundary, ["adapted", "symmetric", "periodic"])
        if self.boundary == "adapted" and not pywt.Wavelet(self.name).orthogonal:
            raise InputError(
                f"{self.name} is not orthogonal, so it needs boundary='symmetric' or 'periodic'."
            )

    def bind(self, curves: np.ndarray) -> BoundTransform:
        shape = curves.shape[1:]
        wavelet = exact_wavelet(self.name)
        count = self._level_count(shape)
        axes = [list(_axis_levels(self.name, self._boundary, length, count)) for length in shape]
        if self.decorrelate and count:
            axes = decorrelated(axes, curves)
        orthogonal = wavelet.orthogonal and self._boundary != "symmetric"
        return self._reduced(BoundWavelet(shape, axes, self._describe(count), orthogonal), curves, count)

    def bind_inside(self, values: np.ndarray, mask: np.ndarray) -> BoundTransform:
        if self._boundary != "adapted":
            raise InputError(
                f"Wavelet({self.name!r}, boundary={self._boundary!r}) cannot follow the edge of mask=. "
                "Use an orthogonal wavelet with boundary='adapted', as Wavelet() does."
            )
        mask = mask[tuple(slice(index.min(), index.max() + 1) for index in np.nonzero(mask))]
        count = self._level_count(mask.shape)
        curves = values if self.decorrelate else None
        bound = region_wavelet(exact_wavelet(self.name), mask, count, curves, self._describe(count))
        return self._reduced(bound, values, count)

    @property
    def _boundary(self) -> str:
        return self.boundary or ("adapted" if pywt.Wavelet(self.name).orthogonal else "symmetric")

    def _level_count(self, shape: tuple[int, ...]) -> int:
        most = (max(shape) - 1).bit_length()
        for name in ("levels", "drop_levels"):
            if (getattr(self, name) or 0) > most:
                raise InputError(
                    f"Curves that span {' x '.join(map(str, shape))} points allow at most {most} wavelet "
                    f"levels, not {getattr(self, name)}. Lower {name}=, or leave it out."
                )
        coarsest = _COARSEST if sum(length > 1 for length in shape) < 2 else _COARSEST_IN_IMAGE
        usual = max(1, self.drop_levels, (max(shape) // coarsest).bit_length() - 1)
        return int(self.levels or min(most, usual))

    def _describe(self, count: int) -> str:
        options = [f"levels={count}", f"boundary={self._boundary!r}"]
        options += ["decorrelate=True"] if self.decorrelate else []
        options += [f"drop_levels={self.drop_levels}"] if self.drop_levels else []
        return f"Wavelet({self.name!r}, {', '.join(options + describe_compress(self.compress))})"

    def _reduced(self, bound: BoundTransform, curves: np.ndarray, levels: int) -> BoundTransform:
        if self.drop_levels:
            coarse = [name == "smooth" or int(name.split()[1]) > self.drop_levels for name in bound.groups]
            if not any(coarse):
                raise InputError(f"drop_levels={self.drop_levels} leaves no coefficient in mask=. Lower it.")
            bound = BoundSubset(bound, np.repeat(coarse, list(bound.groups.values())))
        recipe = {
            "kind": "Wavelet",
            "name": self.name,
            "levels": levels,
            "boundary": self._boundary,
            "decorrelate": self.decorrelate or None,
            "drop_levels": int(self.drop_levels) or None,
            "compress": self.compress,
        }
        return with_recipe(compressed(bound, curves, self.compress), recipe)


def adapts_to_edges(wavelet: Wavelet) -> bool:
    return wavelet._boundary == "adapted"


@lru_cache(maxsize=4)
def _axis_levels(name: str, boundary: str, length: int, count: int) -> list[Level]:
    """Return ``count`` levels for one axis. A short axis that runs out early is then left alone."""
    wavelet = exact_wavelet(name)
    possible = min(count, (length - 1).bit_length())
    levels = adapted_levels(wavelet, length, possible) if boundary == "adapted" and possible else []
    while len(levels) < count:
        size = levels[-1].smooth if levels else length
        if len(levels) >= possible:
            same = sparse.eye_array(size, format="csr")
            levels.append(Level(same, same, size))
        else:
            levels.append((periodic_level if boundary == "periodic" else symmetric_level)(wavelet, size))
    return levels


@dataclass(frozen=True)
class _Band:
    """The coefficients of one level and orientation: a box in that level's output."""

    depth: int
    box: tuple[slice, ...]
    columns: slice

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(side.stop - side.start for side in self.box)


class BoundWavelet(BoundTransform):
    """``axes[a][j]`` is level ``j``, finest first, along axis ``a``. Coefficients run coarse to fine.

    ``orthogonal`` says that every level is, bar the last, which may be decorrelated.
    """

    def __init__(
        self, shape: tuple[int, ...], axes: list[list[Level]], description: str, orthogonal: bool
    ) -> None:
        self.axes = axes
        self.orthogonal = orthogonal
        self._levels = list(zip(*axes, strict=True))
        self._bands: list[_Band] = []
        groups: dict[str, int] = {}
        for depth, levels in reversed(list(enumerate(self._levels))):
            for kind in itertools.product("ad", repeat=len(shape)):
                box = tuple(
                    slice(0, level.smooth) if side == "a" else slice(level.smooth, level.analysis.shape[0])
                    for side, level in zip(kind, levels, strict=True)
                )
                size = math.prod(side.stop - side.start for side in box)
                start = sum(groups.values())
                if size and ("d" in kind or not groups):
                    detail = f"level {depth + 1}" + (f" {''.join(kind)}" if len(shape) > 1 else "")
                    groups[detail if "d" in kind else "smooth"] = size
                    self._bands.append(_Band(depth, box, slice(start, start + size)))
        super().__init__(shape, groups or {"smooth": 1}, description)

    def forward(self, curves: np.ndarray) -> np.ndarray:
        signal = np.moveaxis(np.asarray(curves, dtype=float), 0, -1)
        coefficients = np.empty((self.size, len(curves))) if self._levels else signal.reshape(1, -1).copy()
        for depth, levels in enumerate(self._levels):
            output = along_axes([level.analysis for level in levels], signal)
            for band in self._bands:
                if band.depth == depth:
                    coefficients[band.columns] = output[band.box].reshape(-1, len(curves))
            signal = output[tuple(slice(level.smooth) for level in levels)]
        return coefficients.T

    def inverse(self, coefficients: np.ndarray) -> np.ndarray:
        if not self._levels:
            return np.array(coefficients, dtype=float).reshape(-1, *self.shape)
        if len(self.shape) == 1 or self.size < _LARGE_IMAGE:
            return np.moveaxis(self._synthesis(coefficients.T), -1, 0)
        # One at a time, a large image stays in the processor's cache.
        images = np.empty((len(coefficients), *self.shape))
        for image, row in zip(images, in_row_order(coefficients), strict=True):
            image[...] = self._synthesis(row)
        return images

    @cached_property
    def _synthesis_maps(self) -> list[list[AxisMap]]:
        return [[AxisMap(level.synthesis) for level in levels] for levels in self._levels]

    def _synthesis(self, coefficients: np.ndarray) -> np.ndarray:
        """Return (*shape, curves) for (size, curves) coefficients, or a single curve for a vector."""
        curves = coefficients.shape[1:]
        signal = None
        for depth, levels in reversed(list(enumerate(self._levels))):
            stacked = np.empty((*(level.analysis.shape[0] for level in levels), *curves))
            if signal is not None:
                stacked[tuple(slice(level.smooth) for level in levels)] = signal
            for band in self._bands:
                if band.depth == depth:
                    stacked[band.box] = coefficients[band.columns].reshape(*band.shape, *curves)
            signal = along_axes(self._synthesis_maps[depth], stacked)
        return np.asarray(signal)

    def variance(self, variances: np.ndarray) -> np.ndarray:
        if not self._levels:
            return self.inverse(variances)

        def spread(band: _Band, squares: list[sparse.csr_array], first: int) -> np.ndarray:
            return along_axes(squares[first:], variances[:, band.columns].T.reshape(*band.shape, -1), first)

        if (
            self._kept_bases
        ):  # one product along the first axis spares an array of the whole grid for each band
            total = along_axes(
                [self._first_bases], np.concatenate([spread(*kept_base, 1) for kept_base in self._kept_bases])
            )
        else:
            total = reduce(np.add, (spread(*squares, 0) for squares in self._squared_bases()))
        return np.moveaxis(total, -1, 0)

    @property
    def _skewed(self) -> int:
        if self.orthogonal and self._levels:
            return math.prod(level.analysis.shape[0] for level in self._levels[-1])
        return self.size

    def _log_jacobian(self) -> float:
        total = 0.0
        for levels in self._levels:  # a level is a Kronecker product of square matrices
            lengths = [level.analysis.shape[0] for level in levels]
            for length, level in zip(lengths, levels, strict=True):
                total += math.prod(lengths) / length * log_volume(level.analysis)
        return total

    @cached_property
    def _kept_bases(self) -> list[tuple[_Band, list[sparse.csr_array]]]:
        """Those of a very long curve, which would crowd the memory, are made again when needed."""
        size = len(self._levels) * sum(16 * levels[0].synthesis.nnz for levels in self.axes)
        return [] if crowds_memory(16 * size) else list(self._squared_bases())

    @cached_property
    def _first_bases(self) -> sparse.csr_array:
        return sparse.hstack([squares[0] for _, squares in self._kept_bases], "csr")

    def _squared_bases(self) -> Iterator[tuple[_Band, list[sparse.csr_array]]]:
        """Yield each band, finest first, with the squares of its basis functions along each axis."""
        bases = [level.synthesis for level in self._levels[0]]
        for depth, levels in enumerate(self._levels):
            if depth:
                steps = zip(bases, self._levels[depth - 1], levels, strict=True)
                bases = [basis[:, : finer.smooth] @ level.synthesis for basis, finer, level in steps]
            for band in self._bands:
                if band.depth == depth:
                    yield band, [basis[:, side].power(2) for basis, side in zip(bases, band.box, strict=True)]
