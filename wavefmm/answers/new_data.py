"""New rows of covariates, coded as the fitted ones were."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from wavefmm_formulas import Design
from wavefmm_formulas.columns import as_factor

from ..data.alignment import aligned_entries
from ..data.curve_covariates import new_curves_of, on_every_channel, stacked
from ..data.curves import numeric_array
from ..data.domain import Domain
from ..data.matrices import design_matrix
from ..data.objects import covariates_of
from ..errors import InputError, listing, require_count, suggestion
from ..fitters.seam import Fitter, NewEffect, NewRow
from ..fitters.smooths import Smooth
from ..likelihoods.blocks import Block
from ..likelihoods.weights import Weights
from ..readers.files import read_if_path
from ..support.settings import stream_key

#: For each row, a list of: the number of a fitted level or None, its name or None, and its covariates.
Memberships = list[list[tuple[int | None, str | None, np.ndarray]]]


def new_rows(fitter: Fitter, new: Any, residual: bool) -> list[NewRow]:
    """Return each row with the fitted data's levels, contrasts and centring."""
    new = aligned_entries(covariates_of(read_if_path(new)))
    if fitter.design:
        table, weights, offsets, memberships = _from_formula(fitter, fitter.design, new)
    else:
        matrix, table = _fixed_matrix(fitter, new)
        weights = matrix[None]
        offsets = np.zeros((1, len(matrix)))
        memberships = [_from_matrix(block, new, len(matrix)) for block in fitter.blocks[1:]]
    residual_sds = _residual_sds(fitter, table)
    term_sds = [np.sqrt(block.row_variances().mean()) for block in fitter.blocks[1:]]
    trials = _trials(fitter, table)
    rows = []
    for row in range(len(table)):
        # A named level is the same in every call. Any other draw is tied to its row.
        row_key = stream_key(row, weights[:, row])
        known = []
        unseen = []
        if residual:
            unseen.append(
                NewEffect(0, _stratum(fitter.blocks[0], table, row), residual_sds[row, None], row_key)
            )
        for number, block in enumerate(fitter.blocks[1:], 1):
            for level, name, covariates in memberships[number - 1][row]:
                loadings = covariates @ block.to_user
                if level is not None:
                    known.append(((number, level), loadings))
                elif loadings.any():
                    key = row_key if name is None else stream_key(name)
                    stratum = _stratum(block, table, row)
                    unseen.append(NewEffect(number, stratum, loadings * term_sds[number - 1], key))
        offset = offset_on_grid(fitter.domain, offsets[:, row])
        rows.append(
            NewRow(single_or_by_point(weights[:, row]), tuple(known), tuple(unseen), offset, trials[row])
        )
    return rows


def single_or_by_point(values: np.ndarray) -> np.ndarray:
    """Return the one row of (points or 1, columns) that serves all points, or else all of them."""
    return values[0] if len(values) == 1 else values


def offset_on_grid(domain: Domain, offsets: np.ndarray) -> float | np.ndarray:
    """Return one number, or the offsets of the points inside the mask, on the grid."""
    if len(offsets) == 1:
        return float(offsets[0])
    on_grid = np.zeros(domain.shape)
    on_grid[domain.inside] = offsets
    return on_grid


def concurrent_curves(fitter: Fitter, new: Any) -> dict[str, np.ndarray]:
    """Return the (rows or 1, *grid) values of the concurrent covariates that are given as curves."""
    domain = fitter.domain
    found = {}
    for name in fitter.concurrent:
        given = np.shape(new[name]) if isinstance(new, Mapping) and name in new else ()
        if domain.channels and given[-len(domain.shape) :] != domain.shape:
            values = new_curves_of(new, name, domain.of_channel().shape)
            values = None if values is None else on_every_channel(values, domain)
        else:
            values = new_curves_of(new, name, domain.shape, None if domain.channels else domain)
        if values is not None:
            found[name] = values
    return found


def covariate_of(smooth: Smooth, given: Mapping[str, Any], count: int) -> np.ndarray:
    """Return a smooth's covariate in each of so many new rows."""
    shape = () if smooth.grid is None else smooth.grid.shape
    values = numeric_array(given.get(smooth.variable, np.nan), smooth.variable)
    if np.isnan(values).any() or values.shape not in (shape, (1, *shape), (count, *shape)):
        what = f"a curve of {shape[0]} points" if shape else "a number"
        raise InputError(f"{smooth.name} needs {smooth.variable!r} in the new data: {what} for each row.")
    return np.broadcast_to(values, (count, *shape))


def with_smooth_columns(
    fitter: Fitter, plain: np.ndarray, covariates: Sequence[np.ndarray | None]
) -> np.ndarray:
    """Return (points or 1, rows, columns): those of X, then those of each smooth.

    None is a smooth's centre.
    """
    parts = [plain]
    for smooth, values in zip(fitter.smooths, covariates, strict=True):
        parts.append(
            np.zeros((1, 1, smooth.width)) if values is None else smooth.columns(values, fitter.domain)
        )
    shape = max(map(len, parts)), plain.shape[1]
    return np.concatenate([np.broadcast_to(part, (*shape, part.shape[2])) for part in parts], axis=2)


def _from_formula(
    fitter: Fitter, design: Design, new: Any
) -> tuple[pd.DataFrame, np.ndarray, np.ndarray, list[Memberships]]:
    """Return the table, its (points or 1, rows, ...) weights and offsets, and each term's memberships."""
    concurrent = concurrent_curves(fitter, new)
    curves = dict(concurrent)
    for smooth in fitter.smooths:
        if (
            smooth.grid is not None
            and (found := new_curves_of(new, smooth.variable, smooth.grid.shape)) is not None
        ):
            curves[smooth.variable] = found
    table = covariate_table(
        {n: v for n, v in new.items() if n not in curves} if isinstance(new, Mapping) else new
    )
    lengths = {len(table), *map(len, curves.values())}
    count = max(lengths)
    if lengths - {1, count}:
        raise InputError(
            "The new data differ in length. Give each covariate one value or curve for each row."
        )
    if len(table) < count:
        table = table.iloc[np.zeros(count, dtype=int)].reset_index(drop=True)
    cells = stacked(table.filter(list(design.table)), concurrent, fitter.domain) if concurrent else table
    given = {**{name: table[name] for name in table.columns}, **curves}
    plain = design.fixed_rows(cells).reshape(-1, count, len(fitter.fixed.names))
    weights = with_smooth_columns(
        fitter, plain, [covariate_of(smooth, given, count) for smooth in fitter.smooths]
    )
    memberships = []
    for number, term in enumerate(fitter.terms):
        names, covariates = design.random_rows(number, cells)
        fitted = {key: n for n, level in enumerate(term.levels) for key in (str(level), level)}
        of_term: Memberships = []
        for row, name in enumerate(names[:count]):
            level = None if name is None else fitted.get(name, fitted.get(str(name)))
            of_term.append(
                [(level, None if name is None else str(name), single_or_by_point(covariates[row::count]))]
            )
        memberships.append(of_term)
    return table, weights, design.offset(cells).reshape(-1, count), memberships


def _residual_sds(fitter: Fitter, table: pd.DataFrame) -> np.ndarray:
    """Return each row's multiple of the residuals' sd: by its weight, or else that of a typical curve."""
    block = fitter.blocks[0]
    given = block.likelihood.correlation
    if isinstance(given, Weights) and given.column in table:
        return np.asarray(given.values(table) ** -0.5)
    weights = fitter.curve_weights()
    return np.full(len(table), np.sqrt(np.mean(block.row_variances() if weights is None else 1 / weights)))


def _trials(fitter: Fitter, table: pd.DataFrame) -> list[float]:
    if not (fitter.family and fitter.family.takes_trials) or "trials" not in table:
        return [1.0] * len(table)
    given = numeric_array(table["trials"], "trials")
    return [require_count("trials", int(count) if count % 1 == 0 else count, 1) for count in given]


def _fixed_matrix(fitter: Fitter, new: Any) -> tuple[np.ndarray, pd.DataFrame]:
    names = fitter.fixed.names
    if not isinstance(new, Mapping) or "X" not in new:
        raise InputError("For a fit from arrays, new data are a dict of matrices, such as {'X': X, 'Z': Z}.")
    fixed = numeric_array(new["X"].toarray() if sparse.issparse(new["X"]) else new["X"], "X")
    if fixed.ndim != 2 or fixed.shape[1] != len(names) or not len(fixed) or np.isnan(fixed).any():
        raise InputError(f"X has shape {fixed.shape}. Give it {len(names)} columns, and no missing value.")
    strata = {b.likelihood.by: new[b.likelihood.by] for b in fitter.blocks if b.likelihood.by in new}
    return fixed, covariate_table({**strata, "X": fixed})


def _from_matrix(block: Block, new: Mapping[str, Any], rows: int) -> Memberships:
    assert block.term is not None
    if block.label not in new:
        return [[(None, None, 1 / block.to_user[0])]] * rows
    matrix = sparse.csr_array(design_matrix(new[block.label], block.label, rows))
    if np.isnan(matrix.data).any() or matrix.shape[1] <= max(block.term.levels):
        raise InputError(f"Give {block.label} the columns that it had in the fit, and no missing value.")
    numbers = {level: n for n, level in enumerate(block.term.levels)}
    entries = zip(matrix.indices.tolist(), matrix.data[:, None], strict=True)
    loadings: list[tuple[int | None, str | None, np.ndarray]] = [
        (numbers.get(column), str(column), value) for column, value in entries
    ]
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


def covariate_table(new: Any) -> pd.DataFrame:
    """Return a table of a DataFrame, a row of one, or a mapping whose single values are repeated."""
    if isinstance(new, Mapping | pd.Series):
        lists = {name: v for name, v in new.items() if isinstance(v, list | tuple) or np.ndim(v)}
        lists = {name: v.array if isinstance(v, pd.Series) else v for name, v in lists.items()}
        lengths = {len(values) for values in lists.values()} or {1}
        if len(lengths) > 1:
            found = listing(f"{name} has {len(values)}" for name, values in lists.items())
            raise InputError(f"The new data differ in length: {found}. Give one value for each curve.")
        columns: dict[Any, Any] = dict(new.items()) | lists
        flat = {name: value for name, value in columns.items() if not _nested(value)}
        new = pd.DataFrame(flat, index=pd.RangeIndex(lengths.pop()))
    if not isinstance(new, pd.DataFrame) or not len(new):
        raise InputError("New data are a DataFrame or a dict of covariates, with one row at least.")
    return new


def _nested(values: Any) -> bool:
    if isinstance(values, list | tuple):
        return any(isinstance(value, list | tuple) or np.ndim(value) for value in values)
    return bool(np.ndim(values) > 1)


def classes_of(design: Design | None, by: str, most: int) -> pd.Categorical:
    """Return the level of a covariate in each fitted curve."""
    if design is None:
        raise InputError("A fit from arrays has no named covariates. Fit it with a formula.")
    if not isinstance(by, str) or by not in design.table:
        raise InputError(f"{by!r} is not a covariate of the model. {suggestion(str(by), list(design.table))}")
    factor = as_factor(design.table[by])
    if len(factor.categories) > most:
        raise InputError(f"{by!r} has {len(factor.categories)} values. Use a factor with at most {most}.")
    return factor
