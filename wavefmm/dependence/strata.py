"""The error strata of a design, as in the analysis of variance: between levels, and within them."""

from collections.abc import Callable

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from ..likelihoods.blocks import Block

_RIDGE = 1e-9
_PROBE_VALUES = 50_000
_FEWEST_PROBES = 8
_MOST_PROBES = 256
#: A fixed effect with this much of its square in a term's span costs that term a degree of freedom.
_BETWEEN = 0.9


def remover(matrix: sparse.csr_array) -> Callable[[np.ndarray], np.ndarray]:
    """Return what takes the span of these columns out of others. They need not be independent."""
    if not matrix.shape[1]:
        return lambda values: values
    gram = matrix.T @ matrix
    solve = splu(sparse.csc_matrix(gram + sparse.diags_array(_RIDGE * (gram.diagonal() + 1e-3)))).solve
    return lambda values: values - matrix @ solve(matrix.T @ values)


def residual_freedom(within: Callable[[np.ndarray], np.ndarray], fixed: np.ndarray) -> np.ndarray:
    """Estimate each row's share of the degrees of freedom that the random terms and ``fixed`` leave."""
    count = int(np.clip(_PROBE_VALUES // len(fixed), _FEWEST_PROBES, _MOST_PROBES))
    left = within(np.random.default_rng(0).choice([-1.0, 1.0], (len(fixed), count)))
    vectors, values, _ = np.linalg.svd(within(fixed), full_matrices=False)
    vectors = vectors[:, values > 1e-6 * np.linalg.norm(fixed, axis=0).max()]
    return np.asarray(((left - vectors @ (vectors.T @ left)) ** 2).mean(axis=1))


def parents(terms: list[Block]) -> list[int | None]:
    """For each term, the finest other term that it is nested in, if there is one."""

    def nested(inner: Block, outer: Block) -> bool:
        assert inner.term is not None and outer.term is not None
        if inner.term.index is None or outer.term.index is None or outer.rows >= inner.rows:
            return False
        pairs = np.unique(inner.term.index * outer.rows + outer.term.index)
        return len(pairs) == inner.rows and inner.term.columns == outer.term.columns

    found = ([n for n, outer in enumerate(terms) if nested(inner, outer)] for inner in terms)
    return [max(candidates, key=lambda n: terms[n].rows, default=None) for candidates in found]


def about_parents(values: np.ndarray, inner: Block, outer: Block) -> np.ndarray:
    """Take from each level of a nested term the mean of those that share its parent."""
    assert inner.term is not None and outer.term is not None
    parent = np.zeros(inner.rows, dtype=int)
    parent[inner.term.index] = outer.term.index
    members = sparse.csr_array((np.ones(inner.rows), (np.arange(inner.rows), parent)))
    return remover(members)(values.reshape(inner.rows, -1)).reshape(values.shape)


def term_freedom(terms: list[Block], basis: np.ndarray) -> list[float]:
    """Each term's levels, less those taken by its parent and by the orthonormal fixed effects ``basis``."""
    free = []
    for block in terms:
        outside = np.linalg.svd(remover(block.design)(basis), compute_uv=False) ** 2
        free.append(block.rows - (outside < 1 - _BETWEEN).sum() / block.dimension)
    return [count - (0 if n is None else free[n]) for count, n in zip(free, parents(terms), strict=True)]
