"""The correlation between the sampled coefficients of a fit, read from the factors of its tiles."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from ..likelihoods.blocks import Block
from ..storage.records import Arrays
from ..support.algebra import power
from ..support.limits import crowds_memory, require_memory
from ..support.settings import Settings
from .factors import ROWS_A_DRAW
from .sources import LEAST_FREEDOM, pooled_freedom
from .unshrunken import UnshrunkenDraws

_DRAWS_A_WINDOW = 32


class Factor:
    """One stratum of one block: the products of its rows add up to the correlation of (q, coefficients).

    ``joints`` are those of the tiles. ``lenders`` are the residuals' factors, whose correlation serves for
    the share of a term's variance that is lost in their noise.
    """

    def __init__(self, joints: list[Arrays], name: str, freedom: float, lenders: list["Factor"]) -> None:
        self._parts = [joint[f"factor.{name}"] for joint in joints]
        self.freedom = freedom
        self._lenders = lenders
        if lenders:
            shares = np.concatenate([np.asarray(joint[f"borrowed.{name}"]) for joint in joints], axis=-1)
            self._borrowed = np.sqrt(shares / len(lenders))

    def __len__(self) -> int:
        return len(self._parts[0])

    def rows(self, rows: slice) -> np.ndarray:
        """Return some of its own rows, as (rows, q, coefficients)."""
        return np.concatenate([part[rows] for part in self._parts], axis=-1)

    def batches(self, size: int) -> Iterator[np.ndarray]:
        """Yield all rows, its own and those borrowed, this many at a time."""
        yield from (self.rows(slice(first, first + size)) for first in range(0, len(self), size))
        for rows in (rows for lender in self._lenders for rows in lender.batches(size)):
            yield from (rows * self._borrowed * column[:, None] for column in np.eye(len(self._borrowed)))

    @cached_property
    def _whole(self) -> np.ndarray:
        if crowds_memory(size := 2 * sum(part.nbytes for part in self._parts)):
            require_memory(size, "Drawing correlated curves", "Open the fit on a larger machine.")
        return self.rows(slice(None))

    def noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw (count, q, coefficients) standard normals that have this correlation."""
        whole = self._whole
        parts = []
        for first in range(0, count, _DRAWS_A_WINDOW):
            rows = whole
            if len(whole) > ROWS_A_DRAW:
                rows = whole.take(rng.integers(len(whole)) + np.arange(ROWS_A_DRAW), axis=0, mode="wrap")
            normals = rng.standard_normal((min(_DRAWS_A_WINDOW, count - first), len(rows)), np.float32)
            parts.append(normals * np.float32(np.sqrt(len(whole) / len(rows))) @ rows.reshape(len(rows), -1))
        noise = np.concatenate(parts or [np.zeros((0, whole[0].size))]).reshape(count, *whole.shape[1:])
        for lender in self._lenders:
            noise += lender.noise(rng, count * whole.shape[1]).reshape(noise.shape) * self._borrowed
        return noise

    def variance_error(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """Draw multiples of the mean variance, which all coefficients share, as in a multivariate t."""
        freedom = max(self.freedom, LEAST_FREEDOM)
        return np.asarray((freedom - 2) / rng.chisquare(freedom, count))

    def white_noise(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """As `noise`, but with the q columns of each coefficient made independent."""
        noise = self.noise(rng, count)
        return noise if noise.shape[1] == 1 else np.einsum("kab,ibk->iak", self._whitener, noise)

    @cached_property
    def _whitener(self) -> np.ndarray:
        products = [np.einsum("rak,rbk->kab", rows, rows, dtype=float) for rows in self.batches(256)]
        return power(np.sum(products, axis=0), -0.5, 1e-6)


class Dependence:
    """``factors[block][stratum]`` is a `Factor`. ``unshrunken`` is None if the fit has no such draws."""

    def __init__(self, blocks: list[Block], joints: list[Arrays], settings: Settings) -> None:
        self._freedom = np.asarray(joints[0]["freedom"])
        self._errors = sum(np.asarray(joint["errors"]) for joint in joints)
        freedom = iter(self._freedom.tolist())
        self.factors: list[list[Factor]] = []
        for number, block in enumerate(blocks):
            lenders = self.factors[0] if number else []
            strata = range(len(block.stratum_names))
            self.factors.append([Factor(joints, f"{number}.{s}", next(freedom), lenders) for s in strata])
        sources = [
            (n, s, factor.freedom) for n, block in enumerate(self.factors) for s, factor in enumerate(block)
        ]
        self.unshrunken = (
            UnshrunkenDraws(joints, sources, settings) if "unshrunken.mean" in joints[0] else None
        )

    def noise(self, rng: np.random.Generator, block: int, strata: np.ndarray) -> np.ndarray:
        """Return the `Factor.white_noise` of rows of a block that are in these strata."""
        counts = np.bincount(strata, minlength=len(self.factors[block])).tolist()
        parts = [factor.white_noise(rng, n) for factor, n in zip(self.factors[block], counts, strict=True)]
        if len(parts) == 1:
            return parts[0]
        return np.asarray(np.concatenate(parts)[np.argsort(np.argsort(strata, kind="stable"))])

    def freedom(self, weights: np.ndarray) -> float:
        """Satterthwaite's degrees of freedom for a weighted sum of the sampler's effects."""
        shares = self._errors @ weights @ weights
        return pooled_freedom(shares, self._freedom) if shares.any() else np.inf
