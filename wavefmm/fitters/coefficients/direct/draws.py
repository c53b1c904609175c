"""The draws of a direct fit, which are made from the seed when they are asked for."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, cached_property, lru_cache, partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.special import chdtri, ndtri

from ....dependence.factors import ROWS_A_DRAW
from ....dependence.sources import LEAST_FREEDOM
from ....likelihoods.blocks import Block
from ....posterior.stream import Source
from ....storage.records import Arrays, TileDraws
from ....support.algebra import power
from ....support.settings import DIRECT_STREAM, Settings
from ..posterior.draws import JOINT_EFFECTS, Draws

_FEWEST_DRAWS_A_BLOCK = 16
#: Each coefficient reads its independent draws from a place of its own, in one of a few long series.
_SERIES_PLACES = 8192
_INCLUSIONS = np.array([1 / 256, 1 / 128, 1 / 64, 1 / 32, 1 / 16, 1 / 8, 1 / 4, 1 / 2, 3 / 4, 0.9, 1])
_SLAB_SCORES = np.array([0, 1, 2, 3, 4.5])
#: A part of an error that is smaller than this share of it is rounding.
_NEGLIGIBLE = 1e-6
#: Normals are picked among this many evenly spaced quantiles.
_QUANTILES = 2**16
#: If a draw has no more normals than this, their sample covariance is made exactly the identity.
_MOST_WHITENED = 64
_REMEMBERED_LOADINGS = 4_000_000


class _CorrelatedErrors:
    """One component's errors: its (rows, q, coefficients) ``parts``, one for each tile, times shared normals.

    The normals of a draw share a scale, which makes them a multivariate t. Many rows are dealt into blocks,
    each of which puts other rows to the same normals, for a run of draws.
    """

    def __init__(
        self,
        parts: list[np.ndarray],
        width: int,
        freedom: float,
        rng: np.random.Generator,
        settings: Settings,
    ) -> None:
        self._parts = parts
        self._width = width
        self._freedom = max(freedom, LEAST_FREEDOM)
        self._seed = rng.integers(1 << 62)
        rows = len(parts[0])
        blocks = max(1, min(-(-rows // ROWS_A_DRAW), settings.draws // _FEWEST_DRAWS_A_BLOCK))
        self._bounds = np.arange(blocks + 1) * rows // blocks
        self._shape = settings.chains, -(-settings.draws // blocks)
        self._block_of_draw = np.arange(settings.draws) * blocks // settings.draws
        self._place_in_block = np.arange(settings.draws) - np.searchsorted(
            self._block_of_draw, self._block_of_draw
        )

    @cached_property
    def _normals(self) -> np.ndarray:
        """They are (chain, draws of a block, rows of a block, width), with a mean of exactly zero."""
        rng = np.random.Generator(np.random.SFC64(self._seed))
        count = self._shape[0] * self._shape[1]
        blocks = len(self._bounds) - 1
        shape = *self._shape, np.diff(self._bounds).max(), self._width
        normals = _normal_quantiles().take(rng.integers(_QUANTILES, size=shape, dtype=np.uint16))
        variances = 1 / chdtri(self._freedom, (np.arange(count) + 0.5) / count)
        scales = np.sqrt(blocks * rng.permutation(variances) / variances.mean())
        normals *= scales.reshape(*self._shape, 1, 1).astype(np.float32)
        if count >= _FEWEST_DRAWS_A_BLOCK:
            normals -= normals.mean(axis=(0, 1))
            normals *= np.float32((1 - 1 / count) ** -0.5)
        # With few rows the t has heavy tails, and its Monte Carlo error would move every sd alike.
        flat = normals.reshape(count, -1)
        if blocks == 1 and flat.shape[1] <= min(_MOST_WHITENED, count // 8):
            whitener = power((flat.T @ flat).astype(float) / (count - 1), -0.5, 1e-6)
            normals = (flat @ whitener.astype(np.float32)).reshape(normals.shape)
        return normals

    def add(
        self, loadings: np.ndarray, directions: np.ndarray, chain: int, rows: slice, total: np.ndarray
    ) -> None:
        """Add errors to (coefficients, draws), for (q, coefficients, few) loadings on (few, width)
        directions.
        """
        blocks = self._block_of_draw[rows]
        if not len(blocks):
            return
        normals = self._normals[chain, self._place_in_block[rows]]
        normals = (normals.reshape(-1, self._width) @ directions.T).reshape(*normals.shape[:2], -1)
        changes = np.flatnonzero(blocks[1:] != blocks[:-1]) + 1
        for first, end in pairwise([0, *changes.tolist(), len(blocks)]):
            used = slice(*self._bounds[blocks[first] : blocks[first] + 2])
            right = normals[first:end, : used.stop - used.start].transpose(1, 2, 0)
            right = right.reshape(len(right), -1)
            start = 0
            for part in self._parts:
                lanes = slice(start, start := start + part.shape[2])
                products = part[used].reshape(len(right), -1).T @ right
                products = products.reshape(*loadings[:, lanes].shape, end - first)
                total[lanes, first:end] += np.einsum("akm,akmd->kd", loadings[:, lanes], products)


@dataclass(frozen=True, eq=False)
class _MadeOnRequest:
    """Stands for a chain's record. ``make`` takes a slice of its draws, and the indices that follow."""

    make: Callable[[slice, tuple[Any, ...]], np.ndarray]
    draws: int

    def __len__(self) -> int:
        return self.draws

    def __getitem__(self, index: tuple[Any, ...]) -> np.ndarray:
        rows, *rest = index or (slice(None),)
        if isinstance(rows, slice):
            return self.make(rows, tuple(rest))
        return np.asarray(self.make(slice(rows, rows + 1), tuple(rest))[0])


class DirectDraws(Draws):
    """Reads as the records of one tile would, whatever the number of ``solved`` tiles."""

    mean: np.ndarray

    def __init__(self, solved: list[TileDraws], blocks: list[Block], settings: Settings) -> None:
        self._arguments = solved, blocks, settings
        self._settings = settings
        self._blocks = blocks
        self._solved = [tile.joint for tile in solved if len(tile.joint["live"])]
        estimate = np.concatenate([tile.joint["estimate"] for tile in solved], axis=1)
        starts = np.cumsum([0, *(tile.joint["estimate"].shape[1] for tile in solved)])
        live = np.concatenate(
            [start + tile.joint["live"] for tile, start in zip(solved, starts, strict=False)]
        )
        self.mean = estimate.copy()
        self.mean[:, live] = self.joined("mean").T
        origin = estimate.copy()
        origin[:, live] = 0
        constants = {"live": live, "estimate": estimate, "origin": origin}
        super().__init__([TileDraws(constants, list(map(self._records, range(settings.chains))))], settings)
        self._sources = dict[tuple[bytes, bool], Source]()

    def __reduce__(self) -> tuple[Any, ...]:
        return DirectDraws, self._arguments

    def _records(self, chain: int) -> dict[str, Any]:
        makers = {"effects": partial(self._effects, chain)}
        makers |= {f"covariance.{n}": partial(self._covariances, n, chain) for n in range(len(self._blocks))}
        return {name: _MadeOnRequest(make, self._settings.draws) for name, make in makers.items()}

    @property
    def joints(self) -> list[Arrays]:
        return self._solved

    def joined(self, name: str) -> np.ndarray:
        """Return an array of the tiles, whose first axis is the coefficients that vary."""
        return np.concatenate([joint[name] for joint in self._solved])

    def combination(
        self, weights: np.ndarray, chain: int, rows: slice, name: str = JOINT_EFFECTS
    ) -> np.ndarray:
        return self.source(weights, shrunken=True)(chain, rows)

    def source(self, weights: np.ndarray, shrunken: bool) -> Source:
        """Return what gives (draws, coefficients) of a weighted sum of the effects."""
        key = weights.tobytes(), shrunken
        if (source := self._sources.get(key)) is None:
            if len(self._sources) * self.mean.size > _REMEMBERED_LOADINGS:
                self._sources = {}
            source = self._sources[key] = self._source(weights, shrunken)
        return source

    def _source(self, weights: np.ndarray, shrunken: bool) -> Source:
        mean = weights @ (self.mean if shrunken else self.constant("estimate"))
        on_errors = weights @ self.joined("gain") if shrunken else np.tile(weights, (len(self.live), 1))
        on_jumps = (weights @ self.joined("jumps") if shrunken else 0 * on_errors).astype(np.float32)
        loadings = {name: self._loadings(name, on_errors) for name in self._errors}
        sizes = np.sqrt(sum((each**2).sum(axis=(0, 2)) for each in loadings.values())) + 1e-300
        parts = [(self._errors[name], *_on_few_directions(each, sizes)) for name, each in loadings.items()]
        jumping = np.flatnonzero((np.abs(on_jumps) > _NEGLIGIBLE * sizes[:, None]).any(axis=0))

        def source(chain: int, rows: slice) -> np.ndarray:
            total = np.zeros((len(self.live), len(range(self._count)[rows])), np.float32)
            for errors, few, directions in parts:
                if len(directions):
                    errors.add(few, directions, chain, rows, total)
            for effect in jumping.tolist():
                jumps = self._jumps(effect, chain, rows)
                total += np.multiply(jumps, on_jumps[:, effect, None], out=jumps)
            return np.asarray(self.widen(total.T) + mean)

        return source

    def _loadings(self, name: str, on_errors: np.ndarray) -> np.ndarray:
        """Return the (q, coefficients, q p) weights of one component's rows and normals."""
        parts = []
        start = 0
        for joint in self._solved:
            weights = on_errors[start : (start := start + len(joint["live"]))]
            if "change" in joint:
                weights = np.einsum("kp,kpq->kq", weights, joint["change"])
            roots = joint[f"root.{name}"]
            through = np.empty((len(weights), roots.shape[1], roots.shape[3]))
            for number, root in enumerate(roots):
                members = joint["class"] == number
                through[members] = np.tensordot(weights[members], root, (1, 1))
            parts.append(np.einsum("kab,kam->bkm", joint[f"scale.{name}"], through))
        return np.concatenate(parts, axis=1)

    @cached_property
    def _errors(self) -> dict[str, _CorrelatedErrors]:
        freedom = iter(self._solved[0]["freedom"].tolist())
        errors = {}
        for number, block in enumerate(self._blocks):
            for stratum in range(len(block.stratum_names)):
                name = f"{number}.{stratum}"
                parts = [joint[f"{'rows' if number else 'factor'}.{name}"] for joint in self._solved]
                rng = self._settings.stream(DIRECT_STREAM, 0, number, stratum)
                width = block.dimension * len(self.mean)
                errors[name] = _CorrelatedErrors(parts, width, next(freedom), rng, self._settings)
        return errors

    @cached_property
    def _series(self) -> np.ndarray:
        """Row s has the draws of all chains that start at place s of the series, laid end to end."""
        count = self._settings.chains * self._settings.draws
        return sliding_window_view(_standard_series(_SERIES_PLACES + count).ravel(), count)

    @cached_property
    def _places(self) -> np.ndarray:
        """Where each (effect, coefficient) starts, in the series of its inclusion and slab score."""
        kinds = _nearest(np.log(_INCLUSIONS), np.log(self.joined("inclusion") + 1e-9)) * len(_SLAB_SCORES)
        kinds += _nearest(_SLAB_SCORES, self.joined("slab_score"))
        places = self._settings.stream(DIRECT_STREAM, 1, 0).integers(_SERIES_PLACES, size=kinds.shape)
        return np.ascontiguousarray((kinds * (_SERIES_PLACES + self._series.shape[1]) + places).T)

    def _of_chain(self, chain: int) -> np.ndarray:
        return self._series[:, chain * self._count : (chain + 1) * self._count]

    def _jumps(self, effect: int, chain: int, rows: slice) -> np.ndarray:
        return np.asarray(self._of_chain(chain)[self._places[effect], rows])

    def _effects(self, chain: int, rows: slice, index: tuple[Any, ...]) -> np.ndarray:
        units = np.eye(len(self.mean))
        if index and isinstance(index[0], int | np.integer):
            return self.combination(units[index[0]], chain, rows)[:, self.live][(slice(None), *index[1:])]
        effects = np.stack([self.combination(unit, chain, rows)[:, self.live] for unit in units], axis=1)
        return effects[(slice(None), *index)]

    def _by_stratum(self, name: str, block: int) -> np.ndarray:
        strata = range(len(self._blocks[block].stratum_names))
        return np.array([np.moveaxis(self.joined(f"{name}.{block}.{s}"), 0, -1) for s in strata], dtype=float)

    def _covariances(self, block: int, chain: int, rows: slice, index: tuple[Any, ...]) -> np.ndarray:
        """Return log-normal multiples of the posterior means, as (draws, strata, q, q, coefficients)."""
        log_sds = np.sqrt(np.log1p(self._by_stratum("relative_sd", block) ** 2))
        places = self._settings.stream(DIRECT_STREAM, 2, block).integers(_SERIES_PLACES, size=log_sds.shape)
        last_series = len(self._series) - 1 - _SERIES_PLACES  # which is normal
        normals = np.moveaxis(self._of_chain(chain)[last_series + places, rows], -1, 0)
        multiples = np.exp(log_sds * normals - log_sds**2 / 2)
        return (multiples[:, :, None, None] * self._by_stratum("covariance", block))[(slice(None), *index)]

    def covariance_moments(self, block: int, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        parts = np.einsum("sab,sabk->sk", weights, self._by_stratum("covariance", block))
        sds = np.linalg.norm(parts * self._by_stratum("relative_sd", block), axis=0)
        return self.widen(parts.sum(axis=0)), self.widen(sds)


def _on_few_directions(loadings: np.ndarray, sizes: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Factor (q, coefficients, width) loadings by the (few, width) directions that they span."""
    relative = (loadings / sizes[:, None]).reshape(-1, loadings.shape[2])
    squares, directions = np.linalg.eigh(relative.T @ relative)
    directions = directions[:, squares > _NEGLIGIBLE**2 * len(sizes)]
    return (loadings @ directions).astype(np.float32), directions.T.astype(np.float32)


def _nearest(levels: np.ndarray, values: np.ndarray) -> np.ndarray:
    return np.searchsorted((levels[1:] + levels[:-1]) / 2, values)


@cache
def _normal_quantiles() -> np.ndarray:
    """Picking among these is several times as fast as drawing normals, and each error is a sum of many."""
    return np.asarray(ndtri((np.arange(_QUANTILES) + 0.5) / _QUANTILES), np.float32)


@lru_cache(maxsize=4)
def _standard_series(length: int) -> np.ndarray:
    """Return standardised draws of a spike and slab, for each of the inclusions and slab scores."""
    rng = np.random.default_rng(0)
    normals = rng.standard_normal(length, np.float32)
    ranks = rng.permutation(length) / length
    series = (ranks < _INCLUSIONS[:, None, None]) * (normals + _SLAB_SCORES[:, None].astype(np.float32))
    series -= series.mean(axis=2, keepdims=True)
    return np.asarray(series / series.std(axis=2, keepdims=True))
