"""Simulated errors of the effects, correlated between coefficients, which the chains' draws then follow."""

from collections.abc import Callable

import numpy as np

from ..storage.records import Arrays
from ..support.algebra import matching, reciprocal, transposed
from ..support.kernels import kernel
from ..support.settings import JOINT_STREAM, Settings
from ..support.sparse_rows import multiply
from .factors import ROWS_A_DRAW, mixed, unit
from .sources import LEAST_FREEDOM, Errors, ErrorSource

_FEWEST_DRAWS_A_BLOCK = 16
_RIDGE = 1e-10
#: Residuals that reach the effects only as a term's `_floor` need fewer rows for each draw.
_ROWS_FOR_A_FLOOR = 16


def draw_order(settings: Settings) -> np.ndarray:
    """Draw s, counted over all chains, takes this error. So every chain gets errors of every block."""
    return settings.stream(JOINT_STREAM, 0, 0).permutation(settings.chains * settings.draws)


class SharedErrors:
    """Products of a source's ``rows`` (blocks, rows, q, coefficients) with q p normals for each row.

    The normals of a draw share a scale, which makes them a multivariate t. They come from the seed alone, so
    all tiles have the same. Errors come in blocks, each of which puts other rows to the same normals.
    """

    def __init__(
        self, rows: np.ndarray, p: int, source: tuple[int, int], freedom: float, settings: Settings
    ) -> None:
        blocks, each, q, _ = rows.shape
        rng = settings.stream(JOINT_STREAM, 1, *source)
        draws = -(-settings.chains * settings.draws // blocks)
        self._rows = rows.transpose(0, 3, 2, 1)
        self._normals = rng.standard_normal((each, q * p, draws), np.float32)
        variances = 1 / rng.chisquare(max(freedom, LEAST_FREEDOM), draws)
        self._normals *= np.sqrt(variances / variances.mean()).astype(np.float32)

    def add(self, lanes: slice, weights: np.ndarray, result: np.ndarray) -> None:
        """Add (coefficients, p, q q p) ``weights`` times the products to (coefficients, p, errors)."""
        rows = self._rows[:, lanes]
        each, _, draws = self._normals.shape
        products = rows.reshape(-1, each) @ self._normals.reshape(each, -1)
        _add_weighted(weights, products.reshape(len(rows), len(weights), -1, draws), result)

    def combined(self, loadings: np.ndarray, directions: np.ndarray) -> Callable[[np.ndarray], np.ndarray]:
        """Return what gives some errors at all coefficients, for weights of ``loadings @ directions``."""
        normals = (directions.astype(np.float32) @ self._normals).reshape(-1, self._normals.shape[2]).T
        rows = np.einsum("bkar,kam->brmk", self._rows, loadings.astype(np.float32), order="C")
        rows = rows.reshape(-1, len(loadings))
        each = normals.shape[1]

        def at(errors: np.ndarray) -> np.ndarray:
            if len(rows) == each:
                return np.asarray(normals[errors] @ rows)
            blocks, places = np.divmod(errors, len(normals))
            columns = (each * blocks[:, None] + np.arange(each)).ravel()
            result = np.empty((len(errors), len(loadings)), np.float32)
            multiply((each * np.arange(len(errors) + 1), columns, normals[places].ravel()), rows, result)
            return result

        return at


class Guides:
    """The errors of all sources. ``to_effects`` maps the effects of ``errors`` to those that were sampled.

    ``covariances`` is (sources, coefficients, p, p), and adds up to the covariance of ``weights`` times them.
    """

    def __init__(self, errors: Errors, to_effects: np.ndarray, settings: Settings) -> None:
        self.order = draw_order(settings)
        self._sources = errors.sources
        p = len(to_effects)
        blocks = max(1, len(self.order) // _FEWEST_DRAWS_A_BLOCK)
        floor = sum(map(_floor, errors.sources)) / sum(source.block == 0 for source in errors.sources)
        self._rows = []
        self._errors = []
        weights = []
        covariances = []
        for source in errors.sources:
            lanes = source.noise.shape[1]
            loadings = source.loadings
            each = ROWS_A_DRAW if np.abs(loadings).max() > _RIDGE or source.block else _ROWS_FOR_A_FLOOR
            if source.block == 0:
                loadings = loadings + floor * reciprocal(source.variances[0])[:, None, None]
            rows = unit(mixed(source.rows, each * blocks))
            roots = source.root_of(loadings) * np.sqrt(source.variances).T[..., None, None]
            source_weights = ((to_effects @ errors.covariance)[:, None] @ roots).transpose(0, 2, 1, 3)
            correlated = np.einsum("rak,rbk->kab", rows, rows)[:, None] @ source_weights
            weights.append(source_weights.reshape(lanes, p, -1))
            covariances.append(correlated.reshape(lanes, p, -1) @ transposed(weights[-1]))
            self._rows.append(_in_blocks(rows, each))
            self._errors.append(
                SharedErrors(self._rows[-1], p, (source.block, source.stratum), source.freedom, settings)
            )
        self._weights = weights
        self.covariances = np.array(covariances)

    @property
    def row_count(self) -> int:
        return sum(rows[..., 0].size for rows in self._rows)

    def matched(self, covariance: np.ndarray, lanes: slice = slice(None)) -> list[np.ndarray]:
        """Return each source's weights, changed as little as can be to give errors of this covariance."""
        change = matching(self.covariances[:, lanes].sum(axis=0), covariance)
        return [(change @ weights[lanes]).astype(np.float32) for weights in self._weights]

    def errors(self, covariance: np.ndarray, lanes: slice) -> np.ndarray:
        """Return (coefficients, p, errors), to be taken in the ``order``."""
        result = np.zeros((*covariance.shape[:2], len(self.order)), np.float32)
        for errors, weights in zip(self._errors, self.matched(covariance, lanes), strict=True):
            errors.add(lanes, weights, result)
        return result

    def records(self, mean: np.ndarray, covariance: np.ndarray) -> Arrays:
        """What `UnshrunkenDraws` needs to make draws with these (coefficients, ...) moments."""
        records = {"unshrunken.mean": np.ascontiguousarray(mean.T)}
        for source, rows, weights in zip(self._sources, self._rows, self.matched(covariance), strict=True):
            weights = np.moveaxis(weights.reshape(*weights.shape[:2], rows.shape[2], -1), 0, -1)
            records[f"unshrunken.rows.{source.block}.{source.stratum}"] = rows
            records[f"unshrunken.weights.{source.block}.{source.stratum}"] = np.ascontiguousarray(weights)
        return records


def _in_blocks(rows: np.ndarray, most: int) -> np.ndarray:
    """Deal rows into blocks of at most so many, whose sums of products average to those of all."""
    blocks = -(-len(rows) // most)
    dealt = np.zeros((-(-len(rows) // blocks) * blocks, *rows.shape[1:]), np.float32)
    dealt[: len(rows)] = rows * np.sqrt(blocks)
    return np.ascontiguousarray(dealt.reshape(-1, blocks, *rows.shape[1:]).swapaxes(0, 1))


def _floor(source: ErrorSource) -> np.ndarray:
    """What a term adds to the scores' covariance where its levels agree more closely than noise allows."""
    q, lanes = source.noise.shape
    p = source.loadings.shape[1] // q
    return np.asarray(
        np.einsum("ak,kaiaj->kij", source.shortfall, source.loadings.reshape(lanes, q, p, q, p))
    )


@kernel
def _add_weighted(weights: np.ndarray, products: np.ndarray, result: np.ndarray) -> None:
    """``products`` is (blocks, coefficients, columns, errors of a block). Blocks follow one another."""
    blocks, lanes, columns, draws = products.shape
    for k in range(lanes):
        for block in range(blocks):
            for j in range(weights.shape[1]):
                target = result[k, j, block * draws : (block + 1) * draws]
                for column in range(columns):
                    weight = weights[k, j, column]
                    source = products[block, k, column]
                    for s in range(len(target)):
                        target[s] += weight * source[s]
