"""A likelihood block bound to the rows it governs."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from wavefmm_formulas import RandomTerm
from wavefmm_formulas.columns import as_factor

from ..data.centring import standard_columns
from ..data.terms import column_name, find_term, terms_named
from ..errors import InputError, listing
from .base import Likelihood
from .gaussian import Gaussian
from .whitening import Whitening


@dataclass(frozen=True, eq=False)
class Block:
    """The residuals (``term`` is None), with a row a curve; or a random term, with a row a level.

    The sampler's columns are the term's times ``to_user``, so the user's effects are ``to_user @`` its own.
    """

    likelihood: Likelihood
    term: RandomTerm | None
    strata: np.ndarray
    stratum_names: tuple[Any, ...]
    whitening: Whitening | None
    to_user: np.ndarray

    @property
    def label(self) -> str:
        return self.term.label if self.term else "residual"

    @property
    def source(self) -> str:
        return self.term.group if self.term else "residual"

    @property
    def rows(self) -> int:
        return len(self.strata)

    @property
    def dimension(self) -> int:
        return len(self.to_user)

    @cached_property
    def design(self) -> sparse.csr_array:
        """A term's Z, with the sampler's columns."""
        assert self.term is not None
        return sparse.csr_array(self.term.matrix @ sparse.kron(sparse.eye_array(self.rows), self.to_user))

    @property
    def estimates_correlation(self) -> bool:
        return self.whitening is not None and self.whitening.parameter is not None

    def row_variances(self) -> np.ndarray:
        """Return the diagonal of the matrix that correlates the rows: 1, unless the user gave the matrix."""
        if self.whitening is None or self.estimates_correlation:
            return np.ones(self.rows)
        whitener = self.whitening.at(0.0)[0]
        if self.whitening.pattern.nnz == self.rows:
            return np.asarray((1 / whitener.diagonal()) ** 2)
        return np.asarray((np.linalg.inv(whitener.toarray()) ** 2).sum(axis=1))

    def mean_products(self) -> np.ndarray:
        """Return the (strata, q, q) weights of the covariances that give a curve's variance, on average."""
        q = self.dimension
        products = np.ones((self.rows, 1, 1)) / self.rows
        if self.term:
            columns = [self.design[:, a::q] for a in range(q)]
            sums = np.array([[(a * b).sum(axis=0) for a in columns] for b in columns])
            products = sums.T / self.design.shape[0]
        weights = np.zeros((len(self.stratum_names), q, q))
        np.add.at(weights, self.strata, products * self.row_variances()[:, None, None])
        return weights

    def entry(self, stratum: int, first: int, second: int) -> np.ndarray:
        """Return the (strata, q, q) weights that pick the covariance of two of the user's columns."""
        weights = np.zeros((len(self.stratum_names), self.dimension, self.dimension))
        weights[stratum] = np.outer(self.to_user[first], self.to_user[second])
        return weights


def is_nested(inner: Block, outer: Block) -> bool:
    """Return whether each level of ``inner`` lies in one level of ``outer``. Curves lie in every term."""
    if outer.term is None or outer.term.index is None:
        return False
    if inner.term is None:
        return True
    if inner.term.index is None:
        return False
    return len(np.unique(inner.term.index * outer.rows + outer.term.index)) == inner.rows


def bind_block(
    likelihood: Likelihood, term: RandomTerm | None, table: pd.DataFrame, kept: np.ndarray | None = None
) -> Block:
    """Bind a likelihood to the curves of ``table``, or to the levels of ``term``."""
    label = term.label if term else "the residuals"
    if term:
        table = _table_of_levels(term, table, likelihood.columns)
    strata = np.zeros(len(table), dtype=np.int64)
    names = (None,)
    if likelihood.by:
        factor = as_factor(table[likelihood.by])
        strata = factor.codes.astype(np.int64)
        names = tuple(factor.categories)
        if np.bincount(strata).min() < 2:
            raise InputError(
                f"{likelihood.by} = {names[np.bincount(strata).argmin()]!r} has one row of {label}, too few "
                "for a variance of its own. Merge that level with another, or drop by=."
            )
    whitening = None
    if correlation := likelihood.correlation:
        bind = correlation.bind if likelihood.heavy_tailed else correlation._bind_normal
        whitening = bind(table, kept)
    if whitening is not None:
        first, second = whitening.pattern.nonzero()
        if (strata[first] != strata[second]).any():
            raise InputError(
                f"by={likelihood.by!r} changes among rows of {label} that {likelihood.correlation} "
                "correlates. Stratify by a column that is constant within each series, or drop one."
            )
    return Block(likelihood, term, strata, names, whitening, standard_columns(term) if term else np.eye(1))


def plain_blocks(rows: int, terms: Sequence[RandomTerm], to_user: Sequence[np.ndarray]) -> list[Block]:
    """Return Gaussian blocks with no strata, for so many residuals and for these terms."""
    blocks = [Block(Gaussian(), None, np.zeros(rows, dtype=np.int64), (None,), None, np.eye(1))]
    for term, columns in zip(terms, to_user, strict=True):
        strata = np.zeros(len(term.levels), dtype=np.int64)
        blocks.append(Block(Gaussian(), term, strata, (None,), None, columns))
    return blocks


def _table_of_levels(term: RandomTerm, table: pd.DataFrame, columns: tuple[str, ...]) -> pd.DataFrame:
    levels = pd.Index(term.levels, dtype=object)
    if not columns:
        return pd.DataFrame(index=levels)
    if term.index is None:
        raise InputError(f"A curve has several levels of {term.label}, so it can take no by= or within=.")
    grouped = table[list(dict.fromkeys(columns))].groupby(term.index)
    for name, most in grouped.nunique().max().items():
        if most > 1:
            raise InputError(
                f"{name!r} changes within a level of {term.group}, so it cannot describe the levels of "
                f"{term.label}. Use a column with one value for each level."
            )
    return grouped.first().set_axis(levels)


def find_column(blocks: list[Block], term: str, column: str | None = None) -> tuple[int, int]:
    """Return the numbers of a block and of one of its columns, by default the first."""
    return find_term([block.term for block in blocks if block.term], term, column)


def blocks_named(blocks: list[Block], term: str) -> list[int]:
    """Return the numbers of the residuals' block, or of all those on one grouping factor."""
    if not find_column(blocks, term)[0]:
        return [0]
    return [number + 1 for number in terms_named(term, [block.term for block in blocks if block.term])]


def find_stratum(block: Block, stratum: Any) -> int:
    """Return the number of a stratum, which must be named if the block has any."""
    names = block.stratum_names
    if stratum in names:
        return names.index(stratum)
    if block.likelihood.by is None:
        raise InputError(f"{block.label} has no strata. Leave out stratum=, or fit it with by=.")
    raise InputError(
        f"{block.label} varies by {block.likelihood.by}. Give stratum= one of: {listing(names)}."
    )


def quantity_name(block: Block, column: int, stratum: int) -> str:
    """Name one column of one stratum of a block."""
    parts = [column_name(block.term, column) if block.term else "residual"]
    if block.likelihood.by:
        parts.append(f"{block.likelihood.by}={block.stratum_names[stratum]}")
    return ", ".join(parts)
