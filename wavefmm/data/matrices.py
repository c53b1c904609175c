"""Design matrices that the user built."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from wavefmm_formulas import FixedDesign, RandomTerm
from wavefmm_formulas.identification import check_fixed, check_random

from ..errors import InputError
from .curves import numeric_array


def design_matrix(values: Any, name: str, rows: int) -> Any:
    """Return a two-dimensional matrix with a row for each curve, still sparse if it was."""
    if sparse.issparse(values):
        matrix = sparse.csr_array(values, dtype=float)
        numeric_array(matrix.data, name)
    else:
        matrix = np.asarray(numeric_array(values, name), dtype=float)
        matrix = matrix[:, None] if matrix.ndim == 1 else matrix
    if matrix.ndim != 2 or matrix.shape[0] != rows or not matrix.shape[1]:
        raise InputError(
            f"{name} has shape {matrix.shape}, but needs a row for each of the {rows} curves of Y."
        )
    return matrix


def fixed_from_matrix(matrix: np.ndarray, original: Any, names: Sequence[str] | None) -> FixedDesign:
    """Name the columns by ``names``, by a DataFrame's headers, or x0, x1 and so on."""
    usual = (
        original.columns if isinstance(original, pd.DataFrame) else map("x{}".format, range(matrix.shape[1]))
    )
    labels = tuple(map(str, usual if names is None else names))
    if not len(labels) == len(set(labels)) == matrix.shape[1]:
        raise InputError(f"X has {matrix.shape[1]} columns. Give each a name of its own.")
    check_fixed(matrix, labels)
    return FixedDesign(matrix, labels, {name: range(i, i + 1) for i, name in enumerate(labels)})


def term_from_matrix(matrix: Any, name: str) -> RandomTerm:
    """Make a random term whose levels are the numbers of the columns that some curve uses."""
    matrix = sparse.csr_array(matrix, copy=True)
    matrix.eliminate_zeros()
    levels = np.unique(matrix.indices)
    matrix = sparse.csr_array(matrix[:, levels])
    counts = np.diff(matrix.indptr)
    index = None
    if counts.max() <= 1:
        index = np.zeros(len(counts), dtype=np.int64)
        index[counts == 1] = matrix.indices
    check_random(name, len(levels), 1, matrix)
    return RandomTerm(name, name, tuple(levels.tolist()), ("Intercept",), matrix, index)
