"""A long table, checked and sorted into subjects."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from wavefmm_formulas import Design, Formula, RandomTerm
from wavefmm_formulas.dot import WEIGHTS
from wavefmm_formulas.evaluation import Evaluator
from wavefmm_formulas.identification import check_fixed
from wavefmm_formulas.response import calculated
from wavefmm_formulas.smooths import split_smooths
from wavefmm_formulas.terms import TermList

from ...data.alignment import Reference, aligned_entries
from ...data.curves import numeric_array
from ...errors import InputError, listing, suggestion, warn
from ...likelihoods.weights import Weights
from ...readers.files import read_if_path
from ...storage.designs import Functions
from ..offers import refusal, require_offered

_INTERCEPT = TermList(True, ())


def as_table(data: Any) -> pd.DataFrame:
    """Return a DataFrame of one, of a path, or of a mapping of columns whose single values are repeated."""
    data = aligned_entries(read_if_path(data))
    if isinstance(data, Mapping):
        columns: dict[str, Any] = {
            name: v.array if isinstance(v, pd.Series) else v for name, v in data.items()
        }
        try:
            data = pd.DataFrame(columns, index=None if any(np.ndim(v) for v in columns.values()) else [0])
        except (TypeError, ValueError) as error:
            raise InputError(f"Give each column one value for each observation ({error}).") from error
    if not isinstance(data, pd.DataFrame):
        raise InputError(f"Give a long table, with a row for each observation, not {type(data).__name__}.")
    if data.empty:
        raise InputError("The table is empty. Check the step that read or filtered it.")
    return data


def number_column(table: pd.DataFrame, name: str) -> np.ndarray:
    if list(table.columns).count(name) != 1:
        raise InputError(
            f"The data need one column named {name!r}, with a row for each observation. "
            f"{suggestion(name, table.columns)}"
        )
    if table[name].dtype.kind in "mM":
        raise InputError(f"Column {name!r} holds dates or durations. Convert it to numbers, such as days.")
    return numeric_array(table[name], name).astype(float)


def response_column(table: pd.DataFrame, formula: Formula) -> np.ndarray:
    """The response as it is modelled, such as its logarithm."""
    values = number_column(table, formula.response)
    return calculated(formula.left, values, formula.text) if formula.left else values


def formula_columns(formula: Formula, table: pd.DataFrame) -> tuple[list[str], list[str]]:
    """Return the columns that the fixed effects read, and those that name the subject."""
    evaluator = Evaluator(formula, {})
    fixed = [factor for term in formula.fixed.terms for factor in term]
    return evaluator.columns(fixed, table), evaluator.columns(list(formula.random[0].group), table)


def with_weight_column(table: pd.DataFrame, weights: Any) -> tuple[pd.DataFrame, str | None]:
    """Return the table, with any weights as a column; and the name of that column."""
    if weights is None or isinstance(weights, str):
        return table, weights
    weights = Reference.of("the table", table).matched({"weights=": weights})["weights="]
    values = numeric_array(weights, "weights=")
    if values.shape != (len(table),):
        raise InputError(
            f"weights= has shape {values.shape}, but there are {len(table)} rows. Give one number for each "
            "row, or the name of a column."
        )
    return table.assign(**{WEIGHTS: values}), WEIGHTS


def offset_columns(formula: Formula, table: pd.DataFrame) -> list[str]:
    return Evaluator(formula, {}).columns(list(formula.offsets), table)


def usable_rows(
    formula: Formula, data: pd.DataFrame, grid: Any, functions: Functions | None, weights: str | None
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the columns that the model reads, in the rows that have them all; and where those rows are."""
    if split_smooths(formula, functions or ())[1]:
        require_offered("smooth", "sparse")
    if formula.channels:
        raise InputError(f"fit_sparse takes no cbind(). {refusal('channels', 'sparse')}")
    if len(formula.random) != 1:
        raise InputError(
            f"The formula has {len(formula.random)} random terms, but fit_sparse takes exactly one, which "
            f"names the subject: {formula.response} ~ ... + (1|subject). Make other groupings fixed effects."
        )
    if formula.random[0].effects != _INTERCEPT:
        raise InputError(
            f"{formula.random[0]} has no meaning here. Write (1|{':'.join(formula.random[0].group)}), which "
            "gives each subject a whole curve of its own, slope and all."
        )
    if not isinstance(grid, str) or grid == formula.response:
        raise InputError("grid= names the column with the time of each observation, as in grid='month'.")
    numbers = {name: number_column(data, name) for name in (formula.response, grid)}
    covariates, identifiers = formula_columns(formula, data)
    offsets = offset_columns(formula, data)
    for name in numbers.keys() & {*covariates, *identifiers, *offsets}:
        why = "Every effect is already a curve along it" if name == grid else "It is the response"
        raise InputError(f"{name!r} cannot be on the right of the formula. {why}, so leave it out.")
    if weights:
        numbers[weights] = number_column(data, weights)
    table = data[list(dict.fromkeys([*identifiers, *covariates, *offsets, *numbers]))].copy()
    for name, values in numbers.items():
        table[name] = values
    rows = complete_rows(table)
    return table.iloc[rows], rows


def complete_rows(table: pd.DataFrame) -> np.ndarray:
    """Return the positions of the rows with no missing value, and warn once of the others."""
    missing = table.isna()
    rows = np.flatnonzero(~missing.any(axis=1))
    counts = listing(f"{count} missing {name}" for name, count in missing.sum().items() if count)
    if not len(rows):
        raise InputError(f"No row is complete ({counts}). Fill in those values, or drop a covariate.")
    if len(rows) < len(table):
        warn(f"Dropped {len(table) - len(rows)} of {len(table)} rows: {counts}.")
    return rows


def require_constant(table: pd.DataFrame, covariates: list[str], subject: np.ndarray) -> None:
    for name in covariates:
        changing = int((table[name].groupby(subject).nunique() > 1).sum())
        if changing:
            raise InputError(
                f"{name!r} changes within {changing} of the subjects, but a covariate has one value for "
                "each subject. Use its value at baseline or its mean for each subject, or leave it out."
            )


def rows_of_each(subject: np.ndarray, times: np.ndarray, values: np.ndarray) -> list[np.ndarray]:
    """Return each subject's rows, in an order that does not depend on the table's."""
    return np.split(np.lexsort((values, times, subject)), np.cumsum(np.bincount(subject))[:-1])


@dataclass(frozen=True, eq=False)
class Observations:
    """``subject`` numbers each row's subject, and ``design`` has a row for each subject.

    The sampler sees ``(values - centre) / unit``, and the orthonormal ``covariates``, which are
    X times ``to_user``. ``constant`` holds the effects that add 1 to every curve.
    """

    table: pd.DataFrame
    grid: str
    response: str
    times: np.ndarray
    values: np.ndarray
    covariate_names: list[str]
    identifiers: list[str]
    group: str
    levels: tuple[Any, ...]
    subject: np.ndarray
    rows_of: list[np.ndarray]
    design: Design
    to_user: np.ndarray
    constant: np.ndarray
    centre: float
    unit: float
    #: Each row's weight, and its offset, which has been taken from ``values``.
    precisions: np.ndarray
    offsets: np.ndarray

    @property
    def precision_unit(self) -> float:
        """The weight that the sampler sees as 1, so that its prior does not depend on the weights' unit."""
        return float(1 / np.mean(1 / self.precisions))

    @property
    def covariates(self) -> np.ndarray:
        return np.asarray(self.design.fixed.matrix @ self.to_user)


def observations_of(
    formula: Formula, table: pd.DataFrame, grid: str, functions: Functions, weights: str | None = None
) -> Observations:
    times = number_column(table, grid)
    values = response_column(table, formula)
    covariate_names, identifiers = formula_columns(formula, table)
    (term,) = Design(replace(formula, fixed=_INTERCEPT), table, np.arange(len(table)), functions).random
    assert term.index is not None
    subject = term.index
    _check_subjects(term, formula.response, values)
    require_constant(table, covariate_names, subject)
    rows_of = rows_of_each(subject, times, values)
    first = np.array([rows[0] for rows in rows_of])
    subjects = table.iloc[first].drop(columns=[grid, formula.response])
    design = Design(formula, subjects, first, functions)
    offsets = design.offset(table)
    values = values - offsets
    precisions = Weights(weights).values(table) if weights else np.ones(len(table))
    matrix = design.fixed.matrix
    check_fixed(matrix, design.fixed.names)
    triangle = np.linalg.qr(matrix / np.sqrt(len(matrix)), mode="r")
    to_user = np.linalg.inv(triangle * np.sign(np.diag(triangle))[:, None])
    constant = to_user @ (matrix @ to_user).mean(axis=0)
    ordered = values[np.concatenate(rows_of)]
    centred = np.abs(matrix @ constant - 1).max() < 1e-6
    centre = float(ordered.mean()) if centred else 0.0
    unit = float(np.sqrt(np.mean((ordered - centre) ** 2)))
    columns = table, grid, formula.response, times, values, covariate_names, identifiers
    return Observations(
        *columns,
        term.group,
        term.levels,
        subject,
        rows_of,
        design,
        to_user,
        constant,
        centre,
        unit,
        precisions,
        offsets,
    )


def _check_subjects(term: RandomTerm, response: str, values: np.ndarray) -> None:
    if len(term.levels) < 2:
        raise InputError(f"{term.label} has a single subject, so it has no covariance to estimate. Add more.")
    if len(term.levels) == len(values):
        raise InputError(
            f"{term.label} has {len(term.levels)} subjects for {len(values)} rows, so it cannot be told "
            "apart from the residual. Some subjects must be observed more than once."
        )
    if np.ptp(values) == 0:
        raise InputError(f"{response} is {values[0]:g} in every row. Check that column.")
