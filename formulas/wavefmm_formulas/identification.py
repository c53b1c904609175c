"""Refuse designs whose parameters the data cannot separate."""

from collections.abc import Sequence

import numpy as np
from scipy import linalg, sparse

from .errors import InputError, listing

_TOLERANCE = 1e-9


def check_fixed(matrix: np.ndarray, names: Sequence[str]) -> None:
    """Require full column rank, and rows to spare for the residual."""
    rows, columns = matrix.shape
    if rows <= columns:
        raise InputError(
            f"There are {rows} curves for {columns} fixed effects, which leaves nothing to estimate "
            "the residual from. Drop terms, or supply more curves."
        )
    largest = np.abs(matrix).max(axis=0)
    scaled = matrix / np.where(largest > 0, largest, 1)
    triangle = np.asarray(np.linalg.qr(scaled, mode="r"))
    kept: list[int] = []
    basis = np.empty((columns, 0))
    problems = []
    for number, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _TOLERANCE * np.linalg.norm(column):
            kept.append(number)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
        elif not largest[number]:
            problems.append(f"{names[number]} is zero in every row")
        else:
            weights = linalg.solve_triangular(basis.T @ triangle[:, kept], basis.T @ column)
            partners = [names[k] for k, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-7]
            problems.append(f"{names[number]} is a combination of {listing(partners)}")
    if problems:
        raise InputError(
            f"Some fixed effects are aliased: {'; '.join(problems[:8])}. Drop a repeated or constant "
            "covariate, or the interaction that has an empty cell."
        )


def check_random(label: str, levels: int, columns: int, matrix: sparse.csr_array) -> None:
    """Require a random term to have something to vary over, and replicates within it."""
    rows = matrix.shape[0]
    if levels < 2:
        raise InputError(f"{label} has a single level, so it has no variance to estimate. Drop the term.")
    if levels * columns >= rows:
        count = f"{levels} levels" + (f" of {columns} effects each" if columns > 1 else "")
        raise InputError(
            f"{label} has {count} for {rows} curves, so it cannot be told apart from the residual. "
            "Drop the term, or supply more curves for each level."
        )
    if not abs(matrix).sum(axis=0).reshape(levels, columns).any(axis=0).all():
        raise InputError(f"A column of {label} is zero in every row. Drop it from the term.")
