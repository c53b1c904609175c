"""Refuse designs whose parameters the data cannot separate."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .errors import InputError, listing

_TOLERANCE = 1e-9


def _scaled(matrix: np.ndarray) -> np.ndarray:
    largest = np.abs(matrix).max(axis=0)
    return np.asarray(matrix / np.where(largest > 0, largest, 1))


def independent_columns(matrix: np.ndarray) -> list[int]:
    """Return the numbers of the columns that are no combination of those before them."""
    triangle = np.asarray(np.linalg.qr(_scaled(matrix), mode="r"))
    kept = []
    basis = np.empty((len(triangle), 0))
    for number, column in enumerate(triangle.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > _TOLERANCE * np.linalg.norm(column):
            kept.append(number)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


def check_fixed(matrix: np.ndarray, names: Sequence[str]) -> None:
    """Require full column rank, and rows to spare for the residual."""
    rows, columns = matrix.shape
    if rows <= columns:
        raise InputError(
            f"There are {rows} curves for {columns} fixed effects, which leaves nothing to estimate "
            "the residual from. Drop terms, or supply more curves."
        )
    kept = independent_columns(matrix)
    scaled = _scaled(matrix)
    problems = []
    for number in sorted(set(range(columns)) - set(kept))[:8]:
        if not scaled[:, number].any():
            problems.append(f"{names[number]} is zero in every row")
            continue
        weights = np.linalg.lstsq(scaled[:, kept], scaled[:, number])[0]
        partners = [names[k] for k, weight in zip(kept, weights, strict=True) if abs(weight) > 1e-7]
        problems.append(f"{names[number]} is a combination of {listing(partners)}")
    if problems:
        raise InputError(
            f"Some fixed effects are aliased: {'; '.join(problems)}. Drop a repeated or constant "
            "covariate, or one that the others determine."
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
