"""New data, put in the terms of the fitted model."""

from collections.abc import Mapping, Sized
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from wavefmm_formulas import Design

from ....answers.prediction import covariate_table
from ....data.angles import unwrapped
from ....data.channels import find_new_response
from ....data.curves import numeric_array
from ....data.domain import Domain
from ....data.layouts import check_lengths, find_curves
from ....data.left_side import modelled_curves
from ....data.matrices import design_matrix
from ....data.objects import as_data, covariates_of
from ....errors import InputError, listing
from ....likelihoods.blocks import Block
from ....likelihoods.weights import Weights
from ....readers.files import read_if_path
from ..sampler.graph import Graph
from .random_effects import BlockLevel
from .variation import row_variances


@dataclass(frozen=True)
class NewEffect:
    """A residual, or the effect of a level that the fit has not seen, times ``values``.

    Rows that give it the same ``name`` share it. Without a name it belongs to its row alone.
    """

    block: int
    stratum: int
    values: tuple[float, ...]
    name: str | None = field(default=None, compare=False)


@dataclass(frozen=True)
class NewRow:
    """``weights`` are on the user's effects, and all other values in the sampler's units.

    Two rows are equal if they have the same predictive distribution.
    """

    weights: tuple[float, ...]
    known: tuple[tuple[BlockLevel, tuple[float, ...]], ...]
    fresh: tuple[NewEffect, ...]
    #: In the data's units. It is left out of the text, from which a row's random stream is made.
    offset: float = field(default=0.0, compare=False, repr=False)


def new_curves(
    design: Design | None, domain: Domain, new: Any, curve: Any, grid: Any
) -> tuple[np.ndarray, Any]:
    """Return the curves of new data on the fitted grid, and their covariates."""
    name = design.formula.response if design else "Y"
    new = read_if_path(new)
    bound = design.formula.channels if design else ()
    new, curve = (new, curve) if domain.channels else as_data(new, name, curve)
    if isinstance(new, Mapping) and curve is None and isinstance(first := new.get((*bound, name)[0]), Sized):
        count = len(first)  # so that one value can serve for all curves
        new = {key: [value] * count if np.isscalar(value) else value for key, value in new.items()}
    if domain.channels:
        found = find_new_response(new, name, bound, domain.channels, curve=curve, grid=grid, unwrap=False)
    else:
        found = find_curves(new, name, curve=curve, grid=grid, unwrap=False)
    check_lengths(new, list(design.table.columns) if design else [], found)
    values = np.asarray(found.values)
    found_domain = found.domain
    if domain.space:
        domain.space.require_same(found_domain.space, "The new image")
    if (
        found.varying
        and len(domain.shape) == 1
        and (places := _places(found_domain.grid, domain.grid)) is not None
    ):
        values = np.full((len(values), domain.size), np.nan)  # a long table may lack some positions
        values[:, places] = found.values
    elif found_domain.shape != domain.shape:
        raise InputError(
            f"The new curves have shape {found_domain.shape}, but the fitted ones {domain.shape}. "
            "Put them on fit.grid, with NaN where a value is missing."
        )
    elif not all(map(np.allclose, found_domain.axes, domain.axes)):
        counted = all(axis[0] in (0, 1) and (np.diff(axis) == 1).all() for axis in found_domain.axes)
        if domain.reordered or (found_domain.reordered and grid is None):
            raise InputError(
                "The points of the fitted or the new curves were put in another order, and their positions "
                "differ. Pass grid= with the position of each new point, in the order of the new data."
            )
        if grid is not None or not counted:
            raise InputError(
                "The new curves are at other positions than the fitted ones. Interpolate them to fit.grid; "
                "or, if they do match point for point, pass grid=fit.grid."
            )
    if domain.turns and domain.channels:
        each = enumerate(np.moveaxis(values, domain.channels.axis + 1, 0))
        turns = [(domain.of_channel(number).turns, channel_values) for number, channel_values in each]
        aligned = [
            one.align(np.array(unwrapped(channel_values, one.period))) for one, channel_values in turns if one
        ]
        values = np.stack(aligned, domain.channels.axis + 1)
    elif domain.turns:
        values = domain.turns.align(np.array(unwrapped(values, domain.turns.period)))
    if design:
        values = np.asarray(modelled_curves(values, design.formula, None))
    return values, found.table if design else new


def _places(positions: np.ndarray, grid: np.ndarray) -> np.ndarray | None:
    """Return where each position is on the grid, if all are on it but for rounding."""
    places = np.rint(np.interp(positions, grid, np.arange(len(grid)))).astype(int)
    near = np.abs(grid[places] - positions) <= 1e-4 * np.diff(grid).min(initial=np.ptp(grid))
    return places if near.all() and len(np.unique(places)) == len(places) else None


def new_rows(graph: Graph, design: Design | None, new: Any, residual: bool) -> list[NewRow]:
    """Code each row with the training data's levels, contrasts and centring."""
    new = covariates_of(read_if_path(new))
    if design:
        table = covariate_table(new)
        fixed = design.fixed_rows(table)
        terms = [_from_table(design, n, block, table) for n, block in enumerate(graph.blocks[1:])]
    else:
        fixed, table = _fixed_matrix(graph, new)
        terms = [_from_matrix(block, new, len(fixed)) for block in graph.blocks[1:]]
    residual_loadings = [[(None, None, np.ones(1))] if residual else []] * len(fixed)
    spreads = [np.sqrt(row_variances(block).mean()) for block in graph.blocks]
    offsets = design.offset(table) if design else np.zeros(len(fixed))
    if (
        residual
        and isinstance(given := graph.blocks[0].likelihood.correlation, Weights)
        and given.column in table
    ):
        residual_loadings = [[(None, None, np.array([weight**-0.5]))] for weight in given.values(table)]
        spreads[0] = 1.0
    rows = []
    for row, weights in enumerate(fixed):
        known = []
        fresh = []
        for number, (block, loadings) in enumerate(
            zip(graph.blocks, [residual_loadings, *terms], strict=True)
        ):
            for level, name, values in loadings[row]:
                scaled = values @ block.to_user
                if level is not None:
                    known.append(((number, level), tuple(scaled.tolist())))
                elif scaled.any():
                    stratum = _stratum(block, table, row)
                    fresh.append(NewEffect(number, stratum, tuple((scaled * spreads[number]).tolist()), name))
        rows.append(NewRow(tuple(weights.tolist()), tuple(known), tuple(fresh), float(offsets[row])))
    return rows


#: For each row: the number of a level or None, its name or None, and what multiplies its effects.
Loadings = list[list[tuple[Any, Any, np.ndarray]]]


def _from_table(design: Design, number: int, block: Block, table: pd.DataFrame) -> Loadings:
    assert block.term is not None
    numbers = {key: n for n, level in enumerate(block.term.levels) for key in (str(level), level)}
    return [
        [
            (None, None, covariates)
            if name is None
            else (numbers.get(name, numbers.get(str(name))), str(name), covariates)
        ]
        for name, covariates in zip(*design.random_rows(number, table), strict=True)
    ]


def _fixed_matrix(graph: Graph, new: Any) -> tuple[np.ndarray, pd.DataFrame]:
    names = graph.fixed.names
    if not isinstance(new, Mapping) or "X" not in new:
        raise InputError("For a fit from arrays, new data are a dict of matrices, such as {'X': X, 'Z': Z}.")
    fixed = numeric_array(new["X"].toarray() if sparse.issparse(new["X"]) else new["X"], "X")
    if fixed.ndim != 2 or fixed.shape[1] != len(names) or not len(fixed) or np.isnan(fixed).any():
        raise InputError(f"X has shape {fixed.shape}. Give it {len(names)} columns, and no missing value.")
    strata = {b.likelihood.by: new[b.likelihood.by] for b in graph.blocks if b.likelihood.by in new}
    return fixed, covariate_table({**strata, "X": fixed})


def _from_matrix(block: Block, new: Mapping[str, Any], rows: int) -> Loadings:
    assert block.term is not None
    if block.label not in new:
        return [[(None, None, 1 / block.to_user[0])]] * rows
    matrix = sparse.csr_array(design_matrix(new[block.label], block.label, rows))
    if np.isnan(matrix.data).any() or matrix.shape[1] <= max(block.term.levels):
        raise InputError(f"Give {block.label} the columns that it had in the fit, and no missing value.")
    numbers = {level: n for n, level in enumerate(block.term.levels)}
    entries = zip(matrix.indices.tolist(), matrix.data[:, None], strict=True)
    loadings = [(numbers.get(column), str(column), value) for column, value in entries]
    return [loadings[first:end] for first, end in zip(matrix.indptr, matrix.indptr[1:], strict=False)]


def _stratum(block: Block, table: pd.DataFrame, row: int) -> int:
    by = block.likelihood.by
    if by is None:
        return 0
    value = table[by].iloc[row] if by in table else None
    if pd.isna(value) or value not in block.stratum_names:
        raise InputError(
            f"The variance of {block.label} depends on {by!r}, which is {value!r} in row {row} of the new "
            f"data. Give it one of: {listing(block.stratum_names)}."
        )
    return block.stratum_names.index(value)
